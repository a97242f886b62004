"""What import-linter and ruff cannot see of the layout."""

import ast
from collections import Counter
from pathlib import Path

ROOT = Path(__file__).parents[1]
MODULES = sorted(ROOT.glob("jaxnet/**/*.py"))
MOST_MODULES_IN_A_FOLDER = 12


def test_no_folder_holds_much_more_than_ten_modules():
    sizes = Counter(path.parent for path in MODULES if not path.name.startswith("__"))
    assert sizes
    assert [folder for folder, size in sizes.items() if size > MOST_MODULES_IN_A_FOLDER] == []


def test_no_module_imports_a_private_name():
    private = [
        f"{path.relative_to(ROOT)}: {node.module}.{alias.name}"
        for path in [*MODULES, *ROOT.glob("bench/*.py")]
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8")))
        if isinstance(node, ast.ImportFrom)
        for alias in node.names
        if alias.name.startswith("_") and not alias.name.endswith("__")
    ]
    assert private == []
