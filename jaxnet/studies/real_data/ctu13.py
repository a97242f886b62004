"""The experiment of the paper's section "CTU-13 Dataset".

Nodes are the addresses in flows labelled Normal. The baseline is all non-botnet traffic among them, and
a botnet flow with one end elsewhere comes from or goes to a hidden node.
"""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow.compute as pc

from jaxnet.core.arrays import Floats, Ints
from jaxnet.core.errors import InputError, check_choice
from jaxnet.core.results import Detection
from jaxnet.core.text import natural_order, printable
from jaxnet.core.types import DeviceName, FilePath
from jaxnet.io.binning.counting import Cells
from jaxnet.io.columns.names import Names
from jaxnet.io.columns.values import mask
from jaxnet.io.files.writing import write_frame
from jaxnet.io.reading import Reader
from jaxnet.io.settings import Settings
from jaxnet.report.wording import finding, p_phrase
from jaxnet.studies.comparators import COMPARATORS
from jaxnet.studies.real_data.comparison import COMPARATOR_NODE_LIMITS, compare_methods, verdict_grid
from jaxnet.studies.real_data.protocol import IN_SAMPLE, Traffic, metered_case, splits
from jaxnet.studies.simulation.large import CTU_OBSERVED

PROTOCOLS_NOTE = (
    "In-sample, the paper's protocol, takes the baseline from the tested hours; out-of-sample, from the hours before."
)
_CLEAN = "without botnet"
_INFECTED = "with botnet"
# Only From-Botnet is malicious: a flow labelled To-Botnet merely reaches an infected host.
_BOTNET_LABEL = "From-Botnet"
_OUTSIDE = -1  # the position of an address that is not a node


class Ctu13Findings(NamedTuple):
    description: str
    table: pd.DataFrame  # a row for each protocol, traffic and method
    detection: Detection  # in-sample, with the botnet


def ctu13_study(
    path: FilePath, bin: str = "1h", seed: int = 0, device: DeviceName = "auto", comparators: str = "quick"
) -> Ctu13Findings:
    """Test one labelled scenario without its botnet flows and with them. The paper's bins are an hour wide."""
    check_choice("--comparators", comparators, list(COMPARATOR_NODE_LIMITS))
    nodes, clean, infected = _read_scenario(path, bin)
    rows = []
    detections = {}
    for split in splits(clean):
        cases = {
            name: metered_case(traffic, split, observed=CTU_OBSERVED, seed=seed, nodes=nodes)
            for name, traffic in {_CLEAN: clean, _INFECTED: infected}.items()
        }
        comparison = compare_methods(cases, seed=seed, device=device, comparators=comparators)
        rows += [{"protocol": split.protocol, **verdict._asdict()} for verdict in comparison.verdicts]
        detections[split.protocol] = comparison.detections[_INFECTED]
    botnet_flows = infected.hidden_counts.sum() + (infected.counts - clean.counts).sum()
    description = (
        f"{len(nodes)} nodes, {np.count_nonzero(clean.means())} baseline pairs, "
        f"{len(clean.counts)} bins of {bin}; {botnet_flows:.0f} botnet flows touch them"
    )
    return Ctu13Findings(description, pd.DataFrame(rows), detections[IN_SAMPLE])


def findings_text(path: Path, findings: Ctu13Findings) -> str:
    """One scenario's findings, for a terminal."""
    table = findings.table
    lines = [printable(f"{path}: {findings.description}."), ""]
    for row in table[table["method"] == "score"].itertuples():
        verdict = {True: "alarm", False: "no alarm"}.get(row.alarm, "no verdict")
        lines.append(f"  {row.protocol}, {row.traffic}: {verdict} ({p_phrase(row.p_value)}, {row.seconds:.1f} s)")

    lines += ["", "Suspects with the botnet, in-sample:"]
    lines += [printable(f"  {finding(suspect)}") for suspect in findings.detection.suspects]
    lines += ["", verdict_grid(table, rows=["protocol", "traffic"]), ""]

    seconds = table.groupby("method", sort=False)["seconds"].mean()
    skipped = [method for method in COMPARATORS if method not in seconds.index]
    if skipped:
        lines.append(f"Not run at this size: {', '.join(skipped)}; see --comparators.")
    timings = ", ".join(f"{method} {mean:.2f}" for method, mean in seconds.items())
    lines.append(f"Seconds for a window, compilation included: {timings}")
    return "\n".join(lines)


