"""The search for suspects, compiled. It follows `jaxnet.detection.suspects`, which explains the steps."""
