"""`Result`, its file and its exports."""
