"""Name what is behind an alarm."""
