"""What one meter's series of readings shows: its spacing, its repeats, and its counter's wraps and restarts."""
