"""What is summed for each row of records: 1, the column of --count, or the sizes of --volume."""

from dataclasses import replace

from jaxnet.core.errors import InputError
from jaxnet.io.formats.matching import Clues, flag, listed
from jaxnet.io.sources.layout import FlowColumns, Layout, Size

# What a flow's columns are usually called in a table of no known format, as keys.
_USUAL = FlowColumns(
    bytes=Size(
        sent=("bytessent", "sentbytes", "srcbytes", "sourcebytes", "sbytes", "origbytes"),
        replied=("bytesreceived", "receivedbytes", "dstbytes", "destbytes", "destinationbytes", "dbytes", "respbytes"),
        both=("bytes", "octets", "totalbytes"),
    ),
    packets=Size(
        sent=("packetssent", "sentpackets", "srcpackets", "srcpkts", "spkts", "origpkts"),
        replied=("packetsreceived", "receivedpackets", "dstpackets", "dstpkts", "dpkts", "resppkts"),
        both=("packets", "pkts", "totalpackets"),
    ),
    duration=("duration", "dur"),
    end=("end", "endtime", "endedat"),
    sampling=("samplingrate",),
)


def with_amount(layout: Layout, clues: Clues) -> Layout:
    volume = clues.settings.volume
    if volume:
        return _with_volume(layout, volume, clues)
    notes = [*layout.notes, *_on_rows_that_are_not_flows(layout, clues)]
    if layout.count in layout.flow.replies and not clues.chose_an_end:
        layout = replace(layout, source=layout.destination, destination=layout.source)
        notes.append(f"{clues.settings.count!r} is the size of the reply, so it counted from each row's destination.")
    return replace(layout, notes=tuple(notes))


def _on_rows_that_are_not_flows(layout: Layout, clues: Clues) -> list[str]:
    """As far as the first rows show."""
    flow = layout.flow
    notes = []
    for column in clues.first_present(flow.merged) if layout.count is None else ():
        if _exceeds_one(column, clues):
            notes.append(
                f"The rows are aggregated, yet each counted as 1; {flag('count', [column], clues)} counts flows."
            )
    if any(_exceeds_one(column, clues) for column in clues.present(flow.sampling)):
        notes.append("The flows are sampled; --volume bytes or --volume packets multiplies by the sampling rate.")
    has_one_reporter = all(len(set(clues.cells(column))) < 2 for column in clues.present(flow.reporter))
    may_have_several = clues.present(flow.reporter) and not clues.header.rows  # a log with no header shows no rows
    if not has_one_reporter or (may_have_several and layout.count):
        notes.append("A flow that was seen at two places counts twice; --volume bytes or packets takes it once.")
    return notes


def _exceeds_one(column: str, clues: Clues) -> bool:
    return bool(set(clues.cells(column)) - {"0", "1"})


def _with_volume(layout: Layout, volume: str, clues: Clues) -> Layout:
    if clues.settings.count:
        raise InputError("cannot be summed by both --count and --volume; give one of them")
    layout = replace(layout, volume=volume, count=None)
    own = [column for columns in layout.flow.size(volume) for column in columns]
    if clues.present(own) or (own and clues.header.in_log and not clues.lenient):
        return replace(layout, notes=(*layout.notes, *_on_directions(layout.flow.size(volume), clues)))
    size = Size._make(map(clues.first_present, _USUAL.size(volume)))
    if not any(size):
        raise InputError(
            f"has no column of {volume} that jaxnet knows; leave out --volume to count the rows, "
            "or name a column to sum with --count in its place"
        )
    end = clues.first_present(_USUAL.end)
    flow = FlowColumns(
        bytes=size,
        packets=size,
        end=end,
        duration=() if end else clues.first_present(_USUAL.duration),  # an end needs no guess at a unit
        sampling=clues.first_present(_USUAL.sampling),
    )
    return replace(layout, flow=flow, notes=(*layout.notes, _on_usual_columns(flow, size, clues)))


def _on_directions(size: Size, clues: Clues) -> list[str]:
    sent, replied, both = map(clues.present, size)
    if both and not sent and not replied:
        return [f"{listed(both, clues)} does not tell the two directions apart, so all of it counted from the source."]
    if sent or both or clues.header.in_log:
        return []
    return [f"Only the replies have a size, in {listed(replied, clues)}, so nothing counted from the source."]


def _on_usual_columns(flow: FlowColumns, size: Size, clues: Clues) -> str:
    uses = {
        "as sent by the source": size.sent or (() if size.replied else size.both),
        "as sent by the destination": size.replied,
        "as the sum of both directions": size.both if bool(size.sent) != bool(size.replied) else (),
        "as seconds": flow.duration,
        "as the flow's end": flow.end,
        "as the sampling rate": flow.sampling,
    }
    taken = ", ".join(f"{listed(columns, clues)} {use}" for use, columns in uses.items() if columns)
    return f"--volume took {taken}; --count in its place sums one column as it is."
