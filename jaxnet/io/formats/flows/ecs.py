"""The Elastic Common Schema, with keys nested or dotted, as Beats, Elasticsearch and Kibana write it."""

from jaxnet.io.formats.matching import Clues, Format, by_names
from jaxnet.io.sources.layout import FlowColumns, Layout, RowFilter, Size


def _flows(within: str) -> Layout:
    def named(*names: str) -> tuple[str, ...]:
        return tuple(within + name for name in names)

    def size(unit: str) -> Size:
        return Size(sent=named(f"source.{unit}"), replied=named(f"destination.{unit}"), both=named(f"network.{unit}"))

    return Layout(
        name="Elastic ECS",
        time=named("event.start", "@timestamp"),
        source=named("source.ip"),
        destination=named("destination.ip"),
        unset=frozenset({"-"}),  # in Kibana's CSV
        # Packetbeat reports a flow's totals so far again and again until it ends.
        filters=(RowFilter(f"{within}flow.final", "false", wanted=False, reason="interim report"),),
        json_keys=(tuple(f"{within}event.start".split(".")),),
        flow=FlowColumns(
            bytes=size("bytes"),
            packets=size("packets"),
            duration=named("event.duration"),
            ticks_per_second=10**9,
            end=named("event.end"),
            reporter=named("observer.ip", "observer.name", "agent.id", "aws.vpcflow.interface_id"),
            ports=named("network.transport", "source.port", "destination.port"),
        ),
    )


# Documents, or a search's hits.
_by_names = by_names(_flows(""), _flows("_source."))


def _recognise(clues: Clues) -> Layout | None:
    """Only the dot tells these columns from any table's `source_ip`."""
    has_dots = any(name.casefold().endswith("source.ip") for name in clues.header.names)
    return _by_names(clues) if has_dots else None


FORMAT = Format(_recognise)
