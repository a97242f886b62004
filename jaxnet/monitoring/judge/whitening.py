"""Take the meters' correlation out of their errors: in full for the core, and within each other node for the rest."""

from typing import NamedTuple

import numpy as np

from jaxnet.core.arrays import Floats, Ints, bucket, by_pair, padded, ratio
from jaxnet.core.window.routing import meter_matrix
from jaxnet.kernels.learned_scores import BinErrors, BinScores, bin_scores_on_host
from jaxnet.kernels.records import Signatures
from jaxnet.monitoring.forecast.model import Model
from jaxnet.monitoring.forecast.network.watched import Watched
from jaxnet.monitoring.forecast.series.comparison import Comparison
from jaxnet.monitoring.tuning import TUNING
from jaxnet.runtime.threads import one_blas_thread

# On a device the nodes are padded, so that windows with a new node or two share one program. A judgement.
_LEAST_PADDED_NODES = 16


class Whitened(NamedTuple):
    """With Q the precision of the standardised errors z. "Bounded" is of `Comparison.summable_z`."""

    solved: Floats  # Q z
    diagonal: Floats  # of Q; 0 for an unusable meter
    between_ends: Floats  # Q's entry for each node's egress and ingress
    core_precision: Floats  # Q's block for the core's meters
    bounded_solved: Floats
    raw_spread: float  # the size of this bin's errors
    leaked_spread: float  # see `BinScores`
    best_core_pair: float
    core_pairs: Floats  # the bounded score of each pair i * n + j of the core's n nodes
    core_pair_excess: Floats  # and the rise that it stands for

    @property
    def surprise(self) -> Floats:
        """Each meter's error given the others."""
        return ratio(self.solved, np.sqrt(self.diagonal))

    @property
    def bounded_surprise(self) -> Floats:
        return ratio(self.bounded_solved, np.sqrt(self.diagonal))

    @property
    def spread(self) -> float:
        """What the pair and node scores are divided by. A calm bin does not sharpen them."""
        return max(self.raw_spread, 1.0)

    @property
    def naming_spread(self) -> float:
        """No suspect fits a large error exactly, and what it leaves over must not pass for further suspects."""
        return max(self.spread, min(self.leaked_spread, TUNING.largest_leak * self.spread))

    def precision_of(self, watched: Watched, places: Ints) -> Floats:
        """Q's block for `watched.meters_of(places)`."""
        meters = watched.meters_of(places)
        precision = np.diag(self.diagonal[meters])
        egress = np.arange(len(places))
        precision[egress, len(places) + egress] = self.between_ends[places]
        precision[len(places) + egress, egress] = self.between_ends[places]
        _, here, in_core = np.intersect1d(meters, watched.core_meters, return_indices=True)
        precision[np.ix_(here, here)] = self.core_precision[np.ix_(in_core, in_core)]
        return precision


