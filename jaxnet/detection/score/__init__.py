"""The score test: on a dense inverse for small networks, and on sparse solves for large ones."""
