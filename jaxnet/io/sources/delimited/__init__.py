"""CSV and its relatives, whatever the delimiter."""
