"""Tables whose columns have types: Arrow's batches, Feather and NumPy's npy."""

import itertools
import math
import tokenize
from abc import abstractmethod
from collections.abc import Generator, Iterator, Sequence
from contextlib import closing, contextmanager
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from skmultitest._shared.runtime import progress_bar, require
from skmultitest._shared.types import Array
from skmultitest.io._bytes import limits
from skmultitest.io._bytes.signatures import NoTableError, no_table
from skmultitest.io._cells import trimmed
from skmultitest.io._formats.table import SAMPLE_ROWS, CellReader, Columns, Layout, Row, Table

if TYPE_CHECKING:
    import pyarrow as pa

BATCH_ROWS = 2**17


class ArrowTable(Table):
    """A table that pyarrow reads in batches. `n_rows` is None if only a whole pass would tell."""

    schema: "pa.Schema"

    def __init__(self, schema: "pa.Schema", n_rows: int | None, format_name: str):
        limits.check_columns(len(schema))
        self.schema = schema
        self._n_rows = n_rows
        with closing(self._batches(list(range(len(schema))), SAMPLE_ROWS)) as batches:
            sample = list(itertools.islice(_rows_of(batches), SAMPLE_ROWS))
        if not sample:
            raise NoTableError(f"There are no rows of {format_name} data.")
        super().__init__(Layout(schema.names, sample))

    @abstractmethod
    def _batches(
        self, positions: list[int], most_rows: int
    ) -> Generator["pa.RecordBatch", None, None]:
        """Yield the columns at these rising positions, in batches of at most so many rows."""

    def holds_numbers(self, position: int) -> bool:
        from pyarrow import types

        kind = self.schema.field(position).type
        return types.is_floating(kind) or types.is_integer(kind)

    def batches(self, positions: list[int] | None = None) -> Iterator["pa.RecordBatch"]:
        """Yield the rows in order, with all columns or those at the given rising positions."""
        positions = list(range(len(self.schema))) if positions is None else positions
        with progress_bar(self._n_rows, " rows", unit_scale=True, desc="Reading") as bar:
            for batch in self._batches(positions, BATCH_ROWS):
                bar.update(batch.num_rows)
                yield batch

    def rows(self) -> Iterator[Row]:
        return _rows_of(self.batches())

    def runs(self, readers: Sequence[CellReader], texts: Sequence[int] = ()) -> Iterator[Columns]:
        positions = sorted({*texts, *(reader.position for reader in readers)})
        line = 1
        for batch in self.batches(positions or [0]):
            columns = dict(zip(positions, batch.columns, strict=False))
            yield Columns(
                [self._numbers(columns[reader.position], line, reader) for reader in readers],
                [_texts(columns[position]) for position in texts],
            )
            line += batch.num_rows

    def _numbers(self, column: "pa.Array", line: int, reader: CellReader) -> Array:
        if self.holds_numbers(reader.position):
            return self._numbers_of(column.to_numpy(zero_copy_only=False), line, reader)
        return self._numbers_in(_cells(column), range(line, line + len(column)), reader)


def unknown_type(error: Exception) -> ValueError:
    return ValueError(
        f"The file uses a type or a feature that pyarrow cannot read ({error}). Save it without "
        "such columns, or as csv."
    )


def widened(column: "pa.Array") -> "pa.Array":
    """Turn float32 into float64 by way of the shortest decimal, so that 0.05 stays 0.05."""
    return column.cast("string").cast("float64") if column.type == "float32" else column


def _rows_of(batches: Iterator["pa.RecordBatch"]) -> Iterator[Row]:
    rows = (cells for batch in batches for cells in zip(*map(_cells, batch.columns), strict=True))
    return (Row(line, list(cells)) for line, cells in enumerate(rows, start=1))


def _cells(column: "pa.Array") -> list[object]:
    try:
        return widened(column).to_pylist()
    except (OverflowError, ValueError):
        # Python has no dates beyond the year 9999.
        return column.cast("string").to_pylist()


def _texts(column: "pa.Array") -> Array:
    """Return each cell's trimmed text. For the common types, each distinct one is made once."""
    if column.type not in ("string", "large_string", "int32", "int64"):
        return np.array(list(map(trimmed, _cells(column))), object)
    coded = column.dictionary_encode(null_encoding="encode")
    distinct = np.array(list(map(trimmed, coded.dictionary.to_pylist())), object)
    return distinct[coded.indices.to_numpy()]


# A table in a Feather file, or in an Arrow stream.

# The first bytes of Feather's two versions. Anything else is a stream, with a marker at its end.
_VERSION_2 = b"ARRO"
_VERSION_1 = b"FEA1"
_STREAM_END = b"\xff\xff\xff\xff\x00\x00\x00\x00"


