"""Totals and counters, in the shapes that pollers, databases and dashboards export."""
