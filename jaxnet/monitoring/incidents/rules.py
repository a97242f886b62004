"""The numbers by which incidents open and close. Each was chosen by judgement, and checked by `bench/incidents.py`."""

from datetime import timedelta

# An incident closes after half an hour of quiet bins, but after no fewer and no more bins than these.
_QUIET_TIME = timedelta(minutes=30)
_QUIET_BINS = (3, 6)
# A bin with this p-value is not quiet, even if it raises no alarm.
UNQUIET_P_VALUE = 0.05
# Trouble that comes back within so many times that patience must then stay away twice as long as it did.
RELAPSE_WITHIN = 4

# An incident starts with the unbroken run of bins that led up to it with this p-value.
LEADING_P_VALUE = 0.01
# Beside an alarm that goes on, chance names other suspects too. So a second incident takes clear evidence, or a change
# so many times as large. While the first is only waiting to close, fair evidence will do.
CLEAR_P_VALUE = 1e-4
FAIR_P_VALUE = 0.005
OUTWEIGHS = 2.0
# Without clear evidence, a suspect prolongs an incident only if it has this share of its latest size.
PROLONGING_SHARE = 0.25
# The volume is a trouble of its own only if the places carry less than this share of its change.
CARRYING_SHARE = 0.5
# Beyond so many at once, trouble is network-wide, and further suspects join the latest.
MOST_OPEN = 5

# A change is told when an incident reaches a new node with this share of its size, or grows by this factor.
SPREADING_SHARE = 0.1
GROWTH = 4.0
TAKING_OVER = 1.5  # the growth that is enough if it comes with a new suspect
NAMED_SUSPECTS = 5
KEPT_CAUSES = 20


def patience_for(width: timedelta | None) -> int:
    """How many quiet bins close an incident."""
    fewest, most = _QUIET_BINS
    return fewest if width is None else min(max(_QUIET_TIME // width, fewest), most)