class FeatherTable(ArrowTable):
    def __init__(self, path: Path):
        self._path = path
        self._size = path.stat().st_size
        self._arrow = require("pyarrow", "parquet", "Reading Feather")
        n_rows = None
        has_end = True
        with self._opened() as file:
            self._mark = file.read(4)
            if self._mark == _VERSION_2:
                datasets = require("pyarrow.dataset", "parquet", "Reading Feather")
                fragment = datasets.IpcFileFormat().make_fragment(file)
                schema = self._arrow.ipc.open_file(file).schema
                # The count needs no unpacking.
                n_rows = fragment.count_rows()
            elif self._mark == _VERSION_1:
                schema = self._first_version(file).schema
            else:
                n_bytes = len(_STREAM_END)
                has_end = file.read_at(n_bytes, self._size - n_bytes) == _STREAM_END
                file.seek(0)
                schema = self._arrow.ipc.open_stream(file).schema
        # One column of floats takes 8 bytes for each row.
        limits.check_unpacked(8 * (n_rows or 0), self._size, limits.TEXT_BYTES)
        super().__init__(schema, n_rows, "Feather")
        if not has_end:
            self.note("The stream has no end marker. That is allowed, but it may be cut short.")

    def _batches(
        self, positions: list[int], most_rows: int
    ) -> Generator["pa.RecordBatch", None, None]:
        n_bytes = 0
        with self._opened() as file:
            for batch in self._stored_batches(file, positions):
                n_bytes += batch.get_total_buffer_size()
                limits.check_unpacked(n_bytes, self._size, limits.TEXT_BYTES)
                # Arrow trusts the offsets in a file, and would crash on damaged ones.
                batch.validate(full=True)
                for start in range(0, batch.num_rows, most_rows):
                    yield batch.slice(start, most_rows)

    def _stored_batches(
        self, file: "pa.NativeFile", positions: list[int]
    ) -> Iterator["pa.RecordBatch"]:
        ipc = self._arrow.ipc
        options = ipc.IpcReadOptions(included_fields=positions)
        if self._mark == _VERSION_2:
            reader = ipc.open_file(file, options=options)
            yield from map(reader.get_batch, range(reader.num_record_batches))
        elif self._mark == _VERSION_1:
            yield from self._first_version(file).select(positions).to_batches()
        else:
            yield from ipc.open_stream(file, options=options)
            if file.tell() < self._size:
                raise OSError("more follows the end of its first table")

    def _first_version(self, file: "pa.NativeFile") -> "pa.Table":
        try:
            return import_module("pyarrow.feather").read_table(file)
        except (ImportError, AttributeError, self._arrow.ArrowException) as error:
            raise ValueError(
                f"The file is in version 1 of Feather, and is damaged, or this pyarrow no longer "
                f"reads that version ({error}). Save it again as Parquet or csv."
            ) from error

    @contextmanager
    def _opened(self) -> Iterator["pa.NativeFile"]:
        try:
            with self._arrow.OSFile(str(self._path)) as file:
                yield file
        except NotImplementedError as error:
            raise unknown_type(error) from error
        except (self._arrow.ArrowException, OSError, UnicodeError) as error:
            raise ValueError(
                f"The Feather file is damaged or cut short ({error}). Copy it again."
            ) from error


# A list, a matrix or a structured array in NumPy's npy format.

_CELLS_IN_A_RUN = 2**20


class NpyTable(Table):
    def __init__(self, path: Path, is_copy: bool):
        array = np.atleast_1d(_mapped(path).squeeze())
        # Windows cannot delete a temporary copy while it is mapped.
        if is_copy:
            array = array.copy()
        fields = array.dtype.names or ()
        if fields:
            is_table = array.ndim == 1 and all(array[name].ndim == 1 for name in fields)
        else:
            is_table = array.ndim <= 2
        if not is_table:
            raise NoTableError(
                f"The array has shape {array.shape}{' with fields' if fields else ''}, and a table "
                "has only rows and columns. Save it with ravel() to take it as one family."
            )
        self._n_rows = len(array)
        limits.check_columns(len(fields) or array.size // len(array))
        if fields:
            self._columns = [array[name] for name in fields]
            header = list(fields)
        else:
            self._columns = list(np.atleast_2d(array.T))
            header = [""] * len(self._columns)
        super().__init__(Layout(header, list(self._rows_of(slice(0, SAMPLE_ROWS)))))

    def rows(self) -> Iterator[Row]:
        for run in self._slices(len(self._columns)):
            yield from self._rows_of(run)

    def runs(self, readers: Sequence[CellReader], texts: Sequence[int] = ()) -> Iterator[Columns]:
        for run in self._slices(len(readers) + len(texts)):
            yield Columns(
                [self._numbers(run, reader) for reader in readers],
                [
                    np.array([*map(trimmed, _npy_cells(self._columns[i][run]))], object)
                    for i in texts
                ],
            )

    def _numbers(self, run: slice, reader: CellReader) -> Array:
        stored = self._columns[reader.position][run]
        line = run.start + 1
        if stored.dtype.kind in "fiu":
            return self._numbers_of(stored, line, reader)
        return self._numbers_in(_npy_cells(stored), range(line, line + len(stored)), reader)

    def _slices(self, width: int) -> Iterator[slice]:
        """Yield runs of rows, each of which is small enough at this number of columns."""
        step = _CELLS_IN_A_RUN // max(1, width)
        return (slice(start, start + step) for start in range(0, self._n_rows, step))

    def _rows_of(self, run: slice) -> Iterator[Row]:
        rows = zip(*(_npy_cells(column[run]) for column in self._columns), strict=True)
        return (Row(line, list(cells)) for line, cells in enumerate(rows, start=run.start + 1))


def _mapped(path: Path) -> Array:
    """Map the file, which can neither unpickle nor allocate what a false header claims."""
    try:
        with path.open("rb") as file:
            if np.lib.format.read_magic(file) == (1, 0):
                shape, _, dtype = np.lib.format.read_array_header_1_0(file)
            else:
                shape, _, dtype = np.lib.format.read_array_header_2_0(file)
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


def _npy_cells(column: Array) -> list[object]:
    if column.dtype.kind == "f":
        # By way of the shortest decimal, so that 0.05 in float32 stays 0.05.
        if column.dtype.itemsize < 8:
            column = column.astype(str)
        column = column.astype(float)
    elif column.dtype.kind == "S":
        column = np.char.decode(column, "utf-8", "replace")
    elif column.dtype.kind in "mMc":  # durations, dates and complex numbers
        column = column.astype(str)
    return column.tolist()