class Whitener:
    """It keeps the signatures of the core's pairs until the core changes."""

    def __init__(self, model: Model, *, on_device: bool) -> None:
        self.model = model
        self._on_device = on_device
        self._signatures: Signatures | None = None
        self._signed: tuple[int, int, bytes] | None = None

    def whiten(self, meters: Comparison, overlap: Floats | float) -> Whitened:
        model = self.model
        watched = model.watched
        core = watched.core_meters
        n_core = watched.n_core_nodes
        correlation = model.correlation.matrix(n_core)
        bounded = meters.summable_z
        found = self._on_core(meters, bounded, correlation * overlap + _volume_doubt(meters, core))
        precision = np.asarray(found.precision)[: len(core), : len(core)]

        core_egress = np.arange(n_core)
        own_ends = correlation[core_egress, n_core + core_egress].sum() / max(n_core, 1)
        outer = _WithinNodes(meters, watched.n_nodes, own_ends)
        whitened = Whitened(
            solved=outer.solve(meters.z),
            diagonal=outer.diagonal,
            between_ends=outer.between_ends,
            core_precision=precision,
            bounded_solved=outer.solve(bounded),
            raw_spread=float(found.spread),
            leaked_spread=float(found.leaked_spread),
            best_core_pair=float(found.best_pair),
            core_pairs=np.asarray(found.bounded_pairs)[: n_core**2],
            core_pair_excess=model.quantum * np.asarray(found.bounded_sizes)[: n_core**2],
        )
        whitened.solved[core] = found.solved[: len(core)]
        whitened.bounded_solved[core] = found.bounded_solved[: len(core)]
        whitened.diagonal[core] = np.diag(precision)
        whitened.between_ends[:n_core] = precision[core_egress, n_core + core_egress]
        return whitened

    def _on_core(self, meters: Comparison, bounded: Floats, correlation: Floats) -> BinScores:
        model = self.model
        watched = model.watched
        core = watched.core_meters
        forecast = meters.forecast
        is_busy = meters.usable & (forecast.mean > TUNING.busy_strays * forecast.stray)
        size = len(core)
        if self._on_device:
            size = 2 * self._n_padded_nodes + bucket(size - 2 * watched.n_core_nodes)
        errors = BinErrors(
            z=padded(meters.z[core], size),
            bounded_z=padded(bounded[core], size),
            inverse_scale=padded((meters.usable * model.quantum / forecast.deviation)[core], size),
            busy=padded(is_busy[core], size),
            correction=padded(model.correlation.surprise_variance, size, fill=1.0),
            correlation=padded(correlation, size, size),
        )
        with one_blas_thread():
            score = _scores_on_device if self._on_device else bin_scores_on_host
            return score(errors, self._current_signatures())

    @property
    def _n_padded_nodes(self) -> int:
        n_nodes = self.model.watched.n_core_nodes
        return bucket(n_nodes, _LEAST_PADDED_NODES) if self._on_device else n_nodes

    def _current_signatures(self) -> Signatures:
        watched = self.model.watched
        size = watched.n_core_nodes
        # Only routes depend on which nodes the core holds.
        routed = watched.nodes[:size].tobytes() + watched.routes.tobytes() if watched.links else b""
        signed = (size, len(watched.links), routed)
        if self._signatures is None or self._signed != signed:
            cells = np.flatnonzero(~np.eye(size, dtype=bool))
            matrix = meter_matrix(size, watched.routing(np.arange(size)), cells)
            meters_per_pair = np.diff(matrix.indptr)
            shape = (self._n_padded_nodes**2, int(meters_per_pair.max(initial=2)))
            meters, weights = by_pair(np.repeat(cells, meters_per_pair), matrix.indices, matrix.data, shape)
            # The scores read them slot by slot.
            self._signatures = Signatures(np.asfortranarray(meters, int), np.asfortranarray(weights))
            self._signed = signed
        return self._signatures


def _volume_doubt(meters: Comparison, core: Ints) -> Floats:
    """A unit of variance along the errors that a wrong volume would give.

    The volume is fitted to the meters, so their learned correlation leaves next to none there. Yet the fit moves
    whenever it discounts an outlier, and the seasonal shares need not sum to what those with drift do. Either would
    then pass for a great surprise on every meter.
    """
    along = (meters.usable * meters.forecast.mean / meters.forecast.deviation)[core]
    return np.outer(along, ratio(along, along @ along))


def _scores_on_device(errors: BinErrors, signatures: Signatures) -> BinScores:
    # JAX takes a second to import, and a monitor never needs it.
    import jax

    from jaxnet.kernels.scores import bin_scores
    from jaxnet.runtime import programs
    from jaxnet.runtime.devices import find_devices

    return jax.device_get(programs.call(bin_scores, *programs.put((errors, signatures), find_devices("auto")[0])))


class _WithinNodes:
    """The precision when only a node's egress and ingress go together, with one correlation for all nodes."""

    def __init__(self, meters: Comparison, n_nodes: int, correlation: float) -> None:
        self._egress = slice(n_nodes)
        self._ingress = slice(n_nodes, 2 * n_nodes)
        correlations = correlation * (meters.usable[self._egress] & meters.usable[self._ingress])
        sharpening = 1 / (1 - correlations**2)
        self.between_ends = -correlations * sharpening
        self.diagonal = meters.usable.astype(float)
        self.diagonal[self._egress] *= sharpening
        self.diagonal[self._ingress] *= sharpening

    def solve(self, z: Floats) -> Floats:
        solved = self.diagonal * z
        solved[self._egress] += self.between_ends * z[self._ingress]
        solved[self._ingress] += self.between_ends * z[self._egress]
        return solved
