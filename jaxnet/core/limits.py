"""Sizes past which input is refused before the memory is taken."""

MAX_NODES = 10_000
MAX_LEARNED_NODES = 2_000
MAX_NAMES = 20_000_000
MAX_BINS = 1_000_000
MAX_READINGS = 200_000_000
MAX_LINE_BYTES = 1 << 20
MAX_JSON_DEPTH = 64
