"""What the scripts that record release e4b5c69 share with the tests that hold later code to it."""

import hashlib
import io
import json
import sys
from contextlib import redirect_stderr, redirect_stdout
from pathlib import Path
from types import SimpleNamespace
from unittest.mock import patch

import jaxnet
from jaxnet.cli.main import run

RECORDED = Path(__file__).resolve().parent / "recorded"
# SHA-256 of the release's Python files in order of their paths. Its version number does not tell it from later commits.
SOURCE_DIGEST = "bf6f9c96f0b1118f28aa671b579619c7539705b0915672afaeeaeef889490759"


def require_release():
    """The release's folder. Stops the script if any other jaxnet was imported."""
    package = Path(jaxnet.__file__).parent
    digest = hashlib.sha256()
    for path in sorted(package.rglob("*.py")):
        digest.update(path.read_text(encoding="utf-8").encode())
    if digest.hexdigest() != SOURCE_DIGEST:
        sys.exit(f"{package} is not release e4b5c69. Unpack that commit and put it on PYTHONPATH.")
    return package.parent


def command(*words):
    """Run the command line in this process, as the `cli` fixture does for tests."""
    out = io.TextIOWrapper(io.BytesIO(), encoding="utf-8", write_through=True)
    err = io.StringIO()
    status = 0
    with patch.object(sys, "argv", ["jaxnet", *map(str, words)]), redirect_stdout(out), redirect_stderr(err):
        try:
            run()
        except SystemExit as stop:
            status = stop.code or 0
    return SimpleNamespace(status=status, out=out.buffer.getvalue().decode(), err=err.getvalue())


def read_json(path):
    return json.loads(path.read_text(encoding="utf-8"))


def write_json(path, value):
    path.write_text(_laid_out(value, indent="") + "\n", encoding="utf-8")


def _laid_out(value, indent):
    """JSON with a line for each entry, but with flat lists and the items of other lists kept on one line."""
    inner = indent + "  "
    if isinstance(value, dict) and value:
        lines = [f"{inner}{json.dumps(name)}: {_laid_out(entry, inner)}" for name, entry in value.items()]
        return "{\n" + ",\n".join(lines) + f"\n{indent}}}"
    if isinstance(value, list) and any(isinstance(entry, dict | list) for entry in value):
        return "[\n" + ",\n".join(inner + json.dumps(entry) for entry in value) + f"\n{indent}]"
    return json.dumps(value, allow_nan=False)
