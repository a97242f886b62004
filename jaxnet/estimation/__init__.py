"""Rates from a window: the MRE start, the EM, the joint estimator and the NumPy reference."""
