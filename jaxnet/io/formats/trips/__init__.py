"""Records of trips between places."""
