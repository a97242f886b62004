"""Sizes past which input is refused before the memory is taken."""

# The largest network that bench/large.py has been run on.
MAX_NODES = 100_000
# A learned baseline's covariance of all meters, which advice and the joint method need, takes 128 MB at this size.
MAX_COVARIANCE_NODES = 2_000
# What needs a value for every pair stops here, where one (P, P) array takes 800 MB.
MAX_DENSE_NODES = 10_000
# Every pair of 10,000 nodes. A list of this many, with its working copies, takes about 3 GB.
MAX_LISTED_PAIRS = 100_000_000
# Distinct names in the input, before pooling. As Python strings they take a few GB.
MAX_NAMES = 20_000_000
# Nearly two years of minutes. More bins than this usually come from one wrong time stamp.
MAX_BINS = 1_000_000
# Bins times meters: a table of 1.6 GB.
MAX_READINGS = 200_000_000
# Far beyond any real log's record. They stop a file that is no log from filling the memory or the stack.
MAX_LINE_BYTES = 1 << 20
MAX_JSON_DEPTH = 64
