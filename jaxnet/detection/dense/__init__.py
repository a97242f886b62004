"""Verdicts from the dense kernels."""
