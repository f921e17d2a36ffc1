"""Run every Python example of the README and the manual. A page's examples share their names."""

import re
import runpy
from pathlib import Path

import pytest
import sklearn

import skmultitest

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def examples(page):
    return re.findall(r"^```python\n(.*?)^```", page.read_text(encoding="utf-8"), re.M | re.S)


@pytest.mark.filterwarnings("ignore::skmultitest.MultipleTestingWarning")
@pytest.mark.parametrize(
    "page", [page for page in PAGES if examples(page)], ids=lambda page: page.name
)
def test_the_examples_run_and_print_what_they_say(page, tmp_path, request, monkeypatch, capsys):
    """A comment after `print(...)` is the line that it must print."""
    script = "\n".join(examples(page))
    if "fetch_hedenfalk" in script:
        home = request.getfixturevalue("data_file")("Hedenfalk.txt.gz").parent
        monkeypatch.setenv("SKMULTITEST_DATA", str(home))
    monkeypatch.chdir(tmp_path)
    (file := tmp_path / "examples.py").write_text(script, encoding="utf-8")
    with sklearn.config_context():
        runpy.run_path(str(file), run_name="__main__")
    printed = capsys.readouterr().out.splitlines()
    for promised in re.findall(r"^ *print\(.*\)  # (.*)$", script, re.M):
        assert promised in printed


def test_the_reference_lists_every_public_name():
    reference = (ROOT / "docs" / "api.md").read_text(encoding="utf-8")
    modules = [
        skmultitest,
        skmultitest.datasets,
        skmultitest.io,
        skmultitest.metrics,
        skmultitest.plotting,
        skmultitest.scores,
    ]
    names = [name for module in modules for name in module.__all__]
    assert [
        name for name in names if not re.search(rf"auto\w+:: [\w.]*\b{name}$", reference, re.M)
    ] == []
