"""Which format a table has, and which of its columns matter.

Each format is one file that defines `FORMAT`, and one line in `registry.py`. `flows/goflow2.py` is a simple one.
"""
