"""Rows to bins, and bins to observations."""
