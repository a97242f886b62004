"""Tables from no program in particular: records, totals and matrices."""
