"""What is normal: the protocol that every kind of baseline meets, and baselines given as rates."""
