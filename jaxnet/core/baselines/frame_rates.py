"""A baseline given as a data frame."""

from jaxnet.core import frames
from jaxnet.core.baselines.frame_forms import FrameForm, read_frame
from jaxnet.core.baselines.matrix import check_size
from jaxnet.core.baselines.rates import Rates
from jaxnet.core.pair_values import PairValues
from jaxnet.core.types import Table
from jaxnet.core.window.observations import Observations


class FrameRates(Rates):
    """Stricter than `Rates`, which may cover any nodes: a frame's label that matches no node is taken for a slip."""

    def __init__(self, rates: Rates, form: FrameForm) -> None:
        super().__init__(rates.usual_rates(), rates.nodes, rates.bin, history=rates.history)
        self.form = form

    @classmethod
    def from_frame(cls, table: Table) -> "FrameRates":
        frame = read_frame(table)
        return cls(Rates(frame.matrix, frame.nodes, frame.bin, history=frame.history), frame.form)

    @property
    def named(self) -> bool:
        return self.form == "pairs" or not frames.is_default(self.nodes)

    def cover(self, observations: Observations) -> Observations:
        if self._goes_by_position(observations):
            check_size(len(self.nodes), observations.n_nodes)
            if self.named and observations.named_by != "position":
                frames.warn_of_positions(self.nodes, observations.nodes, "the baseline", "the observations")
            if self.form == "unlabelled":
                frames.warn_if_ambiguous(observations.nodes, "the baseline")
            return observations
        self._check_labels(observations)
        return super().cover(observations)

    def _in_order(self, listed: PairValues, observations: Observations) -> PairValues:
        return listed if self._goes_by_position(observations) else super()._in_order(listed, observations)

    def _goes_by_position(self, observations: Observations) -> bool:
        """Whether the frame is square, and it and the observations share no names to be matched by."""
        if self.form == "pairs" or frames.same_names(self.nodes, observations.nodes):
            return self.form == "unlabelled" and observations.named_by != "frames"
        nameless = not self.named or observations.named_by == "position"
        return nameless or frames.unrelated(self.nodes, observations.nodes)

    def _check_labels(self, observations: Observations) -> None:
        labels = dict.fromkeys(map(str, self.nodes))
        names = dict.fromkeys(map(str, observations.nodes))
        extra = [label for label in labels if label not in names]
        missing = [name for name in names if name not in labels]
        if observations.exhaustive:
            # In records a node may fall silent or be new. Both at once is what a misspelt label looks like.
            matches = not (extra and missing)
        else:
            # A list of pairs leaves out the nodes that have no traffic.
            matches = not extra and (self.form == "pairs" or not missing)
        if not matches:
            remedy = "give both the same labels, or pass a jaxnet.Rates if the nodes really differ"
            raise frames.mismatch(extra, missing, "the baseline", "the observations", remedy)
