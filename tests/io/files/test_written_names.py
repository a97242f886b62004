import json

from helpers import rows
from reading_cases import Command

import jaxnet


def test_awkward_names_stay_text_and_come_back(convert: Command) -> None:
    names = ["=1+1", "-a", "'x", 'a,"b"', "two\nlines", "\x1b[31mred", "NA"]
    written = convert(
        "".join(json.dumps({"when": "2024-01-01", "source": name, "destination": "z"}) + "\n" for name in names),
        "--time",
        "when",
    ).out
    assert not any(row[1][0] in "=+-@" for row in rows(written))
    assert convert(written).out == written
    assert sorted(jaxnet.read("input", "1h").nodes, key=str) == sorted([*names, "z"])
