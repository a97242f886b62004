"""On a large network, the few hundred explanations that the search need consider, with their exact overlaps."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from jaxnet.core.arrays import Floats, Ints, ratio, union
from jaxnet.detection.precision import Precision
from jaxnet.detection.score.large import LargeScores
from jaxnet.detection.suspects.candidates import METER, NODE, VOLUME, Candidates, candidates

# Several times the 12 suspects that are named, and together about 300 solves.
_RAISED_ENDS = 32
_FALLEN_ENDS = 12
_PAIRS = 64
_NODES = 20


class Shortlist(NamedTuple):
    """Signatures, precision and residual in a small basis: some meters, and some nodes' whole traffic."""

    options: Candidates
    precision: Precision
    solved: Floats
    basis: sparse.csc_array  # (meter, basis vector)


def shortlist(scores: LargeScores, residual: Floats, leads: list[Floats]) -> Shortlist:
    """Candidates to explain `residual`: those that stand out in any of `leads`, which are versions of it."""
    problem, size = scores.noise.problem, scores.noise.problem.size
    found = [
        _standing_out(scores, lead, solved)
        for lead, solved in zip(leads, scores.solve(np.array(leads).T).T, strict=True)
    ]
    cells, ends, groups = (union(*parts) for parts in zip(*found, strict=True))
    ends = union(ends, cells // size, size + cells % size)

    listed = union(problem.baseline.cells, cells)
    every = candidates(problem, listed, problem.matrix(listed))
    pairs, lone = np.searchsorted(listed, cells), np.flatnonzero(every.kind == METER)[ends]
    wide = np.append(np.flatnonzero(every.kind == NODE)[groups], np.flatnonzero(every.kind == VOLUME))
    narrow = every.signatures[:, np.concatenate([pairs, lone])]
    meters = union(narrow.indices)
    basis = sparse.hstack(
        [sparse.eye_array(problem.n_meters, format="csc")[:, meters], every.signatures[:, wide]], "csc"
    )
    kept = np.concatenate([pairs, lone, wide])
    options = replace(
        every,
        signatures=sparse.block_diag([narrow[meters], sparse.eye_array(len(wide))], "csc"),
        kind=every.kind[kept],
        source=every.source[kept],
        destination=every.destination[kept],
        expected=every.expected[kept],
    )
    products = scores.overlaps(basis, sparse.hstack([basis, sparse.csc_array(residual[:, None])], "csc"))
    block, solved = products[:, :-1], products[:, -1]
    precision = Precision(np.arange(len(block)), (block + block.T) / 2, np.zeros(len(block)))
    return Shortlist(options, precision, solved, basis)


def _standing_out(scores: LargeScores, residual: Floats, solved: Floats) -> tuple[Ints, Ints, Ints]:
    """The likeliest cells, lone meters, and nodes' sides."""
    problem, size, baseline = scores.noise.problem, scores.noise.problem.size, scores.noise.problem.baseline
    alone = residual / np.sqrt(scores.variance + 1 / problem.n_bins**2)
    given_others = ratio(solved, np.sqrt(scores.information.meters)) * (scores.variance > 0)
    # A large change spills into its neighbours' solved scores, so each score gets half of the places.
    senders, receivers = (
        union(*(_top(z[side], _RAISED_ENDS // 2) for z in (alone, given_others)))
        for side in (slice(size), slice(size, 2 * size))
    )
    # An end with no reading leaves no trace, so any such node may be the partner.
    unread = [np.flatnonzero(side == 0)[:2] for side in np.split(problem.known_bins[: 2 * size], 2)]
    new = (union(senders, unread[0])[:, None] * size + union(receivers, unread[1])).ravel()
    pair_scores = ratio(problem.gather(scores.cells, solved), np.sqrt(scores.information.pairs))
    can_fall = baseline.at(scores.cells) > 0
    scored = scores.cells[_top(np.where(can_fall, np.abs(pair_scores), pair_scores), _PAIRS)]
    observed = problem.direct[_top(np.abs(alone[problem.n_totals :]), _PAIRS // 2)]
    cells = np.concatenate([new[problem.is_in_play(new)], scored, observed])

    evidence = problem.gather(baseline.cells, solved)
    source, destination = baseline.ends
    sides = np.concatenate([source, size + destination])
    traffic, pull, pairs = (
        np.bincount(sides, np.tile(values, 2), 2 * size)
        for values in (baseline.values, baseline.values * evidence, np.ones(len(source)))
    )
    # A node with one pair is that pair.
    groups = _top(ratio(np.abs(pull), np.sqrt(traffic)) * (pairs > 1), _NODES)
    return cells, np.concatenate([senders, size + receivers, _top(-alone[: 2 * size], _FALLEN_ENDS)]), groups


def _top(scores: Floats, count: int) -> Ints:
    """The positions of the highest positive scores."""
    best = np.argpartition(-scores, count)[:count] if len(scores) > count else np.arange(len(scores))
    return best[scores[best] > 0]
