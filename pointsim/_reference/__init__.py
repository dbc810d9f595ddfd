"""The judge: an interpreter of models, and the replay of a log. It shares no code with the samplers."""