def write_table(path: Path, scenarios: Sequence[tuple[Path, Ctu13Findings]]) -> None:
    """The tables of several scenarios as one, with the name of the file that each came from."""
    write_frame(path, pd.concat([findings.table.assign(file=file.name) for file, findings in scenarios]))


def _read_scenario(path: FilePath, bin: str) -> tuple[list[str], Traffic, Traffic]:
    """The nodes, their traffic without the botnet, and their traffic with it."""
    addresses = Names()
    normal = _read_flows(path, bin, addresses, label="Normal")
    benign = _read_flows(path, bin, addresses, label=_BOTNET_LABEL, matching=False)
    botnet = _read_flows(path, bin, addresses, label=_BOTNET_LABEL)
    members = sorted({*normal.source, *normal.destination}, key=lambda number: natural_order(addresses.names[number]))
    if len(members) < 2:
        raise InputError(
            f"{path}: has no flows labelled Normal, which define the nodes; give a labelled CTU-13 scenario"
        )
    position = np.full(len(addresses.names), _OUTSIDE)
    position[members] = np.arange(len(members))
    span = range(benign.bin.min(), benign.bin.max() + 1)
    clean, infected = _traffic(
        _renumbered(benign, position, span), _renumbered(botnet, position, span), size=len(members), bins=len(span)
    )
    return [addresses.names[number] for number in members], clean, infected


def _read_flows(path: FilePath, bin: str, addresses: Names, *, label: str, matching: bool = True) -> Cells:
    """The flows whose label contains `label`, or else the others. All reads number the addresses alike."""
    reader = Reader(Settings(bin=bin))
    reader.rows.nodes = addresses
    reader.rows.keep = "label", lambda labels: mask(pc.match_substring(labels, label)) == matching
    return reader.load(path).tally.pop()


def _renumbered(flows: Cells, position: Ints, span: range) -> Cells:
    """The flows with nodes' positions for addresses, and bins from 0. Those outside the span join its nearest bin."""
    return flows._replace(
        bin=(flows.bin - span.start).clip(0, len(span) - 1),
        source=position[flows.source],
        destination=position[flows.destination],
    )


def _traffic(benign: Cells, botnet: Cells, *, size: int, bins: int) -> tuple[Traffic, Traffic]:
    """The traffic without the botnet and with it. Benign flows with an end outside the nodes are left out."""
    benign_inside = _between_nodes(benign)
    botnet_inside = _between_nodes(botnet)
    cells = np.union1d(_cells_of(benign_inside, size), _cells_of(botnet_inside, size))

    def counts(flows: Cells) -> Floats:
        table = np.zeros((bins, len(cells)))
        np.add.at(table, (flows.bin, np.searchsorted(cells, _cells_of(flows, size))), flows.amount)
        return table

    hidden_counts = np.zeros((bins, 2 * size))
    leaves = (botnet.source != _OUTSIDE) & (botnet.destination == _OUTSIDE)
    enters = (botnet.source == _OUTSIDE) & (botnet.destination != _OUTSIDE)
    np.add.at(hidden_counts, (botnet.bin[leaves], botnet.source[leaves]), botnet.amount[leaves])
    np.add.at(hidden_counts, (botnet.bin[enters], size + botnet.destination[enters]), botnet.amount[enters])

    clean = Traffic(cells, counts(benign_inside), np.zeros_like(hidden_counts))
    infected = Traffic(cells, clean.counts + counts(botnet_inside), hidden_counts)
    return clean, infected


def _between_nodes(flows: Cells) -> Cells:
    inside = (flows.source != _OUTSIDE) & (flows.destination != _OUTSIDE)
    return Cells._make(column[inside] for column in flows)


def _cells_of(flows: Cells, size: int) -> Ints:
    return flows.source * size + flows.destination
