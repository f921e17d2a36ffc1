import io
import zipfile

import pytest

from skmultitest.io import read_pvalues
from skmultitest.io._bytes import streams
from tests.io.tables import open_table


@pytest.fixture
def read(tmp_path):
    """Read p-values from the given text or bytes."""

    def read(content, column=None):
        path = tmp_path / "table"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_pvalues(path, column)

    return read


@pytest.fixture(params=[streams.BLOCK_BYTES, 16], ids=["one block", "many blocks"])
def any_block_size(request, monkeypatch):
    monkeypatch.setattr(streams, "BLOCK_BYTES", request.param)


@pytest.fixture
def saved(tmp_path):
    """Write the given text or bytes to a file whose name tells nothing."""

    def saved(content):
        path = tmp_path / "saved"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return saved


@pytest.fixture
def cells():
    """Return a file's labels, and then the cells of each row."""

    def cells(path, sheet=None, member=None):
        with open_table(path, sheet, member) as table:
            return [table.labels, *(row.cells for row in table.rows())]

    return cells


@pytest.fixture
def zipped():
    """Return the bytes of a zip archive with the given members."""

    def zipped(members, method=zipfile.ZIP_DEFLATED):
        file = io.BytesIO()
        with zipfile.ZipFile(file, "w", method) as archive:
            for name, content in members.items():
                archive.writestr(name, content)
        return file.getvalue()

    return zipped
