"""A window of readings: what was measured, and the form that estimators and tests start from."""
