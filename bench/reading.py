"""Counting flow records, beside pyarrow's time only to parse them."""

import csv as standard_csv
import json
import tempfile
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from harness import in_fresh_process, main, say, timed
from pyarrow import csv

from jaxnet.io.account import Account
from jaxnet.io.files.writing import write_csv
from jaxnet.io.formats import registry
from jaxnet.io.reading import Reader
from jaxnet.io.settings import Settings
from jaxnet.io.sources import tables

HEADER = "StartTime,Dur,Proto,SrcAddr,Sport,Dir,DstAddr,Dport,State,sTos,dTos,TotPkts,TotBytes,SrcBytes,Label"
NEEDED = ["StartTime", "Proto", "SrcAddr", "DstAddr"]  # the protocol marks the rows that are no flows
RUNS = 3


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
    """On every core, and leaving the cells as bytes, which is quicker than finding their types."""
    options = csv.ConvertOptions(include_columns=NEEDED, column_types=dict.fromkeys(NEEDED, pa.binary()))
    return timed(csv.read_csv, path, convert_options=options)[1]


def flows() -> None:
    """One and ten million records, counted by the hour, beside pyarrow's parse of the same columns; best of three."""
    results = []
    with tempfile.TemporaryDirectory() as folder:
        for rows in (1_000_000, 10_000_000):
            write_flows(path := Path(folder) / "flows.binetflow", rows)
            runs = [[in_fresh_process(job, path) for job in (count, parse)] for _ in range(RUNS)]
            (ours, peak), (theirs, _) = map(min, zip(*runs, strict=True))
            say(
                f"{rows:,} records: counted in {ours:.2f} s and {peak:.0f} MB; "
                f"pyarrow parses in {theirs:.2f} s; ratio {ours / theirs:.2f}"
            )
            results.append((ours, peak))
    time_ratio, memory_ratio = np.divide(results[1], results[0])
    say(f"ten times the rows: {time_ratio:.1f} times the time, {memory_ratio:.2f} times the memory")


def split_by_jaxnet(path: Path) -> int:
    """The rows that are handed on or counted as dropped, as each splitter here returns."""
    account = Account()
    recogniser = registry.recogniser(lambda header: registry.recognise(header, Settings()))
    return sum(batch.n_rows for batch in tables.batches(path, recogniser, account)) + account.read


def split_by_arrow(path: Path) -> int:
    skipped = []

    def skip(row: csv.InvalidRow) -> str:
        skipped.append(row.number)
        return "skip"

    reader = csv.open_csv(
        path,
        parse_options=csv.ParseOptions(newlines_in_values=True, invalid_row_handler=skip),
        convert_options=csv.ConvertOptions(include_columns=NEEDED, column_types=dict.fromkeys(NEEDED, pa.binary())),
    )
    return sum(batch.num_rows for batch in reader) + len(skipped)


def split_by_pandas(path: Path) -> int:
    return sum(map(len, pd.read_csv(path, usecols=NEEDED, dtype=str, chunksize=100_000)))


def split_by_csv(path: Path) -> int:
    standard_csv.field_size_limit(1 << 30)
    with open(path, newline="") as file:
        return sum(1 for _ in standard_csv.reader(file)) - 1


def split_by_json(path: Path) -> int:
    return len(json.loads(path.read_bytes()))


def compare(splitters: dict[str, Callable[[Path], int]], whole: Path, damaged: Path) -> None:
    for name, split in splitters.items():
        seconds = min(timed(split, whole)[1] for _ in range(RUNS))
        try:
            outcome = f"{split(damaged):,} rows accounted for"
        except ValueError as error:
            outcome = type(error).__name__
        say(f"{name}: {seconds:.2f} s; damaged: {outcome}")


def splitting() -> None:
    """Text to columns, by jaxnet and by libraries alone: the time, and what becomes of a damaged file's rows."""
    with tempfile.TemporaryDirectory() as folder:
        whole, damaged = Path(folder) / "whole", Path(folder) / "damaged"
        write_flows(whole, 500_000)
        lines = whole.read_bytes().splitlines(keepends=True)
        for at in (1000, 1500):
            lines[at] = lines[at].replace(b"flow=", b'"flow=')
        damaged.write_bytes(b"".join(lines))
        say("CSV of 500,000 rows; damaged by two stray quotes")
        libraries = {"pyarrow's stream": split_by_arrow, "pandas": split_by_pandas, "Python's csv": split_by_csv}
        compare({"jaxnet": split_by_jaxnet, **libraries}, whole, damaged)

        array = pd.read_csv(whole, nrows=100_000).to_json(orient="records", indent=1)
        whole.write_text(array)
        damaged.write_text(array[:-100])
        say("JSON array of 100,000 records; damaged by a cut in the last")
        compare({"jaxnet, with msgspec and pyarrow": split_by_jaxnet, "Python's json": split_by_json}, whole, damaged)


if __name__ == "__main__":
    main(__doc__, flows, splitting)
