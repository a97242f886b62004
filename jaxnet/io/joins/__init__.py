"""A monitor's input, whose bins must be the same however it is cut into runs."""
