"""How surprising a bin or a window is. Everything here only reads the model."""
