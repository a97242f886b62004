"""A run of `jaxnet monitor`."""
