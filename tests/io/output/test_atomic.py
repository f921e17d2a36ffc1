"""A file is written whole or not at all, and is never more open than the one it replaces."""

import os
import stat
import subprocess
import sys

import pytest

from skmultitest._shared.atomic import replacing

pytestmark = pytest.mark.skipif(os.name != "posix", reason="needs POSIX rights and limits")

# A limit on the size of files fails a write as a full disk does: early, late, and on closing.
FULL_DISK = """
import gc, resource, signal
from pathlib import Path
import numpy as np, pandas as pd
from skmultitest.io._output.writing import write_frame

signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
_, most = resource.getrlimit(resource.RLIMIT_FSIZE)
for name in ("out.csv", "out.csv.gz", "out.xlsx", "out.parquet"):
    for n_rows in (20, 1500):
        frame = pd.DataFrame({"p": np.random.default_rng(0).random(n_rows)})
        write_frame(frame, Path(name))
        size = Path(name).stat().st_size
        Path(name).write_text("old")
        for limit in (10, size // 2, size - 20):
            resource.setrlimit(resource.RLIMIT_FSIZE, (limit, most))
            try:
                write_frame(frame, Path(name))
            except OSError as error:
                print(Path(error.filename).name == name, error.strerror)
            gc.collect(1)
        resource.setrlimit(resource.RLIMIT_FSIZE, (most, most))
"""


def mode(path):
    return stat.S_IMODE(path.stat().st_mode)


@pytest.mark.parametrize("rights", [0o600, 0o640])
def test_private_file_is_private_while_it_is_written(tmp_path, rights):
    path = tmp_path / "out.csv"
    path.touch(rights)
    with replacing(path) as temporary:
        assert mode(temporary) & 0o077 == 0
        temporary.write_text("new")
    assert (mode(path), path.read_text()) == (rights, "new")


def test_a_read_only_file_is_not_replaced(tmp_path):
    path = tmp_path / "out.csv"
    path.touch(0o400)
    with pytest.raises(PermissionError, match="read-only"), replacing(path) as temporary:
        temporary.write_text("new")
    assert (mode(path), path.read_text()) == (0o400, "")


def test_new_file_has_the_usual_rights(tmp_path):
    (tmp_path / "usual").touch()
    with replacing(tmp_path / "new"):
        pass
    assert mode(tmp_path / "new") == mode(tmp_path / "usual")


def test_rights_of_a_group_never_pass_to_another(tmp_path, monkeypatch):
    path = tmp_path / "out.csv"
    path.touch(0o640)
    group = next(iter(set(os.getgroups()) - {path.stat().st_gid}), 12345)
    try:
        os.chown(path, -1, group)
    except OSError:
        pytest.skip("needs a second group")
    with replacing(path):
        pass
    assert (path.stat().st_gid, mode(path)) == (group, 0o640)

    def refuse(*_):
        raise PermissionError

    monkeypatch.setattr(os, "chown", refuse)
    with replacing(path):
        pass
    assert mode(path) == 0o600


def test_interruption_leaves_nothing(tmp_path):
    with pytest.raises(SystemExit), replacing(tmp_path / "out.csv"):
        sys.exit()
    assert os.listdir(tmp_path) == []


@pytest.mark.slow
def test_full_disk_is_one_error_in_every_format_and_nothing_at_exit(tmp_path):
    environment = os.environ | {"TMPDIR": str(tmp_path), "PYTHONDONTWRITEBYTECODE": "1"}
    run = subprocess.run(
        [sys.executable, "-c", FULL_DISK],
        cwd=tmp_path,
        env=environment,
        capture_output=True,
        text=True,
    )
    assert run.stderr == ""
    assert run.stdout.splitlines() == ["True Cannot write it (File too large)"] * 24
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"] * 4
