"""What a run holds, and how it moves between events."""
