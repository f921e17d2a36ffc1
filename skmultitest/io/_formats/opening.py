"""Tell a file's format from its first bytes, and open the table in it."""

import os
import sys
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import IO

from skmultitest.io._formats import limits
from skmultitest.io._formats.excel import Workbook
from skmultitest.io._formats.parquet import ParquetTable
from skmultitest.io._formats.table import Table
from skmultitest.io._formats.text import TextTable

STANDARD_INPUT = "-"

_UNSUPPORTED = {
    b"\xd0\xcf\x11\xe0": "an old xls workbook, or one with a password. Save it as xlsx or csv",
    b"\x28\xb5\x2f\xfd": "compressed with Zstandard. Unpack it first",
    b"%PDF-": "a PDF. Save its table as csv",
    b"\x89HDF": "in HDF5. Export its table as csv or Parquet",
    b"ARROW1": "in Feather format. Save it as Parquet",
}


class Document:
    """An open file: one table, or the sheets of a workbook."""

    def __init__(self, path: Path):
        self._path = path
        self._start = b""
        if not path.is_dir():
            with path.open("rb") as file:
                self._start = file.read(8)
        for mark, what in _UNSUPPORTED.items():
            if self._start.startswith(mark):
                raise ValueError(f"The file is {what}.")
        self._book = Workbook(path) if self._start.startswith(b"PK\x03\x04") else None
        self.sheets = self._book.sheets if self._book else []

    def table(self, column: str | None = None, sheet: str | None = None) -> Table:
        """Return the table; `column` helps to find its header and its sheet."""
        if self._book:
            return self._book.table(column, sheet)
        if sheet is not None:
            raise ValueError(
                "A sheet was named, but the file is no xlsx workbook or the like. Omit it."
            )
        if self._path.is_dir() or self._start.startswith(b"PAR1\x15"):
            return ParquetTable(self._path)
        return TextTable(self._path, column)

    def tables(self, column: str | None = None) -> Iterator[Table]:
        """Yield the only table, or that of each sheet that has one with numbers."""
        return self._book.tables(column) if self._book else iter([self.table(column)])


@contextmanager
def open_document(path: str | os.PathLike[str], member: str | None = None) -> Iterator[Document]:
    """Open a file, or a member of an archive. Its tables can be read until the block ends."""
    with ExitStack() as stack:
        file = Path(path).expanduser()
        if path == STANDARD_INPUT:
            file = stack.enter_context(_spooled(sys.stdin.buffer))
        elif not (file.is_file() or file.is_dir()):
            file = stack.enter_context(_spooled(stack.enter_context(file.open("rb"))))
        if member is not None:
            raise ValueError("A member was named, but the file is no zip archive. Leave it out.")
        yield Document(file)


@contextmanager
def open_table(
    path: str | os.PathLike[str], column: str | None, sheet: str | None, member: str | None = None
) -> Iterator[Table]:
    with open_document(path, member) as document:
        yield document.table(column, sheet)


@contextmanager
def _spooled(stream: IO[bytes]) -> Iterator[Path]:
    """Copy a pipe to a temporary file, as a table is read more than once."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "input")
        with path.open("wb") as file:
            unbroken = 0
            while chunk := stream.read(limits.MIB):
                file.write(chunk)
                limits.check_unpacked(file.tell(), file.tell(), limits.TEXT_BYTES)
                unbroken = 0 if b"\n" in chunk or b"\r" in chunk else unbroken + len(chunk)
                if unbroken > limits.LINE_BYTES:
                    break  # the reader refuses what has come so far, whatever its format
        yield path
