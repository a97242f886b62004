"""Data and its validation: observations, rates, results and errors."""
