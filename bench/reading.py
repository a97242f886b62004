"""Counting flow records, beside pyarrow's time only to parse them."""

import tempfile
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from harness import in_fresh_process, main, say, timed
from pyarrow import csv

from jaxnet.io.files.writing import write_csv
from jaxnet.io.reading import Reader
from jaxnet.io.settings import Settings

HEADER = "StartTime,Dur,Proto,SrcAddr,Sport,Dir,DstAddr,Dport,State,sTos,dTos,TotPkts,TotBytes,SrcBytes,Label"


def write_flows(path: Path, rows: int) -> None:
    """A day of Argus records in time order, on 20,000 pairs of 5,000 addresses."""
    rng, step = np.random.default_rng(0), 250_000
    addresses = pa.array([f"10.{n // 256}.{n % 256}.{n % 97}" for n in range(5000)])
    pairs = rng.integers(5000, size=(2, 20_000))

    def batch(first: int) -> list[object]:
        micros = (
            1_700_006_400_000_000 + (first + np.arange(step)) * (86_400_000_000 // rows) + rng.integers(1000, size=step)
        )
        times = pc.replace_substring(pa.array(micros, pa.timestamp("us")).cast(pa.string()), "-", "/")
        source, destination = (addresses.take(ends) for ends in pairs[:, rng.integers(20_000, size=step)])
        port, size = (pa.array(rng.integers(60, 65_000, size=step)).cast(pa.string()) for _ in range(2))
        return [
            times,
            "0.004000",
            "tcp",
            source,
            port,
            "   ->",
            destination,
            "443",
            "FSPA_FSPA",
            "0",
            "0",
            "4",
            size,
            "160",
            "flow=Background",
        ]

    write_csv(path, HEADER, map(batch, range(0, rows, step)))


def count(path: Path) -> float:
    return timed(lambda: Reader(Settings(bin="1h"), default_max_nodes=None).load(path).counts())[1]


def parse(path: Path) -> float:
    return timed(csv.read_csv, path)[1]


def flows() -> None:
    """One and ten million records, counted by the hour; the better of two runs."""
    peaks = []
    with tempfile.TemporaryDirectory() as folder:
        for rows in (1_000_000, 10_000_000):
            write_flows(path := Path(folder) / "flows.binetflow", rows)
            (ours, peak), (theirs, _) = (min(in_fresh_process(job, path) for _ in range(2)) for job in (count, parse))
            say(
                f"{rows:,} records: counted in {ours:.2f} s and {peak:.0f} MB; "
                f"pyarrow parses in {theirs:.2f} s; ratio {ours / theirs:.2f}"
            )
            peaks.append(peak)
    say(f"memory ratio {peaks[1] / peaks[0]:.2f}")


if __name__ == "__main__":
    main(__doc__, flows)
