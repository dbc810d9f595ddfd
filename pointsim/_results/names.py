"""What a result's tables and its file are called. The command line's help reads this, so it imports nothing."""

TABLES = ("states", "runs", "final", "events", "draws", "population", "changes", "snapshots", "per_run")
SUFFIX = ".pointsim"
