"""Names stay as they are and do no harm, and a run that cannot finish says so and cleans up."""

import os
import signal
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path
from xml.etree import ElementTree

import pandas as pd
import pytest

from skmultitest._cli import main, pvalues

pytestmark = pytest.mark.slow

LIKE_PARAMETERS = ["n_tests", "my pi0_estimator", "method='exact'", "x (column= in Python)"]


@pytest.mark.parametrize("name", LIKE_PARAMETERS)
def test_names_that_look_like_parameters_stay_as_typed(command, name):
    pd.DataFrame({name: [name] * 2, "p": [0.01, 0.9]}).to_csv(f"{name}.csv", index=False)
    assert repr(name) in command.error(f"{name}.csv", "--column", "absent")
    assert repr(name) in command.error(f"{name}.csv", "--by", name, "--n-tests", 1)
    assert f"{name} 2 0" in command.text(f"{name}.csv", "--by", name)
    assert f"{name}.txt: No such" in command.error(f"{name}.txt")


def test_control_characters_reach_neither_the_terminal_nor_the_figure(command, capsys):
    name = "a\x1b[2J\x07\x9b\u202e\ufffe$^$"
    pd.DataFrame({name: [f"{name}\r\n!"] * 2, f"{name} pvalue": [0.01, 0.9]}).to_parquet("in\x1b")
    for options in (
        ["--by", name, "--plot", "p\x1b.svg"],
        ["--by", "x"],
        [],
        ["--json"],
        ["-\x1b"],
    ):
        with suppress(SystemExit):
            main(["in\x1b", *options])
        said = "".join(capsys.readouterr())
        assert said.replace("\n", "").isprintable()
        assert "\\x1b" in said or "\\u001b" in said
    ElementTree.parse("p\x1b.svg")


@pytest.mark.skipif(os.name != "posix", reason="needs signals")
def test_sigterm_removes_the_partial_output_and_the_copy_of_standard_input(tmp_path):
    python = [sys.executable, "-m", "skmultitest", "-", "--output", tmp_path / "out.xlsx"]
    environment = {**os.environ, "TMPDIR": str(tmp_path)}
    pipes = dict.fromkeys(("stdin", "stderr"), subprocess.PIPE)
    with subprocess.Popen(python, env=environment, **pipes) as process:
        process.stdin.write(b"p\n" + b"0.25\n0.75\n" * 400_000)
        process.stdin.close()
        while not list(tmp_path.glob(".*.partial")):
            assert process.poll() is None
            time.sleep(0.005)
        assert len(os.listdir(tmp_path)) > 1
        process.terminate()
        assert (process.wait(), process.stderr.read()) == (128 + signal.SIGTERM, b"")
    assert os.listdir(tmp_path) == []


def test_cluster_without_workers_is_reported(command, capsys, monkeypatch):
    from distributed import LocalCluster

    monkeypatch.setattr(pvalues, "_WORKER_SECONDS", 0.2)
    pd.DataFrame({"p": [0.01, 0.9]}).to_parquet("p.parquet")
    with LocalCluster(
        n_workers=0, processes=False, protocol="tcp", host="127.0.0.1", dashboard_address=None
    ) as empty:
        assert main(["p.parquet", "--scheduler", empty.scheduler_address]) == 1
    said = capsys.readouterr().err
    assert "has no workers. Waiting" in said
    assert "has no workers. Start some" in said


def test_the_command_has_one_door_to_io():
    sources = (file.read_text("utf-8") for file in Path(pvalues.__file__).parent.glob("*.py"))
    imports = {
        line.split()[1] for text in sources for line in text.splitlines() if "test.io" in line
    }
    assert imports == {"skmultitest.io._command"}
