"""Every shape that totals may have, in the order in which they are tried."""

from collections.abc import Sequence

from jaxnet.core.errors import InputError
from jaxnet.io.formats.matching import Format
from jaxnet.io.formats.meters import influx, meter_rows, node_rows, prometheus, series_columns
from jaxnet.io.formats.tables import matrix, totals, wide
from jaxnet.io.settings import Settings
from jaxnet.io.sources.layout import key

# These are tried before any table of records, as they are known by a program's own names.
CERTAIN: tuple[Format, ...] = (influx.FORMAT, prometheus.FORMAT)
GENERAL: tuple[Format, ...] = (
    totals.FORMAT,
    wide.FORMAT,
    matrix.FORMAT,
    node_rows.FORMAT,
    meter_rows.FORMAT,
    series_columns.FORMAT,
)


def not_recognised(names: Sequence[str], shown: str, settings: Settings) -> InputError | None:
    """The error for a flag of totals that names no column. `shown` lists the columns for the user."""
    keys = set(map(key, names))
    for flag in ("node", "meter", "egress", "ingress", "value"):
        for name in (getattr(settings, flag) or "").split(","):
            if name and key(name) not in keys:
                return InputError(f"has no column {name.strip()!r} for --{flag}; its columns are {shown}")
    if settings.value and (settings.egress or settings.ingress):
        return InputError("has no column that tells --egress from --ingress; for two columns, leave out --value")
    if settings.node and not (settings.egress or settings.ingress or settings.value):
        return InputError(f"--node needs the readings too; name them with --egress and --ingress, from {shown}")
    if settings.meter and not settings.value:
        return InputError(f"--meter needs the readings too; name them with --value, from {shown}")
    return None
