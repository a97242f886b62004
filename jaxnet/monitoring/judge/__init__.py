"""How surprising a bin or a window is. Nothing here changes the model."""
