"""A verdict on a window: the score test, ψ, suspects and advice."""
