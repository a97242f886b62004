"""Which format a table has, and which of its columns matter."""
