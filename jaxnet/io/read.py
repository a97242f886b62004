"""`jaxnet.read`: the command line's reading, as one call."""

from collections.abc import Iterable, Sequence
from typing import Any

from jaxnet.core.baselines.convert import BaselineLike
from jaxnet.core.types import FilePath, Moment, Node, Table, Width
from jaxnet.core.window.observations import Observations
from jaxnet.io.prometheus.source import Source
from jaxnet.io.reading import Reader, for_baseline
from jaxnet.io.settings import Settings


def read(
    data: FilePath | Table | Sequence[FilePath | Table] | None = None,
    bin: Width | None = None,
    *,
    baseline: BaselineLike | None = None,
    since: Moment | None = None,
    until: Moment | None = None,
    time: str | None = None,
    source: str | None = None,
    destination: str | None = None,
    count: str | None = None,
    tz: str | None = None,
    dayfirst: bool | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    regions: FilePath | dict[str, Any] | None = None,
    region_key: str | None = None,
    meters: FilePath | Table | None = None,
    cumulative: bool = False,
    nodes: FilePath | Iterable[Node] | None = None,
    prefix: int | str | None = None,
    max_nodes: int | None = None,
    observe: float = 1.0,
    seed: int = 0,
    volume: str | None = None,
    columns: str | None = None,
    node: str | None = None,
    egress: str | None = None,
    ingress: str | None = None,
    meter: str | None = None,
    value: str | None = None,
    prometheus: str | None = None,
) -> Observations:
    """Read records, counts or totals, and sum them into bins. The format is told from the content.

    The arguments from `since` on are the command line's reading flags.

    Args:
        data: a path or folder, `-` for standard input, a pandas, Polars or Arrow table, or a list of these.
        bin: the bins' width, such as `1h`. Data that is already binned, or a baseline, can supply it.
        baseline: a `Rates`, a learned `Baseline` or a labelled data frame, whose nodes are kept as they are.
        since: leave out rows before this time, as `--from` does.
        until: leave out rows from this time on, as `--to` does.
        time: the column of times, in a table whose own names are not recognised.
        source: the column of senders.
        destination: the column of receivers.
        count: the column to sum. By default each record counts 1, unless a plain table has a column named `count`.
        tz: the time zone whose clock the bins follow, such as `America/New_York`.
        dayfirst: whether 01/02/2024 is in February, for a file in which no date shows the order.
        decimal: the decimal mark, `.` or `,`, for a file whose numbers do not show it.
        encoding: the code page of a file that is not Unicode, such as `cp1251`.
        regions: a GeoJSON file, or its parsed content, whose polygons turn coordinates into nodes.
        region_key: the polygons' property that names them.
        meters: a file or table `meter,source,destination[,weight]`, which says what pairs each further meter sums.
        cumulative: whether the values are counters that only rise, and not the traffic of each bin.
        nodes: the names or CIDR ranges to keep as nodes, or files that list them. The rest are pooled into `(other)`.
        prefix: makes each subnet a node: an IPv4 prefix length such as 24, or both lengths such as `"24,48"`.
        max_nodes: keep the busiest nodes, and pool the rest so that there are this many. By default 500.
        observe: the share of the pairs whose own counts are kept. With 0, only the totals are left.
        seed: seeds the choice of those pairs.
        volume: `bytes` or `packets`, to sum these in a flow log. Each direction goes to its sender.
        columns: names for the columns of a file with no header, such as `"source,destination,time"`.
        node: in totals with a row for each node, the columns that name it, such as `"device,interface"`.
        egress: the column of what each node sent.
        ingress: the column of what each node received.
        meter: in totals with a row for each meter, the columns that name it.
        value: the column of the meters' readings.
        prometheus: the URL of a Prometheus server to read in place of `data`. Then `egress` and `ingress` are
            queries, and `node` lists labels. A bearer token is taken from `JAXNET_PROMETHEUS_TOKEN`.

    Returns:
        The observations. Their `notes` say how many rows were read, and why any were dropped.

    Raises:
        InputError: if the data or an argument is wrong. The message says how to put it right.
    """
    settings = Settings(
        bin=bin,
        since=since,
        until=until,
        time=time,
        source=source,
        destination=destination,
        count=count,
        tz=tz,
        dayfirst=dayfirst,
        decimal=decimal,
        encoding=encoding,
        regions=regions,
        region_key=region_key,
        meters=meters,
        cumulative=cumulative,
        nodes=nodes,
        prefix=prefix,
        max_nodes=max_nodes,
        observe=observe,
        seed=seed,
        volume=volume,
        columns=columns,
        node=node,
        egress=egress,
        ingress=ingress,
        meter=meter,
        value=value,
        prometheus=prometheus,
    )
    settings.check_source([] if data is None else data if isinstance(data, list | tuple) else [data])
    arguments = for_baseline(baseline, settings)
    if data is not None and prometheus is None:
        reader = Reader(**arguments).load(data)
    else:
        server = Source(arguments["settings"], arguments.get("baseline_bin"))
        arguments["settings"] = server.settings
        reader = server.load(Reader(**arguments))
    observations = reader.observations()
    observations.notes = [reader.account.summary(), *reader.account.warnings]
    return observations
