"""The front of the dense kernels: stack a chunk of trials once, run one program, and wrap its arrays."""
