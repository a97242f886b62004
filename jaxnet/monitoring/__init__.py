"""A verdict on each bin: learn what is normal, and monitor against it."""
