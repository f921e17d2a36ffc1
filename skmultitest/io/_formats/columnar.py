"""A table that is read as Arrow batches, and keeps the types of its columns."""

import itertools
from abc import abstractmethod
from collections.abc import Generator, Iterator, Sequence
from contextlib import closing
from typing import Any

import numpy as np

from skmultitest._shared.progress import progress_bar
from skmultitest._shared.types import Array
from skmultitest.io._columns.layout import SAMPLE_ROWS, Layout, Row
from skmultitest.io._formats.cells import trimmed
from skmultitest.io._formats.limits import check_columns
from skmultitest.io._formats.table import CellReader, Columns, NoTableError, Table

BATCH_ROWS = 2**17


class ArrowTable(Table):
    def __init__(self, schema: Any, n_rows: int | None, format_name: str):
        check_columns(len(schema))
        self.schema, self._n_rows = schema, n_rows
        with closing(self._batches(list(range(len(schema))), SAMPLE_ROWS)) as batches:
            sample = list(itertools.islice(_rows_of(batches), SAMPLE_ROWS))
        if not sample:
            raise NoTableError(f"There are no rows of {format_name} data.")
        super().__init__(Layout(schema.names, sample))

    @abstractmethod
    def _batches(self, positions: list[int], most_rows: int) -> Generator[Any, None, None]:
        """Yield the columns at these rising positions."""

    def holds_numbers(self, position: int) -> bool:
        from pyarrow import types

        kind = self.schema.field(position).type
        return types.is_floating(kind) or types.is_integer(kind)

    def batches(self, positions: list[int] | None = None) -> Iterator[Any]:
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

    def _numbers(self, column: Any, line: int, reader: CellReader) -> Array:
        if self.holds_numbers(reader.position):
            return self._numbers_of(column.to_numpy(zero_copy_only=False), line, reader)
        return self._numbers_in(_cells(column), range(line, line + len(column)), reader)


def unknown_type(error: Exception) -> ValueError:
    return ValueError(
        f"The file uses a type or a feature that pyarrow cannot read ({error}). Save it without "
        "such columns, or as csv."
    )


def widened(column: Any) -> Any:
    """Turn float32 into float64 by way of the shortest decimal, so that 0.05 stays 0.05."""
    return column.cast("string").cast("float64") if column.type == "float32" else column


def _rows_of(batches: Iterator[Any]) -> Iterator[Row]:
    rows = (cells for batch in batches for cells in zip(*map(_cells, batch.columns), strict=True))
    return (Row(line, list(cells)) for line, cells in enumerate(rows, start=1))


def _cells(column: Any) -> list[Any]:
    try:
        return widened(column).to_pylist()
    except (OverflowError, ValueError):
        # Python has no dates beyond the year 9999.
        return column.cast("string").to_pylist()


def _texts(column: Any) -> Array:
    if column.type not in ("string", "large_string", "int32", "int64"):
        return np.array(list(map(trimmed, _cells(column))), object)
    coded = column.dictionary_encode(null_encoding="encode")
    distinct = np.array(list(map(trimmed, coded.dictionary.to_pylist())), object)
    return distinct[coded.indices.to_numpy()]
