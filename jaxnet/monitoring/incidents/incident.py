"""One open incident."""

from dataclasses import dataclass, field
from datetime import datetime
from hashlib import sha256
from typing import Literal, NamedTuple

from jaxnet.core.results import Event, Suspect
from jaxnet.monitoring.incidents import rules
from jaxnet.monitoring.incidents.causes import Cause, Series, joint_departure

Kind = Literal["traffic", "no-data"]
# Enough to tell apart the incidents that several monitors open in one bin.
_DIGEST_DIGITS = 6


class Bin(NamedTuple):
    number: int  # how many came before it
    start: datetime | None
    end: datetime | None


@dataclass
class Incident:
    id: str
    kind: Kind
    start: datetime | None
    patience: int  # how many quiet bins close it
    end: datetime | None = None  # of its latest bin,
    last_bin: int = 0  # whose number this is,
    last_size: float = 0.0  # and whose size this
    quiet_bins: int = 0
    size: float = 0.0
    p_value: float = 1.0
    told_size: float = 0.0  # of the largest bin that an event has told of
    accepted_in: int | None = None  # the latest bin in which the model took one of its causes as normal
    causes: dict[Series, Cause] = field(default_factory=dict)

    @classmethod
    def new(cls, kind: Kind, start: datetime | None, bin_: Bin, lead: Suspect, patience: int) -> "Incident":
        """The id depends on the data alone, so a run that is repeated gives the same one."""
        when = f"bin{bin_.number}" if start is None else f"{start:%Y%m%dT%H%M%S}"
        digest = sha256(ascii((kind, Series.of(lead), str(start), str(bin_.start))).encode()).hexdigest()
        return cls(f"{when}-{digest[:_DIGEST_DIGITS]}", kind, start, patience)

    @property
    def is_clear(self) -> bool:
        return self.p_value <= rules.CLEAR_P_VALUE

    @property
    def suspects(self) -> list[Suspect]:
        """Largest first."""
        ranked = sorted(self.causes.values(), key=lambda cause: -cause.size)
        located = sum(cause.size for cause in ranked if cause.worst.kind != "volume")
        ranked.sort(key=lambda cause: cause.worst.kind == "volume" and located > rules.CARRYING_SHARE * cause.size)
        return [cause.worst for cause in ranked]

    @property
    def lead(self) -> Series:
        return Series.of(self.suspects[0])

    @property
    def nodes(self) -> set[str]:
        return {node for series in self.causes for node in series.nodes}

    def event(self, event: Literal["opened", "changed"], time: datetime | None) -> Event:
        suspects = self.suspects[: rules.NAMED_SUSPECTS]
        return Event(event, self.id, time, self.kind, self.size, self.p_value, suspects)

    def closing(self) -> Event:
        is_accepted = self.accepted_in is not None and self.accepted_in >= self.last_bin - self.patience
        reason: Literal["ended", "new-normal"] = "new-normal" if is_accepted else "ended"
        suspects = self.suspects[: rules.NAMED_SUSPECTS]
        return Event("closed", self.id, self.end, self.kind, self.size, self.p_value, suspects, reason)

    def extend(self, bin_: Bin, suspects: list[Suspect], p_value: float) -> None:
        self.end = bin_.end
        self.last_bin = bin_.number
        self.last_size = joint_departure(suspects)
        self.quiet_bins = 0
        self.size += self.last_size
        self.p_value = min(self.p_value, p_value)
        for suspect in suspects:
            self.causes.setdefault(Series.of(suspect), Cause(suspect)).extend(suspect)
        # A no-data incident lasts until all its meters are back, so it keeps them all.
        if self.kind == "traffic" and len(self.causes) > rules.KEPT_CAUSES:
            present = set(map(Series.of, suspects))
            ranked = sorted(self.causes, key=lambda series: (series not in present, -self.causes[series].size))
            self.causes = {series: self.causes[series] for series in ranked[: rules.KEPT_CAUSES]}
