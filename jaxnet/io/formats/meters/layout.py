"""Where a table of totals has its meters' names and readings."""

from collections.abc import Sequence
from dataclasses import dataclass

from jaxnet.io.settings import Settings
from jaxnet.io.sources.layout import Layout, key

USUAL_UPTIME = ("uptime", "sysuptime", "sysuptimeinstance", "sysuptime0", "uptimeseconds", "uptimeticks")


@dataclass(frozen=True, kw_only=True)
class MeterLayout(Layout):
    """Totals in another shape than `time,meter,value`. The cells of the `source` columns join with `/` to a name.

    The readings are in `sides`, or in `labels`, whose titles are the names of series, or else in `count`.

    Attributes:
        sides: for "out" and "in", the column of what each node sent or received. A later column for the same side
            serves the nodes that leave the first empty.
        quantity: the column that says what each row's reading counts, such as InfluxDB's `_field`.
        chosen: for "out" and "in", the quantity that the user named, as a key.
        is_series: whether a name may hold its quantity, as `r1 ifHCInOctets` does.
        has_floats: whether the exporter holds counters as floats, so that they may have fractions or exponents.
    """

    sides: tuple[tuple[str, str], ...] = ()
    quantity: str | None = None
    chosen: tuple[tuple[str, str], ...] = ()
    is_series: bool = False
    has_floats: bool = False

    @property
    def columns(self) -> list[str]:
        own = [*(column for _, column in self.sides), self.quantity]
        return [name for name in dict.fromkeys([*super().columns, *own]) if name]


def listed(flag: str | None) -> tuple[str, ...]:
    """The keys of the columns in a flag such as `--node device,interface`."""
    return tuple(key(name) for name in (flag or "").split(",") if name.strip())


def asks_for_totals(settings: Settings) -> bool:
    return any((settings.node, settings.meter, settings.egress, settings.ingress, settings.value))


def chosen_sides(settings: Settings) -> tuple[tuple[str, str], ...]:
    return tuple((side, key(name)) for side, name in (("out", settings.egress), ("in", settings.ingress)) if name)


def quoted(names: Sequence[str], most: int = 6) -> str:
    return ", ".join(map(repr, names[:most])) + (", ..." if len(names) > most else "")
