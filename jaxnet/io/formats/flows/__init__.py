"""Logs of network flows."""
