"""Run every Python example of the README and the manual. A page's examples share their names."""

import ast
import inspect
import io
import re
import runpy
from collections import defaultdict
from pathlib import Path

import pytest
import sklearn

import skmultitest

pytestmark = pytest.mark.slow

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


def examples(page):
    return re.findall(r"^```python\n(.*?)^```", page.read_text(encoding="utf-8"), re.M | re.S)


def broken_promises(file):
    """Run a script. A comment after `print(...)` is a line that this very call must print."""
    printed = defaultdict(list)

    def record(*values, **options):
        print(*values, **options | {"file": (text := io.StringIO())})
        printed[inspect.currentframe().f_back.f_lineno] += text.getvalue().splitlines()

    with sklearn.config_context():
        runpy.run_path(str(file), {"print": record}, run_name="__main__")
    script = file.read_text(encoding="utf-8")
    broken = []
    for call in ast.walk(ast.parse(script)):
        if isinstance(call, ast.Call) and getattr(call.func, "id", None) == "print":
            rest = script.splitlines()[call.end_lineno - 1].encode()[call.end_col_offset :].decode()
            if rest.startswith("  # ") and rest[4:] not in printed[call.lineno]:
                broken.append((rest[4:], printed[call.lineno]))
    return broken


def test_a_promise_is_not_kept_by_another_print(tmp_path):
    (file := tmp_path / "examples.py").write_text("print(1)  # 2\nprint(\n    2\n)  # 2\n")
    assert broken_promises(file) == [("2", ["1"])]


@pytest.mark.filterwarnings("ignore::skmultitest.MultipleTestingWarning")
@pytest.mark.parametrize(
    "page",
    [page for page in PAGES if examples(page)],
    ids=lambda page: page.relative_to(ROOT).as_posix(),
)
def test_the_examples_run_and_print_what_they_say(page, tmp_path, request, monkeypatch):
    script = "\n".join(examples(page))
    if "fetch_hedenfalk" in script:
        home = request.getfixturevalue("data_file")("Hedenfalk.txt.gz").parent
        monkeypatch.setenv("SKMULTITEST_DATA", str(home))
    monkeypatch.chdir(tmp_path)
    (file := tmp_path / "examples.py").write_text(script, encoding="utf-8")
    assert broken_promises(file) == []


def test_the_reference_lists_every_public_name():
    reference = (ROOT / "docs" / "api.md").read_text(encoding="utf-8")
    modules = [
        skmultitest,
        skmultitest.datasets,
        skmultitest.io,
        skmultitest.metrics,
        skmultitest.plotting,
        skmultitest.scores,
        skmultitest.testing,
    ]
    names = [name for module in modules for name in module.__all__]
    assert [
        name for name in names if not re.search(rf"auto\w+:: [\w.]*\b{name}$", reference, re.M)
    ] == []
