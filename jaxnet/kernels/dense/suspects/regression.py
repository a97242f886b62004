"""The candidates, and generalised least squares of the residual on any few of them."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.linalg import solve_triangular
from jaxtyping import Array, Bool, Float, Int

from jaxnet.core.kinds import NO_END, Kind
from jaxnet.kernels.constants import DEPENDENT, ERRORS_BELOW_ZERO, MAX_SUSPECTS, ROUNDING_BELOW_ZERO
from jaxnet.kernels.dense.noise import PoissonNoise, Residuals
from jaxnet.kernels.special import divide

# A choice lists candidates' positions in its first slots, and has this in the rest.
EMPTY = -1


class Layout(NamedTuple):
    """The candidates in order: every cell, each node's two sides, the volume, and each egress or ingress alone."""

    kind: Int[np.ndarray, " candidate"]
    source: Int[np.ndarray, " candidate"]
    destination: Int[np.ndarray, " candidate"]

    @classmethod
    def of(cls, size: int) -> "Layout":
        source, destination = np.divmod(np.arange(size**2), size)
        each_node, no_node = np.arange(size), np.full(size, NO_END)
        return cls(
            kind=np.repeat([Kind.PAIR, Kind.NODE, Kind.VOLUME, Kind.METER], [size**2, 2 * size, 1, 2 * size]),
            source=np.concatenate([source, each_node, no_node, [NO_END], each_node, no_node]),
            destination=np.concatenate([destination, no_node, each_node, [NO_END], no_node, each_node]),
        )


class Additions(NamedTuple):
    """For each candidate, the outcome of adding it to those already chosen."""

    sizes: Float[Array, "*candidate"]
    variances: Float[Array, "*candidate"]  # 0 where the meters cannot tell it from the chosen ones
    gains: Float[Array, "*candidate"]  # the χ² that it explains


class Joint(NamedTuple):
    """Some candidates fitted together. Empty slots have a size of 0."""

    chosen: Int[Array, " slot"]
    whitener: Float[Array, "slot slot"]  # the inverse of the Cholesky factor of their overlaps
    whitened: Float[Array, " slot"]  # that times their evidence

    @property
    def sizes(self) -> Float[Array, " slot"]:
        return (self.whitener * self.whitened[:, None]).sum(0)

    @property
    def variances(self) -> Float[Array, " slot"]:
        return (self.whitener**2).sum(0)


class Regression(NamedTuple):
    overlaps: Float[Array, "candidate candidate"]  # products of signatures, in the metric of the precision
    information: Float[Array, " candidate"]  # their diagonal
    evidence: Float[Array, " candidate"]
    expected: Float[Array, " candidate"]  # each one's traffic under the baseline

    def joint(self, chosen: Array) -> Joint:
        used = chosen != EMPTY
        identity = jnp.eye(MAX_SUSPECTS)
        block = jnp.where(used[:, None] & used, self.overlaps[chosen[:, None], chosen], identity)
        whitener = solve_triangular(jax.lax.linalg.cholesky(block, symmetrize_input=False), identity, lower=True)
        whitener = jnp.where(used, whitener, 0.0)
        return Joint(chosen, whitener, (whitener * self.evidence[chosen]).sum(1))

    def alone(self) -> Additions:
        """What each candidate would explain by itself."""
        return self._additions(self.evidence, self.information)

    def given(self, joint: Joint) -> Additions:
        """What each candidate would add, once the chosen are fitted."""
        _, evidence, information = self._projected(joint)
        return self._additions(evidence, information)

    def given_others(self, joint: Joint) -> Additions:
        """The same with each of the chosen left out in turn, (slot, candidate)."""
        weights, evidence, information = self._projected(joint)
        restored = weights * divide(1.0, joint.variances)[:, None]
        information = information + restored * weights
        is_other = is_taken(joint.chosen, len(evidence)) & (joint.chosen[:, None] != jnp.arange(len(evidence)))
        is_spent = is_other | (information < DEPENDENT * self.information)
        return self._additions(evidence + restored * joint.sizes[:, None], jnp.where(is_spent, 0.0, information))

    def explained(self, joint: Joint) -> Float[Array, ""]:
        """The χ² that the chosen explain together, or -inf if that takes a negative rate."""
        expected = self.expected[joint.chosen]
        errors = jnp.sqrt(divide(1.0, self.information[joint.chosen]))
        slack = ROUNDING_BELOW_ZERO + ERRORS_BELOW_ZERO * errors * (expected > 0)
        return jnp.where((joint.sizes + expected > -slack).all(), (joint.whitened**2).sum(), -jnp.inf)

    def _projected(self, joint: Joint) -> tuple[Array, Array, Array]:
        """Each candidate's weights on the chosen, and the evidence and the information that those leave it."""
        rows = joint.whitener @ self.overlaps[joint.chosen]
        weights = joint.whitener.T @ rows
        evidence = self.evidence - (joint.whitened[:, None] * rows).sum(0)
        information = self.information - (rows**2).sum(0)
        # Rounding goes by the terms that cancel, which can be far larger than the candidate's own information.
        cancelled = (self.information[joint.chosen, None] * weights**2).sum(0)
        is_spent = information < DEPENDENT * jnp.maximum(self.information, cancelled)
        is_spent |= is_taken(joint.chosen, len(evidence))
        return weights, jnp.where(is_spent, 0.0, evidence), jnp.where(is_spent, 0.0, information)

    def _additions(self, evidence: Array, information: Array) -> Additions:
        variances = divide(1.0, information)
        # Nothing can lose more traffic than it has.
        sizes = jnp.maximum(evidence * variances, -self.expected)
        return Additions(sizes, variances, gains=sizes * (2 * evidence - sizes * information))


