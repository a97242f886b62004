"""Polls that lie off a counter's course, and whose step to or from that course would be a spike.

Wherever it can, a verdict rests on the few polls before it, so that a monitor decides alike however its input is cut.
"""

import numpy as np

from jaxnet.core.arrays import Bools, Floats, Ints

NARROW = 1 << 32
# These are all judgements.
RECENT = 16  # intervals. A monitor's state holds more
IN_LINE = 3.0  # a rate is in line within this factor of the meter's busiest
_BEYOND_A_SURGE = 1e4  # times the usual; doubtful only beside another sign of a false reading
_BEYOND_BELIEF = 1e8  # times the usual of a meter that is never idle; doubtful by itself
_FASTEST = 1e8  # per microsecond: 100 Tbit/s, even if the counter is of bits
_TRICKLE = 100  # in an interval, about one packet: what an idle meter is compared by
_IN_USE = 1e5  # in an interval: more than a link's keepalives
_OPENING = 8  # intervals
_FEWEST_TO_COMPARE = 2


def recent(values: Floats | Bools, trusted: Bools, at: int) -> Floats:
    first = max(at - RECENT, 0)
    return values[first:at][trusted[first:at]].astype(float)


def excursion(at: int, counters: Ints, rates: Floats, trusted: Bools) -> slice | None:
    """The intervals beside false polls, if the fall `at` ends a run of high ones or begins a run of low ones."""
    top, bottom = int(counters[at]), int(counters[at + 1])
    for left in range(at - 1, max(at - RECENT, 0) - 1, -1):
        before = int(counters[left])
        if before <= bottom:
            # A restart also lands above some earlier value, but seldom so near it.
            is_back = 2 * (bottom - before) < min(int(counters[left + 1]) - before, bottom)
            usual = recent(rates, trusted, left)
            usual = usual if len(usual) else rates[left + 1 : at]
            if is_back and trusted[left] and rates[left] > IN_LINE * usual.max(initial=0.0):
                return slice(left, at + 1)
            break
    for back in range(at + 1, min(at + RECENT + 1, len(rates))):
        after = int(counters[back + 1])
        if after >= top:
            # A counter that was cleared passes its old value too, but at its usual pace, or by far in a surge.
            is_back = 2 * (after - top) < after - int(counters[back])
            is_sudden = rates[back] > IN_LINE * recent(rates, trusted, at).max(initial=0.0)
            return slice(at, back + 1) if back == at + 1 or (is_back and is_sudden) else None
    return None


def stuck_after(at: int, counters: Ints) -> slice:
    """The intervals in which the value that ends a doubtful one is only repeated. A cleared counter may stay at 0."""
    value = counters[at + 1]
    repeated = (counters[at + 2 : at + 1 + RECENT] == value) & (value > 0)
    return slice(at + 1, at + 1 + int(np.cumprod(repeated).sum()))


def leaps(counters: Ints, amounts: Floats, rates: Floats, trusted: Bools) -> list[slice]:
    """The rises that no traffic explains, although the counter is not seen to come back."""
    widens = (counters[:-1] < NARROW) & (amounts >= NARROW)
    is_sudden = np.append(False, rates[1:] > _BEYOND_A_SURGE * rates[:-1])
    trusted = trusted.copy()
    found = []
    for at in np.flatnonzero(trusted & (widens | is_sudden | (rates > _FASTEST))).tolist():
        usual = recent(rates, trusted, at)
        is_unheard_of = len(usual) and usual.min() > 0 and rates[at] > _BEYOND_BELIEF * usual.max()
        is_switch = widens[at] and _is_switch_to_64_bits(at, counters, amounts, trusted)
        if is_unheard_of or is_switch or rates[at] > max(_FASTEST, _BEYOND_A_SURGE * usual.max(initial=0.0)):
            trusted[at] = False
            found.append(slice(at, stuck_after(at, counters).stop))
    opening = np.flatnonzero(trusted[:_OPENING] & (amounts[:_OPENING] > _BEYOND_A_SURGE * _TRICKLE))
    return found + [slice(at + 1) for at in opening.tolist() if _ends_false_start(at, counters, rates, trusted)]


def _is_switch_to_64_bits(at: int, counters: Ints, amounts: Floats, trusted: Bools) -> bool:
    """As opposed to a surge that takes a young 64-bit counter past 32 bits."""
    usual = recent(amounts, trusted, at)
    if not len(usual) or amounts[at] <= IN_LINE * usual.max():
        return False
    has_wrapped = recent(counters[1:] < counters[:-1], trusted, at).any()
    # The narrow counter is often the wide one's lower half. For a slow counter, that is no coincidence.
    goes_on = 0 < amounts[at] % NARROW <= IN_LINE * usual.max() < NARROW / _BEYOND_A_SURGE
    is_far = usual.min() > _IN_USE and amounts[at] > _BEYOND_A_SURGE * usual.max()
    return bool(has_wrapped or goes_on or is_far)


def _ends_false_start(at: int, counters: Ints, rates: Floats, trusted: Bools) -> bool:
    """The first polls have none before them, so the intervals after them must tell."""
    later = rates[at + 1 : at + RECENT][trusted[at + 1 : at + RECENT]]
    if len(later) < _FEWEST_TO_COMPARE or rates[at] <= _BEYOND_A_SURGE * later.max():
        return False
    from_nothing = counters[at] < counters[at + 1] / _BEYOND_A_SURGE
    if at < _FEWEST_TO_COMPARE:
        return bool(from_nothing or (at == 0 and later.min() > 0))
    # An idle link is idle again after a burst, whereas a counter that is read at last goes on rising.
    return bool(from_nothing and later.min() > 0 and not recent(rates, trusted, at).any())
