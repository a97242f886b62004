"""Bytes to tables of raw cells. A source finds a header, asks its caller for a `Layout`, and reads those columns."""
