import io
import os
import sys
from pathlib import Path
from types import SimpleNamespace

import pytest
from hypothesis import HealthCheck, settings

from jaxnet.cli.main import run

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, max_examples=40, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")
# The tests leave nothing in the user's cache folder. Those of the cache name a folder of their own.
os.environ["JAXNET_CACHE"] = "off"


@pytest.fixture
def data():
    if not Path(os.environ.get("JAXNET_DATA", "/nonexistent")).is_dir():
        pytest.skip("needs the real data sets: set JAXNET_DATA to their folder")
    return Path(os.environ["JAXNET_DATA"])


@pytest.fixture
def cli(monkeypatch, capfd, tmp_path):
    """Run the command line in this process, in an empty folder."""
    monkeypatch.chdir(tmp_path)

    def call(*words, stdin=b""):
        monkeypatch.setattr(sys, "argv", ["jaxnet", *map(str, words)])
        monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(stdin)))
        with pytest.raises(SystemExit) as stop:
            run()
        out, err = capfd.readouterr()
        assert "Traceback" not in err, err
        return SimpleNamespace(status=stop.value.code or 0, out=out, err=err)

    return call
