import csv
import io
import json

import pytest
from helpers import rows
from reading_cases import ANSWER, PLAIN, Command


@pytest.mark.parametrize(
    "content",
    [
        PLAIN.encode("cp1252"),
        PLAIN.replace("ü", "u\u0308", 1),
        "B,Origin,Time,ZÜRICH\n1204,Zürich,2024-03-13 08:00,\n,b,2024-03-02 09:00,2.5\n",
        PLAIN.replace(",", ";").replace("2.5", "2,5").replace("1204", "1.204"),
        PLAIN.replace(",", "\t"),
        PLAIN.replace(",", " , ").replace("time", " TIME"),
        "Traffic report, March\n,,,\n\n" + PLAIN.replace("\n2024-03-02", "\n,,,\n\n2024-03-02"),
        "sep=;\n" + PLAIN.replace(",", ";"),
        PLAIN.replace("1204", '"1,204"'),
        PLAIN.replace("\n2024-03-02", "\ntime,source,destination,count\n2024-03-02"),
        *(
            PLAIN.replace("2024-03-13 08:05:00", one).replace("2024-03-02 09:00:00", other)
            for one, other in [
                ("13/03/2024 08:05", "02/03/2024 09:00"),
                ("3/13/24 8:05 AM", "3/2/24 9:00 AM"),
                ("13.03.2024 08:05:00", "2.3.2024 9:00"),
                ("13-Mar-2024 08:05", '"March 2, 2024 9:00 am"'),
                ("20240313T080500", "2024/3/2 9:00"),
                ("2024-03-13T09:05:00+0100", "2024-03-02 09:00:00 UTC"),
                ("1710317100", "1709370000000"),
                ("45364.33680556", "45353.375"),
            ]
        ),
        "\n".join(json.dumps(row) for row in csv.DictReader(io.StringIO(PLAIN))),
        json.dumps(list(csv.DictReader(io.StringIO(PLAIN))), indent=2),
    ],
)
def test_a_plain_table_however_it_is_spelled(convert: Command, content: str | bytes) -> None:
    done = convert(content)
    assert rows(done.out) == ANSWER, done.err
    assert "2 read, 2 kept, 0 dropped" in done.err or "4 read, 2 kept, 2 dropped (2 self-loop)" in done.err


@pytest.mark.parametrize(
    ("content", "flags"),
    [
        (PLAIN.replace("2024-03-13", "01/03/2024").replace("2024-03-02", "02/03/2024"), ["--dayfirst"]),
        (PLAIN.replace(",", ";").replace("1204", "1.204").replace("2.5", "2"), ["--decimal", ","]),
        (PLAIN.replace("Zürich", "Москва").encode("cp1251"), ["--encoding", "cp1251"]),
        (PLAIN.replace("source", "client"), ["--source", "client"]),
    ],
)
def test_an_ambiguous_file_names_the_flag_that_settles_it(
    convert: Command, content: str | bytes, flags: list[str]
) -> None:
    refused = convert(content)
    assert refused.status == 2 and flags[0] in refused.err and "input" in refused.err
    assert 1204 in [row[-1] for row in rows(convert(content, *flags).out)]
