"""Which format a table has, and which of its columns matter.

Each format is one file that defines `FORMAT`, and one line in `registry.FORMATS`. `flows/argus.py` is the simplest.
"""
