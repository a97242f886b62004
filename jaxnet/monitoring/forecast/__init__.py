"""What to expect of the next bin."""
