"""Running a process: compiled code, random streams, recording and ensembles."""
