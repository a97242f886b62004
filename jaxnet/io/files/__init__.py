"""The files beside DATA: meters, periods, rates, CSV output and archives."""
