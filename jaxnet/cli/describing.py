"""How an input is understood, in words."""

from collections.abc import Iterable, Sequence

from jaxnet.core.clock import format_width
from jaxnet.io.formats.meters.layout import MeterLayout
from jaxnet.io.inspection.findings import Findings
from jaxnet.io.sources.layout import Layout, key

_MOST_LISTED = 4  # names on a line. A judgement.


def description(found: Findings) -> list[str]:
    reader = found.sample.reader
    kind = "counters" if found.settings.cumulative else "totals"
    if not found.is_totals:
        kind = "counts" if reader.binned else "records"
    formats = ", ".join(dict.fromkeys(layout.name for layout in reader.layouts))
    seen = "" if found.sample.is_whole else " in the sample"
    facts = [
        ("Format", formats if formats == kind else f"{formats}, read as {kind}"),
        ("Columns", _columns(reader.layouts[0], reader.header)),
        ("Zone", _zone(found)),
        ("Period", _period(found)),
        ("Meters" if found.is_totals else "Nodes", f"{len(found.names):,}{seen}: {_listed(found.names)}"),
        ("Bin", f"{format_width(found.width)}, which gives {found.n_bins:,} bin(s)"),
        ("Gaps", _gaps(found, seen)),
        ("Rows", reader.account.summary().removeprefix("Rows: ")),
        *(("Note", note) for note in _notes(found)),
    ]
    return [f"{label + ':':<9}{text}" for label, text in facts]


def _listed(names: Sequence[str]) -> str:
    return ", ".join(names[:_MOST_LISTED]) + (", ..." if len(names) > _MOST_LISTED else "")


def _columns(layout: Layout, header: Sequence[str]) -> str:
    """Each role with its columns, as the header spells them."""
    roles: dict[str, Iterable[str | None]] = {"time": [*layout.time, layout.time_of_day]}
    if isinstance(layout, MeterLayout):
        sides = dict(layout.sides)
        roles["node" if sides else "meter"] = [*layout.source, layout.quantity]
        roles |= {"egress": [sides.get("out")], "ingress": [sides.get("in")], "value": [layout.count]}
    elif layout.kind == "totals":
        roles |= {"meter": layout.source, "value": [layout.count]}
    else:
        roles |= {"source": layout.source, "destination": layout.destination, "count": [layout.count]}
    if layout.volume:
        size = layout.flow.size(layout.volume)
        roles[layout.volume] = [*size.sent, *size.replied, *size.both]
    roles["uptime"] = [layout.uptime]
    titles = {key(title): title.strip(" []") for title in header}
    present = {role: [titles[name] for name in names if name in titles] for role, names in roles.items()}
    present["destinations" if layout.kind == "matrix" else "series"] = list(layout.labels.values())
    parts = [f"{role} = {_listed(names)}" for role, names in present.items() if names]
    if layout.kind == "events" and not (layout.count or layout.volume):
        parts.append("each row counts 1")
    return "; ".join(parts)


def _zone(found: Findings) -> str:
    absolute = found.sample.rows.absolute
    zone = found.settings.tz
    if absolute.all():
        return f"the times are absolute, and are shown in {zone or 'UTC; --tz sets another zone'}"
    if absolute.any():
        return f"only some times have a zone; the others are taken as {zone or 'UTC, unless you give --tz'}"
    return f"the times have none, and are taken as {zone or 'written; give --tz if their clocks change'}"


def _period(found: Findings) -> str:
    last = found.last.isoformat()
    if not found.is_last_known:
        last = f"about {last}" if found.sample.share else f"{last} or later"
    return f"{found.first.isoformat()} to {last}"


def _gaps(found: Findings, seen: str) -> str:
    if not found.gaps:
        return f"none{seen}"
    longest = max(found.gaps, key=lambda gap: gap.bins)
    empty = sum(gap.bins for gap in found.gaps)
    meaning = "are unknown" if found.is_totals else "count as no traffic"
    return (
        f"{len(found.gaps):,}{seen}, whose {empty:,} bin(s) {meaning}; "
        f"the longest has {longest.bins:,}, from {longest.start.isoformat()}"
    )


def _notes(found: Findings) -> list[str]:
    sample = found.sample
    notes = list(sample.reader.account.warnings)
    if not sample.is_whole:
        share = f", about {100 * sample.share:.2g}% of the input" if sample.share else ""
        notes.insert(0, f"The sample is the first {sample.reader.account.read:,} rows{share}.")
    if found.settings.cumulative and not sample.reader.settings.cumulative:
        notes = [note for note in notes if "--cumulative" not in note]  # their advice has been taken
        notes.append("The meters only rise, so they are taken as counters. If they are not, leave out --cumulative.")
    layout = sample.reader.layouts[0]
    has_bytes = set(layout.flow.sizes) & set(map(key, sample.reader.header))
    if has_bytes and not (found.is_totals or layout.count or layout.volume):
        notes.append("To watch the flows' sizes in place of their number, add --volume bytes.")
    return notes
