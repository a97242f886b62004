"""Zeek's conn.log, as TSV or JSON."""

from dataclasses import replace

from jaxnet.io.formats.matching import NOT_A_FLOW, Clues, Format, by_names
from jaxnet.io.sources.batch import NotTraffic
from jaxnet.io.sources.layout import FlowColumns, Layout, RowFilter, Size

_CONNECTIONS = Layout(
    name="Zeek",
    time=("ts",),
    epoch_seconds=True,
    source=("id.orig_h",),
    destination=("id.resp_h",),
    unset=frozenset({"-", "(empty)"}),
    filters=(RowFilter("_path", "conn", wanted=True, reason=NOT_A_FLOW),),
    json_keys=(("id.orig_h",), ("id.resp_h",)),
    flow=FlowColumns(
        bytes=Size(sent=("orig_bytes",), replied=("resp_bytes",)),
        packets=Size(sent=("orig_pkts",), replied=("resp_pkts",)),
        further=Size(sent=("orig_ip_bytes",), replied=("resp_ip_bytes",), both=("missed_bytes",)),
        duration=("duration",),
    ),
)
# Zeek's other logs have the same time and ends. Any package can add one, so they are known by what they lack.
_IN_CONN_ALONE = ("connstate", "history", "origbytes", "respbytes", "origpkts", "resppkts", "origipbytes")
_IN_ANY_LOG = frozenset({
    "ts", "uid", "idorigh", "idorigp", "idresph", "idrespp", "proto", "service", "duration", "writets", "systemname",
})  # fmt: skip
_IN_COMMON_OTHERS = ("query", "transid", "transdepth", "cipher", "established", "fuid", "notice")
# Keys that together show a log with no connection's ends, which could pass for a table of totals or of records.
_LOGS_WITHOUT_ENDS = {
    "stats": {"peer", "pktsproc"},
    "capture_loss": {"peer", "percentlost"},
    "telemetry": {"peer", "metrictype"},
    "files": {"fuid"},
    "notice": {"note", "actions"},
    "signatures": {"note", "sigid"},
    "dhcp": {"uids", "msgtypes"},
    "weird": {"name", "notice"},
}
_by_names = by_names(_CONNECTIONS)


def _recognise(clues: Clues) -> Layout | None:
    if clues.header.in_log and {"_path", "ts"} <= set(clues.header.names):
        # One stream may hold every log, and open with one that has no ends.
        return _by_names(replace(clues, keys=[*clues.keys, "idorigh", "idresph"]))
    layout = _by_names(clues)
    if not layout and clues.header.in_log and "ts" in clues.keys and not clues.chosen:
        for log, keys in _LOGS_WITHOUT_ENDS.items():
            if keys <= set(clues.keys):
                raise NotTraffic(f"is Zeek's {log} log, whose rows are not connections; give conn.log")
    if not layout or "_path" in clues.header.names:
        return layout
    if clues.present(_IN_CONN_ALONE):
        if clues.header.in_log and "connstate" in clues.keys and clues.present(_IN_COMMON_OTHERS):  # logs joined
            return replace(layout, filters=(RowFilter("connstate", "", wanted=False, reason=NOT_A_FLOW),))
        return layout
    is_as_written = clues.header.in_log or clues.present(["uid", *_IN_COMMON_OTHERS])
    if is_as_written and set(clues.keys) - _IN_ANY_LOG and not clues.chose_an_end:
        raise NotTraffic(
            "is a Zeek log of another kind than conn.log, and its rows are not connections; give conn.log, "
            "or count them all the same with --source id.orig_h --destination id.resp_h"
        )
    return replace(layout, filters=())


FORMAT = Format(_recognise)
