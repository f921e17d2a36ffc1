"""Tell a file's format from its first bytes, and open the table in it."""

import os
import sys
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import IO

from skmultitest.io._formats import limits
from skmultitest.io._formats.excel import open_sheet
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


@contextmanager
def open_table(
    path: str | os.PathLike[str], column: str | None, sheet: str | None
) -> Iterator[Table]:
    """Open the table; `column` helps to find its header and its sheet."""
    with ExitStack() as stack:
        file = Path(path).expanduser()
        if path == STANDARD_INPUT:
            file = stack.enter_context(_spooled(sys.stdin.buffer))
        elif not (file.is_file() or file.is_dir()):
            file = stack.enter_context(_spooled(stack.enter_context(file.open("rb"))))
        yield _table_in(file, column, sheet)


def _table_in(path: Path, column: str | None, sheet: str | None) -> Table:
    start = b""
    if not path.is_dir():
        with path.open("rb") as file:
            start = file.read(8)
    for mark, what in _UNSUPPORTED.items():
        if start.startswith(mark):
            raise ValueError(f"The file is {what}.")
    if start.startswith(b"PK\x03\x04"):
        return open_sheet(path, sheet, column)
    if sheet is not None:
        raise ValueError("A sheet was named, but the file is no xlsx workbook. Leave it out.")
    if path.is_dir() or start.startswith(b"PAR1\x15"):
        return ParquetTable(path)
    return TextTable(path, column)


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
