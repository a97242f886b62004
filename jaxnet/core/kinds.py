"""The kinds of explanation that the search for suspects chooses among."""

from enum import IntEnum

# The source or destination of a candidate that has none.
NO_END = -1


class Kind(IntEnum):
    """What a candidate says has changed."""

    PAIR = 0
    NODE = 1  # all that one node sends, or all that it receives, in proportion
    METER = 2  # one egress or ingress alone, as when the partner is a hidden node
    VOLUME = 3  # every pair, in proportion
