"""Which nodes and pairs there are, which of them have a series of their own, and what a bin read on them."""
