"""Raw cells to times, numbers and node names."""
