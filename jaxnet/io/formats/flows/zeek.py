"""Zeek's conn.log, as TSV or JSON."""

from jaxnet.core.errors import InputError
from jaxnet.io.formats.matching import NOT_A_FLOW, Clues, Format, by_names
from jaxnet.io.sources.layout import Layout, RowFilter

_CONNECTIONS = Layout(
    name="Zeek",
    time=("ts",),
    source=("idorigh",),
    destination=("idresph",),
    unset=frozenset({"-", "(empty)"}),
    filters=(RowFilter("path", "conn", wanted=True, reason=NOT_A_FLOW),),
)
# Zeek's other logs have the same time and ends, so they are told apart by their further columns.
_SHOW_CONNECTIONS = ("connstate", "path")
_SHOW_ANOTHER_LOG = ("query", "transid", "transdepth", "cipher", "established", "fuid", "notice")


def _recognise(clues: Clues) -> Layout | None:
    layout = by_names(_CONNECTIONS)(clues)
    if layout and clues.present(_SHOW_ANOTHER_LOG) and not clues.present(_SHOW_CONNECTIONS):
        raise InputError("is a Zeek log of another kind than conn.log, and its rows are not connections")
    return layout


FORMAT = Format(_recognise)
