from pathlib import Path
from types import SimpleNamespace

import pytest
from helpers import SAMPLES
from reading_cases import Command


@pytest.fixture
def convert(cli: Command) -> Command:
    def call(content: str | bytes, *flags: str, command: str = "counts") -> SimpleNamespace:
        Path("input").write_bytes(content.encode() if isinstance(content, str) else content)
        return cli(
            command, "input", "--bin", "1h", *(SAMPLES / flag if flag.endswith("geojson") else flag for flag in flags)
        )

    return call
