"""Baselines given as rates."""

from collections.abc import Hashable, Iterable, Sequence
from copy import copy
from numbers import Real
from typing import Any

import numpy as np
from scipy import sparse

from jaxnet.core import frames
from jaxnet.core.arrays import Floats
from jaxnet.core.baselines.mean_rates import mean_rates
from jaxnet.core.baselines.rate_frames import FrameForm, read_frame
from jaxnet.core.clock import parse_width
from jaxnet.core.errors import InputError
from jaxnet.core.pair_values import PairValues
from jaxnet.core.window.observations import Observations

_NOT_A_MATRIX = "the baseline must be a square matrix of rates, a Rates or a learned Baseline"


class Rates:
    """A (P, P) matrix of rates with its node names, matched to observations by name.

    Args:
        rates: an array, a SciPy sparse matrix or a labelled data frame. Only the positive rates are stored.
        bin: the span of time that the rates are for. Without it they are per bin of the data.
        history: the number of such bins that the rates are the means of. Without it they are known exactly.
    """

    def __init__(self, rates: Any, nodes: Sequence[Hashable], bin: Any = None, *, history: float | None = None) -> None:
        self.nodes = list(nodes)
        self._listed = listed_rates(rates, self.nodes)
        self._dense: Floats | None = None
        self.bin = None if bin is None else parse_width(bin)
        self.history = None if history is None else _checked_history(history)
        self._frame_form: FrameForm | None = None  # set where a data frame stood for the whole baseline

    @classmethod
    def from_history(cls, observations: Observations, *, ignore: Iterable[Any] = ()) -> "Rates":
        """Each pair's mean over a history. The gravity model shares out what only totals show.

        Args:
            ignore: days, or (start, end) periods, that are left out.
        """
        means, bins = mean_rates(observations, ignore)
        return cls(means, observations.nodes, observations.bin, history=bins)

    @property
    def rates(self) -> Floats:
        """The rates as a (P, P) array, built when first read."""
        if self._dense is None:
            self._dense = self._listed.sparse().toarray()
        return self._dense

    @rates.setter
    def rates(self, rates: Any) -> None:
        self._listed = listed_rates(rates, self.nodes)
        self._dense = None

    @property
    def listed(self) -> PairValues:
        """The positive rates."""
        # Whoever has read the array may have edited it.
        return self._listed if self._dense is None else listed_rates(self._dense, self.nodes)

    def rates_for(self, observations: Observations) -> Floats:
        """Rates per bin in the observations' node order, with 0 for a node that has none."""
        return self.listed_for(observations).dense

    def listed_for(self, observations: Observations) -> PairValues:
        """The positive rates per bin, in the observations' node order."""
        listed, size = self.listed, observations.n_nodes
        values = listed.values * self._scale(observations)
        if self._goes_by_position(observations):
            self.check_labels(observations)
            return PairValues(size, listed.cells, values)
        position = {str(name): at for at, name in enumerate(self.nodes)}
        own = np.array([position.get(str(name), -1) for name in observations.nodes])
        place = np.full(len(self.nodes), -1, np.int64)
        place[own[own >= 0]] = np.flatnonzero(own >= 0)
        source, destination = (place[end] for end in listed.ends)
        present = (source >= 0) & (destination >= 0)
        cells = (source * size + destination)[present]
        order = np.argsort(cells, kind="stable")
        return PairValues(size, cells[order], values[present][order])

    def history_for(self, observations: Observations) -> float | None:
        """The length of the history in the observations' bins."""
        return None if self.history is None else self.history / self._scale(observations)

    def check_labels(self, observations: Observations) -> None:
        """Refuse a data frame's labels that do not match the nodes. Other rates may cover any nodes."""
        if self._frame_form is None:
            return
        if self._goes_by_position(observations):
            _check_shape((len(self.nodes),) * 2, observations.n_nodes)
            return
        labels, names = dict.fromkeys(map(str, self.nodes)), dict.fromkeys(map(str, observations.nodes))
        extra = [label for label in labels if label not in names]
        missing = [name for name in names if name not in labels]
        if observations.exhaustive:
            # In records a node may fall silent or be new. Both at once is what a misspelt label looks like.
            matches = not (extra and missing)
        else:
            # A list of pairs leaves out the nodes that have no traffic.
            matches = not extra and (self._frame_form == "pairs" or not missing)
        if not matches:
            remedy = "give both the same labels, or pass a jaxnet.Rates if the nodes really differ"
            raise frames.mismatch(extra, missing, "the baseline", "the observations", remedy)

    def _goes_by_position(self, observations: Observations) -> bool:
        """Whether these rates are a square frame, and it or the observations have no names to be matched by."""
        if self._frame_form == "unlabelled":
            return observations.named_by != "frames" or not frames.same_names(self.nodes, observations.nodes)
        if self._frame_form == "square":
            return observations.named_by == "position" and not frames.same_names(self.nodes, observations.nodes)
        return False

    def _scale(self, observations: Observations) -> float:
        return observations.bin / self.bin if self.bin and observations.bin else 1.0


def labelled(baseline: Any, observations: Observations | None = None) -> Any:
    """A data frame as `Rates`; any other baseline as it is.

    With `observations`, a frame's labels are checked, and one that goes by position takes their nodes' names.
    """
    if frames.is_frame(baseline):
        frame = read_frame(baseline)
        baseline = Rates(frame.matrix, frame.nodes, frame.bin, history=frame.history)
        baseline._frame_form = frame.form
    if observations is None or not isinstance(baseline, Rates):
        return baseline
    baseline.check_labels(observations)
    if baseline._goes_by_position(observations):
        baseline = copy(baseline)
        baseline.nodes, baseline._frame_form = list(observations.nodes), None
    return baseline


def listed_rates(matrix: Any, nodes: Sequence[Hashable]) -> PairValues:
    """The checked positive rates of an array, nested lists, a sparse matrix or a frame, without self-traffic."""
    size = len(nodes)
    if frames.is_frame(matrix):
        matrix = read_frame(matrix).in_order(nodes)
    if isinstance(matrix, PairValues):
        _check_shape((matrix.size,) * 2, size)
        entries = matrix
    else:
        try:
            matrix = matrix.astype(float, copy=False) if sparse.issparse(matrix) else np.asarray(matrix, dtype=float)
        except (TypeError, ValueError):
            raise InputError(_NOT_A_MATRIX) from None
        _check_shape(matrix.shape, size)
        entries = PairValues.from_matrix(matrix)
    kept = (entries.cells % (size + 1) != 0) & (entries.values != 0)
    cells, values = entries.cells[kept], entries.values[kept]
    for at in np.flatnonzero(~(np.isfinite(values) & (values > 0)))[:1]:
        i, j = divmod(cells[at], size)
        raise InputError(
            f"the baseline rate of {nodes[i]!r} -> {nodes[j]!r} is {values[at]:g}; rates must be finite, 0 or more"
        )
    return PairValues(size, cells, values)


def _check_shape(shape: tuple[int, ...], size: int) -> None:
    if shape != (size, size):
        raise InputError(f"the baseline has shape {shape}; {size} nodes need {(size, size)}")


def _checked_history(history: Any) -> float:
    if isinstance(history, bool) or not isinstance(history, Real) or not 0 < float(history) < np.inf:
        raise InputError(
            f"history is {history!r}; give the number of bins that the rates are the means of, "
            "or None for rates that are known exactly"
        )
    return int(float(history)) if float(history).is_integer() else float(history)
