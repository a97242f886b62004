"""Totals from a Prometheus server: `queries` says what to ask, `client` asks, and `source` bins the answers."""
