"""JSON records, in lines or in an array."""
