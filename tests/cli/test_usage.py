"""Starting the command, and what it says when it cannot go on."""

import json
import subprocess
import sys
from pathlib import Path

import pytest

from skmultitest import __version__
from skmultitest._shared import runtime as _progress


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("", "FILE of p-values or --demo"),
        ("p.txt --demo", "either"),
        ("absent.csv", "absent.csv: No such file"),
        (".", "folder"),
        ("p.txt --alpha 5", "between 0 and 1"),
        ("p.txt --gamma nan", "between 0 and 1"),
        ("p.txt --n-tests 2.5", "whole number"),
        ("p.txt --pi0 guess", "--pi0"),
        ("p.txt --n-tests 1e30", "number of tests"),
        ("p.txt --method best", "invalid choice"),
        ("p.txt --method holm --gamma 0.1", "--gamma does not apply to --method holm"),
        ("p.txt --method by --pi0 storey", "--pi0 does not apply"),
        ("p.txt --method sgof --gamma grid", "grid"),
        ("p.txt --method exact --pi0 dalmasso", "exact"),
        ("p.txt --by tissue", "no column 'tissue'"),
        ("p.txt --by p", "holds the p-values"),
        ("p.txt --sheet S1", "no workbook"),
        ("p.txt --output out.doc", "must end in"),
        ("p.txt --output absent/out.csv", "no folder absent"),
        ("p.txt --plot plot.doc", "must end in"),
        ("p.txt --scheduler threads", "Parquet"),
        ("p.txt --scheduler threads --compare", "--compare cannot be used"),
        ("p.txt --scale t", "needs --df"),
        ("p.txt --df 3", "needs --scale t"),
        ("p.txt --scale t --df 0", "positive number"),
        ("p.txt --member a.csv", "no zip archive"),
        ("p.txt --correlation 17", "from 0 to 1"),
        ("p.txt --correlation 0,2", "from 0 to 1"),
        ("p.txt --correlation absent.csv", "absent.csv: No such file"),
        ("p.txt --correlation p.txt", "for the data matrix"),
        ("p.txt --method correlated", "needs --correlation"),
        ("p.txt --method bh --correlation 0.2", "or use --method correlated or stratified-nse"),
        ("p.txt --correlation 0.2 --gamma grid", "A grid"),
        ("p.txt --correlation 0.2 --pi0 0.5", "--pi0 does not apply"),
        ("p.txt --inflation 0.9", "at least 1"),
        ("p.txt --xi 0.1", "use --method fdx or post-hoc"),
        ("p.txt --sets a.gmt", "needs --id"),
        ("p.txt --id p", "needs --sets"),
        ("p.txt --sets-output s.csv", "needs --sets"),
        ("p.txt --sets a.gmt --id p --method bh", "use --method post-hoc"),
        ("p.txt --sets a.gmt --id p --output s.csv --sets-output s.csv", "same file"),
        ("- --correlation -", "Only one file"),
        ("p.txt --weights p", "use --method bh or by or bonferroni or holm"),
        ("p.txt --method bh --weights w", "no column 'w'"),
        ("p.txt --method bh --weights w --matrix", "--weights cannot be used with --matrix"),
        ("p.txt --method ihw", "needs --covariate"),
        ("p.txt --method stratified-nse --covariate p --correlation x.csv", "as a number"),
        ("p.txt --method grouped-fdr", "needs --by"),
        ("--demo --output out.csv", "--output cannot be used"),
        ("--demo p.txt", "either"),
        ("*.tsv", "*.tsv: No such file"),
        ("p.txt --samples s.csv", "--samples is for a study of a data matrix, which needs --test"),
        ("--demo --report r.html", "needs --demo study"),
        ("--test a", "FILE of a data matrix"),
        ("p.txt --test a --method bh", "--method is for a table of p-values"),
        ("p.txt --test a --correlation 0", "--correlation is for a table of p-values"),
        ("p.txt s.csv --test a", "goes after --samples"),
        ("p.txt --test a --sheet x --sheet y", "give --sheet once"),
        ("p.txt --test a --gamma grid", "not a grid"),
        ("p.txt --test a --report r.pdf", "must end in .html"),
        ("x.csv --test a --samples p.txt --output p.txt", "would change the input"),
        ("--demo study --adjust batch", "--adjust cannot be used with --demo"),
    ],
)
def test_error_is_one_line_with_its_cause(command, arguments, cause):
    Path("p.txt").write_text("p\n0.01\n0.9\n")
    assert cause in command.error(*arguments.split())


def test_missing_extra_is_named_before_any_reading(command, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    assert 'pip install ".[plot]"' in command.error("absent.csv", "--plot", "plot.png")


def test_wildcards_that_the_shell_left_are_expanded(command):
    Path("run [1]").mkdir()
    for name in ("b.csv", "a.csv", "[ab].csv", "run [1]/c.csv", "run [1]/d.csv"):
        Path(name).write_text("p\n0.01\n0.9\n")
    assert list(command.json("?.csv", "a.csv")["groups"]) == ["a.csv", "b.csv"]
    assert list(command.json("[a-c].csv")["groups"]) == ["a.csv", "b.csv"]
    assert [Path(name).name for name in command.json("run [1]/*")["groups"]] == ["c.csv", "d.csv"]
    assert "File: [ab].csv" in command.text("[ab].csv")
    assert "would change the input" in command.error("*.csv", "--output", "b.csv")
    assert "matches 2 files" in command.error("a.csv", "--correlation", "?.csv")


def test_version(command):
    assert command.text("--version") == f"skmultitest {__version__}"


def test_help_imports_no_heavy_library():
    python = [sys.executable, "-X", "importtime", "-m", "skmultitest", "--help"]
    done = subprocess.run(python, capture_output=True, text=True, check=True)
    assert "--column" in done.stdout
    assert not [name for name in ("numpy", "pandas", "sklearn") if name in done.stderr]


@pytest.mark.slow
def test_standard_input(inputs, tmp_path):
    python = [sys.executable, "-m", "skmultitest", "-", "--json", "--output", tmp_path / "out.csv"]
    content = (inputs / "csv2_windows.csv").read_bytes()
    done = subprocess.run(python, input=content, capture_output=True, check=True)
    assert (json.loads(done.stdout)["n_tests"], done.stderr) == (12, b"")
    assert len((tmp_path / "out.csv").read_bytes().splitlines()) == 13


def test_progress_shows_in_a_terminal(inputs, capsys, monkeypatch):
    from skmultitest._cli import main

    monkeypatch.setattr(_progress, "_QUIET_SECONDS", 0)
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    assert main([str(inputs / "deseq2.csv")]) == 0
    assert "Reading" in capsys.readouterr().err
