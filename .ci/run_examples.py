"""Run each page's `bash` and `python` blocks in order, in a folder of its own, and execute the notebooks.

Blocks marked `sh` install things, need other machines or data, or take many minutes; they are not run.
"""

import re
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import nbformat
from nbclient import NotebookClient

ROOT = Path(__file__).resolve().parent.parent


def run(page: Path) -> None:
    with tempfile.TemporaryDirectory() as folder:
        if page.suffix == ".ipynb":
            NotebookClient(nbformat.read(page, 4), timeout=900, resources={"metadata": {"path": folder}}).execute()
        else:
            (Path(folder) / "tests").symlink_to(ROOT / "tests")
            blocks = re.findall(r"^```(bash|python)\n(.*?)^```", page.read_text(), re.MULTILINE | re.DOTALL)
            for language, command in (("bash", ["bash", "-euo", "pipefail", "-c"]), ("python", [sys.executable, "-c"])):
                script = "\n".join(code for kind, code in blocks if kind == language)
                done = subprocess.run([*command, script], cwd=folder, capture_output=True, text=True)
                if done.returncode:
                    raise RuntimeError(f"{page}: a {language} block failed\n{done.stderr[-3000:]}")
    print("ran", page.relative_to(ROOT), flush=True)


if __name__ == "__main__":
    pages = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md")), *sorted(ROOT.glob("notebooks/*.ipynb"))]
    with ThreadPoolExecutor(2) as pool:
        list(pool.map(run, pages))
