"""The forms of published data sets of flows."""
