"""Share each node's new egress and ingress among a few pairs, so that both add up exactly."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from jaxnet.core.arrays import Bools, Floats, Ints, union
from jaxnet.core.pair_values import PairValues

# One plan puts all of a node's new traffic on one or two partners, which the EM would take for a real pair even where
# it is noise. The mean of this many spreads it nearly as the gravity model does, with a few pairs for each node.
# The number is set by judgement: each plan adds up to two pairs a node for the EM to fit.
_PLANS = 8
# Each attempt places all but the forbidden share of what is left. With half of the pairs forbidden, this many leave
# a four-thousandth for the slower exchange.
_ATTEMPTS = 12


class _Pieces(NamedTuple):
    source: Ints
    destination: Ints
    amount: Floats

    def where(self, kept: Bools) -> "_Pieces":
        return _Pieces._make(part[kept] for part in self)


def share(traffic: Floats, allowed: Callable[[Ints], Bools], trace: float) -> tuple[PairValues, Ints]:
    """Rates on allowed cells whose sums are `traffic`, P egresses and P ingresses, but for amounts under `trace`.

    Also returns the meters, if any, whose traffic found no allowed partner.
    """
    size = len(traffic) // 2
    rng = np.random.default_rng(0)
    traffic = np.where(traffic > trace, traffic, 0.0)
    # A real new pair shows as the same amount at both ends, so the first plan matches nodes by size.
    plans = [_match(traffic / _PLANS, np.argsort(-traffic, kind="stable"))]
    plans += [_match(traffic / _PLANS, rng.permutation(2 * size)) for _ in range(_PLANS - 1)]
    waiting = _join(plans)
    placed = []
    for _ in range(_ATTEMPTS):
        fits = allowed(waiting.source * size + waiting.destination)
        placed.append(waiting.where(fits))
        waiting = _match(_sums(waiting.where(~fits), size), rng.permutation(2 * size))
        if not len(waiting.amount):
            break
    pieces, stuck = _exchange(_join(placed), waiting, allowed, size=size, trace=trace)
    senders = union(stuck.source)
    receivers = size + union(stuck.destination)
    rates = PairValues.from_sums(size, pieces.source * size + pieces.destination, pieces.amount)
    return rates, min(senders, receivers, key=len)


def _join(parts: list[_Pieces]) -> _Pieces:
    return _Pieces._make(map(np.concatenate, zip(*parts, strict=True)))


def _sums(pieces: _Pieces, size: int) -> Floats:
    ends = np.r_[pieces.source, size + pieces.destination]
    return np.bincount(ends, np.tile(pieces.amount, 2), 2 * size).astype(float)


def _match(traffic: Floats, order: Ints) -> _Pieces:
    """Lay the senders' traffic end to end in this order, and the receivers' beside it: overlaps are pairs."""
    size = len(traffic) // 2
    order = order[traffic[order] > 0]
    senders, receivers = order[order < size], order[order >= size]
    sent, received = traffic[senders].cumsum(), traffic[receivers].cumsum()
    edges = np.union1d(sent, received)
    edges = edges[edges <= min(sent.max(initial=0.0), received.max(initial=0.0))]
    return _Pieces(
        source=senders[np.searchsorted(sent, edges)],
        destination=receivers[np.searchsorted(received, edges)] - size,
        amount=np.diff(edges, prepend=0.0),
    )


def _exchange(
    placed: _Pieces, waiting: _Pieces, allowed: Callable[[Ints], Bools], size: int, trace: float
) -> tuple[_Pieces, _Pieces]:
    """Place each waiting i -> j by turning some k -> l into i -> l and k -> j. Returns what is placed, and the rest."""
    left = waiting.amount.copy()
    nodes = np.arange(size)
    added = []
    for at in np.flatnonzero(left > trace):
        source, destination = waiting.source[at], waiting.destination[at]
        may_receive = allowed(source * size + nodes)
        may_send = allowed(nodes * size + destination)
        offered = np.flatnonzero(may_receive[placed.destination] & may_send[placed.source])
        offered = offered[np.argsort(-placed.amount[offered], kind="stable")]
        taken = np.diff(np.minimum(placed.amount[offered].cumsum(), left[at]), prepend=0.0)
        offered, taken = offered[taken > 0], taken[taken > 0]
        placed.amount[offered] = np.maximum(placed.amount[offered] - taken, 0.0)
        left[at] -= taken.sum()
        added.append(_Pieces(np.full(len(offered), source), placed.destination[offered], taken))
        added.append(_Pieces(placed.source[offered], np.full(len(offered), destination), taken))
    return _join([placed, *added]), waiting.where(left > trace)
