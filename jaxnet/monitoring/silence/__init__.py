"""Notice traffic or readings that were due and did not come."""
