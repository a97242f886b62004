"""Inputs that several folders of tests share."""

from collections.abc import Callable
from types import SimpleNamespace
from typing import TypeAlias

from helpers import SAMPLES

# Runs the command line, and gives its `status`, `out` and `err`.
Command: TypeAlias = Callable[..., SimpleNamespace]


CASES = SAMPLES.parent / "cases"
PLAIN = "time,source,destination,count\n2024-03-13 08:05:00,Zürich,b,1204\n2024-03-02 09:00:00,b,Zürich,2.5\n"
ANSWER = [["2024-03-02T09:00:00", "b", "Zürich", 2.5], ["2024-03-13T08:00:00", "Zürich", "b", 1204]]
ZEEK = "#separator \\x09\n#path\tconn\n#fields\tts\tid.orig_h\tid.resp_h\tconn_state\n"


def sample(name: str) -> bytes:
    return (SAMPLES / name).read_bytes()
