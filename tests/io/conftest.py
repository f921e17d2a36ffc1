import pytest

from skmultitest.io import read_pvalues
from skmultitest.io._formats import source as _source


@pytest.fixture
def read(tmp_path):
    """Read p-values from the given text or bytes."""

    def read(content, column=None):
        path = tmp_path / "table"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_pvalues(path, column)

    return read


@pytest.fixture(params=[_source.BLOCK_BYTES, 16], ids=["one block", "many blocks"])
def any_block_size(request, monkeypatch):
    monkeypatch.setattr(_source, "BLOCK_BYTES", request.param)
