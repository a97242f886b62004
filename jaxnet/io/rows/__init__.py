"""Batches of raw cells to checked rows, with every dropped row counted."""
