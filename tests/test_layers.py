"""Imports go one way, as docs/architecture.md says."""

import ast
import subprocess
import sys
from pathlib import Path

import pytest

import skmultitest

PACKAGE = Path(skmultitest.__file__).parent
LAYERS = [
    "_shared",
    "_family",
    "_inputs",
    "_rules _pi0",
    "_controllers",
    "_selection _diagnose _tools datasets metrics scores",
    "io plotting",
    "_cli __main__",
]
HEIGHT = {name: height for height, names in enumerate(LAYERS) for name in names.split()}
SOURCES = [file for file in sorted(PACKAGE.rglob("*.py")) if file != PACKAGE / "__init__.py"]


def imports(file):
    for node in ast.walk(ast.parse(file.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from ([*node.module.split("."), alias.name] for alias in node.names)


@pytest.mark.parametrize("file", SOURCES, ids=lambda file: file.relative_to(PACKAGE).as_posix())
def test_a_module_imports_only_from_its_layer_or_below(file):
    own = file.relative_to(PACKAGE).parts[0].removesuffix(".py")
    for library, *path in imports(file):
        if library == "skmultitest":
            is_export = not path or path[0] not in HEIGHT
            assert HEIGHT["_selection" if is_export else path[0]] <= HEIGHT[own], path
        else:
            assert not any(part.startswith("_") for part in path), "private API"
        if own in ("_rules", "_pi0", "_controllers"):
            assert library != "dask"
        if own in ("_rules", "_pi0"):
            assert library != "pandas"


def test_the_core_loads_no_extra():
    script = (
        "import sys, skmultitest; from skmultitest import *; skmultitest.plotting, skmultitest.io;"
        "NSEController().fit([0.01, 0.9]);"
        "print({'dask', 'matplotlib', 'openpyxl', 'statsmodels'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "set()"
