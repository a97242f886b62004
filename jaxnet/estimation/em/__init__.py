"""The paper's EM: on the compiled kernels, and as the NumPy reference that checks them."""
