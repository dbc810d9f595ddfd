"""Studies: many models, sizes and samplers, timed, judged and kept cell by cell."""
