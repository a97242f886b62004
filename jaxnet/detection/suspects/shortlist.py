"""On a large network, the few hundred explanations that the search need consider, with their exact overlaps."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from jaxnet.core.arrays import Floats, Ints, ratio, union
from jaxnet.core.kinds import Kind
from jaxnet.core.window.problem import Problem
from jaxnet.detection.precision import Precision
from jaxnet.detection.score.large import LargeScores
from jaxnet.detection.suspects.candidates import Candidates, candidates

# Places on the list, by judgement: several times the 12 suspects that are named, and together about 300 solves.
_RAISED_ENDS = 32
_FALLEN_ENDS = 12
_SCORED_PAIRS = 64
_OBSERVED_PAIRS = 32
_NODE_SIDES = 20
# An end with no reading leaves no trace, so any such node may be the partner. Two, as one may be the other end.
_UNREAD_ENDS = 2


class Shortlist(NamedTuple):
    """Signatures, precision and residual in a small basis: some meters, and some nodes' whole traffic."""

    candidates: Candidates
    precision: Precision
    solved: Floats
    basis: sparse.csc_array  # (meter, basis vector)


class _Picks(NamedTuple):
    """What stands out in a residual. A node's two sides are numbered as its egress and ingress meters are."""

    cells: Ints
    lone_meters: Ints
    node_sides: Ints


def shortlist(scores: LargeScores, residual: Floats, leads: list[Floats]) -> Shortlist:
    """Candidates to explain `residual`: those that stand out in any of `leads`, which are versions of it."""
    problem = scores.noise.problem
    solved_leads = scores.solve(np.array(leads).T).T
    each_lead = [_standing_out(scores, lead, solved) for lead, solved in zip(leads, solved_leads, strict=True)]
    picks = _Picks._make(union(*parts) for parts in zip(*each_lead, strict=True))
    kept, basis = _in_small_basis(problem, picks)

    products = scores.overlaps(basis, sparse.hstack([basis, sparse.csc_array(residual[:, None])], "csc"))
    block = products[:, :-1]
    precision = Precision(meters=np.arange(len(block)), block=(block + block.T) / 2, diagonal=np.zeros(len(block)))
    return Shortlist(kept, precision, solved=products[:, -1], basis=basis)


def _in_small_basis(problem: Problem, picks: _Picks) -> tuple[Candidates, sparse.csc_array]:
    """The picked candidates, and the basis of their signatures.

    Pairs and lone meters are narrow: they share a few meters. Each node's side, and the volume, is a vector of its own.
    """
    size = problem.size
    cells = union(problem.baseline.cells, picks.cells)
    every = candidates(problem, cells, problem.matrix(cells))
    # Any pair may turn out to be a relay, which its two ends then stand for.
    lone_meters = union(picks.lone_meters, picks.cells // size, size + picks.cells % size)
    narrow = np.append(np.searchsorted(cells, picks.cells), np.flatnonzero(every.kind == Kind.METER)[lone_meters])
    wide = np.append(
        np.flatnonzero(every.kind == Kind.NODE)[picks.node_sides], np.flatnonzero(every.kind == Kind.VOLUME)
    )
    narrow_signatures = every.signatures[:, narrow]
    meters = union(narrow_signatures.indices)
    unit_vectors = sparse.eye_array(problem.n_meters, format="csc")[:, meters]
    kept = np.concatenate([narrow, wide])
    picked = Candidates(
        signatures=sparse.block_diag([narrow_signatures[meters], sparse.eye_array(len(wide))], "csc"),
        kind=every.kind[kept],
        source=every.source[kept],
        destination=every.destination[kept],
        expected=every.expected[kept],
        nodes=every.nodes,
        baseline=every.baseline,
    )
    return picked, sparse.hstack([unit_vectors, every.signatures[:, wide]], "csc")


def _standing_out(scores: LargeScores, residual: Floats, solved: Floats) -> _Picks:
    problem = scores.noise.problem
    size = problem.size
    # Each meter's z-score. The variance of one event in the window keeps it finite for a silent meter.
    alone = residual / np.sqrt(scores.variance + 1 / problem.n_bins**2)
    given_others = ratio(solved, np.sqrt(scores.information.meters)) * (scores.variance > 0)
    senders = _raised_ends(alone[:size], given_others[:size])
    receivers = _raised_ends(alone[size : 2 * size], given_others[size : 2 * size])
    fallen = _top(-alone[: 2 * size], _FALLEN_ENDS)
    observed = problem.direct[_top(np.abs(alone[problem.n_totals :]), _OBSERVED_PAIRS)]
    return _Picks(
        cells=np.concatenate([_pairs_between(problem, senders, receivers), _scored_pairs(scores, solved), observed]),
        lone_meters=np.concatenate([senders, size + receivers, fallen]),
        node_sides=_node_sides(problem, solved),
    )


def _raised_ends(alone: Floats, given_others: Floats) -> Ints:
    """A large change spills into its neighbours' solved scores, so each score gets half of the places."""
    return union(_top(alone, _RAISED_ENDS // 2), _top(given_others, _RAISED_ENDS // 2))


def _pairs_between(problem: Problem, senders: Ints, receivers: Ints) -> Ints:
    size = problem.size
    unread = problem.known_bins == 0
    senders = union(senders, np.flatnonzero(unread[:size])[:_UNREAD_ENDS])
    receivers = union(receivers, np.flatnonzero(unread[size : 2 * size])[:_UNREAD_ENDS])
    cells = (senders[:, None] * size + receivers).ravel()
    return cells[problem.is_in_play(cells)]


def _scored_pairs(scores: LargeScores, solved: Floats) -> Ints:
    """The likeliest of the pairs that have scores of their own."""
    problem = scores.noise.problem
    z = ratio(problem.gather(scores.cells, solved), np.sqrt(scores.information.pairs))
    can_fall = problem.baseline.at(scores.cells) > 0
    return scores.cells[_top(np.where(can_fall, np.abs(z), z), _SCORED_PAIRS)]


def _node_sides(problem: Problem, solved: Floats) -> Ints:
    """The nodes that most seem to have scaled all that they send, or all that they receive."""
    size = problem.size
    baseline = problem.baseline
    source, destination = baseline.ends
    sides = np.concatenate([source, size + destination])

    def sum_by_side(values: Floats) -> Floats:
        return np.bincount(sides, np.tile(values, 2), 2 * size).astype(float)

    traffic = sum_by_side(baseline.values)
    evidence = sum_by_side(baseline.values * problem.gather(baseline.cells, solved))
    # A node with one pair is that pair.
    has_several_pairs = np.bincount(sides, minlength=2 * size) > 1
    return _top(ratio(np.abs(evidence), np.sqrt(traffic)) * has_several_pairs, _NODE_SIDES)


def _top(scores: Floats, count: int) -> Ints:
    """The positions of the highest positive scores."""
    best = np.argpartition(-scores, count)[:count] if len(scores) > count else np.arange(len(scores))
    return best[scores[best] > 0]
