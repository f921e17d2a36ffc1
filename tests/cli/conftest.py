import json
from pathlib import Path

import pytest

from skmultitest._cli import main


class Command:
    """Runs the command in this process, in an empty folder."""

    def __init__(self, capsys):
        self._capsys = capsys

    def _run(self, arguments):
        try:
            status = main(list(map(str, arguments)))
        except SystemExit as stop:
            status = stop.code
        return status, *self._capsys.readouterr()

    def _succeed(self, arguments):
        status, out, err = self._run(arguments)
        assert (status, err) == (0, "")
        return out

    def text(self, *arguments):
        return " ".join(self._succeed(arguments).split())

    def json(self, *arguments):
        return json.loads(self._succeed([*arguments, "--json"]), parse_constant=pytest.fail)

    def error(self, *arguments):
        status, out, err = self._run(arguments)
        assert status != 0
        assert out == ""
        (message,) = err.splitlines()
        assert message.startswith("skmultitest: error: ")
        assert "Unexpected" not in message
        return message


@pytest.fixture
def command(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return Command(capsys)


@pytest.fixture
def inputs():
    return Path(__file__).parents[1] / "data" / "inputs"
