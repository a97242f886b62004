"""Kernels on (P, P) tensors, for small and middling networks. They need no packing and no scatter-add."""
