"""Sizes past which input is refused before the memory is taken."""

MAX_NODES = 100_000
MAX_LEARNED_NODES = 2_000
# Every pair of 10,000 nodes. A list of this many, with its working copies, takes about 3 GB.
MAX_LISTED_PAIRS = 100_000_000
MAX_NAMES = 20_000_000
MAX_BINS = 1_000_000
MAX_READINGS = 200_000_000
MAX_LINE_BYTES = 1 << 20
MAX_JSON_DEPTH = 64
