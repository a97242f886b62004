"""The stored form of learned baselines and monitor states."""
