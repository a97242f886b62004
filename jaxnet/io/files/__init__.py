"""The files beside DATA: meters, rates, CSV output and archives."""
