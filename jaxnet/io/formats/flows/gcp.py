"""Google Cloud's VPC flow logs."""

from jaxnet.io.formats.matching import Format, by_names
from jaxnet.io.sources.layout import FlowColumns, Layout, Size


def _flows(within: str) -> Layout:
    return Layout(
        name="GCP VPC flow log",
        time=(f"{within}start_time",),  # the entry's `timestamp` is when it was logged
        source=(f"{within}connection.src_ip",),
        destination=(f"{within}connection.dest_ip",),
        flow=FlowColumns(
            bytes=Size(sent=(f"{within}bytes_sent",)),
            packets=Size(sent=(f"{within}packets_sent",)),
            end=(f"{within}end_time",),
            reporter=(f"{within}reporter",),
            ports=tuple(f"{within}connection.{name}" for name in ("protocol", "src_port", "dest_port")),
        ),
    )


# Whole log entries, or their payloads alone.
FORMAT = Format(by_names(_flows("jsonPayload."), _flows("")))
