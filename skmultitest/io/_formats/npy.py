"""A list, a matrix or a structured array in NumPy's npy format."""

import math
import tokenize
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from skmultitest._shared.types import Array
from skmultitest.io._columns.layout import SAMPLE_ROWS, Layout, Row
from skmultitest.io._formats.cells import trimmed
from skmultitest.io._formats.limits import check_columns
from skmultitest.io._formats.signatures import no_table
from skmultitest.io._formats.table import CellReader, Columns, NoTableError, Table

_CELLS_IN_A_RUN = 2**20


class NpyTable(Table):
    def __init__(self, path: Path):
        array = np.atleast_1d(_mapped(path).squeeze())
        names = array.dtype.names
        if array.ndim > (1 if names else 2) or any(array[name].ndim > 1 for name in names or ()):
            raise NoTableError(
                f"The array has shape {array.shape}{' with fields' if names else ''}, and a table "
                "has only rows and columns. Save it with ravel() to take it as one family."
            )
        self._n_rows = len(array)
        check_columns(len(names or ()) or array.size // len(array))
        self._columns = [array[name] for name in names or ()] or list(np.atleast_2d(array.T))
        header = list(names or [""] * len(self._columns))
        super().__init__(Layout(header, list(self._rows_of(slice(0, SAMPLE_ROWS)))))

    def rows(self) -> Iterator[Row]:
        for run in self._slices(len(self._columns)):
            yield from self._rows_of(run)

    def runs(self, readers: Sequence[CellReader], texts: Sequence[int] = ()) -> Iterator[Columns]:
        for run in self._slices(len(readers) + len(texts)):
            yield Columns(
                [self._numbers(run, reader) for reader in readers],
                [np.array([*map(trimmed, _cells(self._columns[i][run]))], object) for i in texts],
            )

    def _numbers(self, run: slice, reader: CellReader) -> Array:
        stored, line = self._columns[reader.position][run], run.start + 1
        if stored.dtype.kind in "fiu":
            return self._numbers_of(stored, line, reader)
        return self._numbers_in(_cells(stored), range(line, line + len(stored)), reader)

    def _slices(self, width: int) -> Iterator[slice]:
        step = _CELLS_IN_A_RUN // max(1, width)
        return (slice(start, start + step) for start in range(0, self._n_rows, step))

    def _rows_of(self, run: slice) -> Iterator[Row]:
        rows = zip(*(_cells(column[run]) for column in self._columns), strict=True)
        return (Row(line, list(cells)) for line, cells in enumerate(rows, start=run.start + 1))


def _mapped(path: Path) -> Array:
    """Map the file, which can neither unpickle nor allocate what a false header claims."""
    try:
        with path.open("rb") as file:
            is_first = np.lib.format.read_magic(file) == (1, 0)
            read = getattr(np.lib.format, f"read_array_header_{1 if is_first else 2}_0")
            shape, _, dtype = read(file)
            n_bytes = path.stat().st_size - file.tell()
    except (ValueError, SyntaxError, TypeError, tokenize.TokenError) as error:
        cause = str(error).partition("\n")[0]
        raise ValueError(f"The npy file is damaged ({cause}). Copy it again.") from error
    if dtype.hasobject:
        raise no_table(
            "an array of pickled objects, which is never opened, as it can run code. "
            "Save it with astype(float)"
        )
    expected = math.prod(shape) * dtype.itemsize
    if not expected:
        raise NoTableError("The array is empty.")
    if n_bytes != expected:
        state = "is cut short" if n_bytes < expected else "is damaged, or holds several arrays"
        raise ValueError(
            f"The npy file {state}: it has {n_bytes:,} bytes of data where its header declares "
            f"{expected:,}. Save it again, with one array."
        )
    return np.asarray(np.load(path, mmap_mode="r", allow_pickle=False))


def _cells(column: Array) -> list[Any]:
    if column.dtype.kind == "f":
        # By way of the shortest decimal, so that 0.05 in float32 stays 0.05.
        column = (column.astype(str) if column.dtype.itemsize < 8 else column).astype(float)
    elif column.dtype.kind == "S":
        column = np.char.decode(column, "utf-8", "replace")
    elif column.dtype.kind in "mMc":
        column = column.astype(str)
    return column.tolist()