def regression(noise: PoissonNoise, found: Residuals, in_play: Bool[Array, "node node"]) -> Regression:
    network, rates = noise.network, noise.baseline.ravel()
    size = network.size
    cells = size**2
    source, destination = np.divmod(np.arange(cells), size)
    ends = np.vstack([source == np.arange(size)[:, None], destination == np.arange(size)[:, None]])
    # Each pair is in three groups: what its source sends, what its destination receives, and the volume.
    members = np.vstack([ends, np.ones(cells)]) * rates
    group_rates = members.sum(1)
    shares = divide(members, group_rates[:, None])

    def by_candidate(on_pairs: Array, on_lone_meters: Array) -> Array:
        """From a last axis of cells to one of candidates."""
        return jnp.concatenate([on_pairs, on_pairs @ shares.T, on_lone_meters], axis=-1)

    matrix = jnp.vstack([ends & network.free.ravel(), network.routes.reshape(-1, cells)])
    signatures = by_candidate(matrix, jnp.eye(len(matrix), 2 * size))
    own_precision = (noise.own_precision * in_play).ravel()
    own_overlaps = jnp.vstack([jnp.diag(own_precision), shares * own_precision, jnp.zeros((2 * size, cells))])
    overlaps = signatures.T @ (noise.precision @ signatures)
    overlaps += by_candidate(own_overlaps, jnp.zeros((len(overlaps), 2 * size)))
    own_evidence = by_candidate(own_precision * found.own.ravel(), jnp.zeros(2 * size))
    return Regression(
        overlaps=overlaps,
        information=jnp.diag(overlaps),
        evidence=(noise.precision @ found.totals) @ signatures + own_evidence,
        expected=jnp.concatenate([rates, group_rates, group_rates[: 2 * size]]),
    )


def nothing_chosen() -> Int[Array, " slot"]:
    return jnp.full(MAX_SUSPECTS, EMPTY, jnp.int32)


def length(chosen: Array) -> Int[Array, ""]:
    return (chosen != EMPTY).sum(dtype=jnp.int32)


def is_taken(chosen: Array, candidates: int) -> Bool[Array, " candidate"]:
    return (chosen[:, None] == jnp.arange(candidates)).any(0)


def appended(chosen: Array, candidate: Array) -> Array:
    """Appending EMPTY changes nothing."""
    return jnp.where(jnp.arange(MAX_SUSPECTS) == length(chosen), candidate.astype(jnp.int32), chosen)


def without_slot(chosen: Array, slot: Array | int) -> Array:
    return jnp.where(jnp.arange(MAX_SUSPECTS) < slot, chosen, jnp.append(chosen[1:], jnp.int32(EMPTY)))


def next_couple(couple: Int[Array, " 2"], count: Array) -> Int[Array, " 2"]:
    """The slots after these two, in the order of `itertools.combinations`. Past the last, the second is `count`."""
    first, second = couple
    return jnp.where(second + 1 < count, jnp.stack([first, second + 1]), jnp.stack([first + 1, first + 2]))
