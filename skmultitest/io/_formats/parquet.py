"""A table in a Parquet file, or in a folder of them."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from skmultitest._shared.extras import require
from skmultitest._shared.progress import progress_bar
from skmultitest._shared.types import Array
from skmultitest.io._columns.layout import SAMPLE_ROWS, Layout, Row
from skmultitest.io._formats.cells import trimmed
from skmultitest.io._formats.limits import check_columns
from skmultitest.io._formats.table import CellReader, Columns, Table


class ParquetTable(Table):
    def __init__(self, path: Path):
        self.path = path
        self._arrow = require("pyarrow", "parquet", "Reading Parquet")
        datasets = require("pyarrow.dataset", "parquet", "Reading Parquet")
        with self._damage_explained():
            self._dataset = datasets.dataset(path, format="parquet", partitioning="hive")
            self.schema = self._dataset.schema
        check_columns(len(self.schema))
        with self._damage_explained():
            first = self._dataset.head(SAMPLE_ROWS, batch_size=SAMPLE_ROWS, fragment_readahead=1)
        if not first.num_rows:
            raise ValueError("There are no rows of Parquet data.")
        super().__init__(Layout(self.schema.names, list(self._rows_of(first, 1))))

    @contextmanager
    def _damage_explained(self) -> Iterator[None]:
        try:
            yield
        except (self._arrow.ArrowException, OSError) as error:
            if self.path.is_dir():
                raise ValueError(
                    f"This is a folder, and not one of Parquet files alone ({error}). Name a file."
                ) from error
            raise ValueError(
                f"The Parquet file is damaged or cut short ({error}). Copy it again."
            ) from error

    def holds_numbers(self, position: int) -> bool:
        kind, types = self.schema.types[position], self._arrow.types
        return types.is_floating(kind) or types.is_integer(kind)

    def batches(self, positions: list[int] | None = None) -> Iterator[Any]:
        """Yield the rows in order as Arrow batches, with all columns or the given ones."""
        names = None if positions is None else [self.schema.names[i] for i in positions]
        with self._damage_explained():
            n_rows = self._dataset.count_rows()
            with progress_bar(n_rows, " rows", unit_scale=True, desc="Reading") as bar:
                for batch in self._dataset.to_batches(columns=names):
                    bar.update(batch.num_rows)
                    yield batch

    def rows(self) -> Iterator[Row]:
        line = 1
        for batch in self.batches():
            yield from self._rows_of(batch, line)
            line += batch.num_rows

    def _rows_of(self, batch: Any, first_line: int) -> Iterator[Row]:
        columns = map(self._cells, batch.columns)
        for line, cells in enumerate(zip(*columns, strict=True), start=first_line):
            yield Row(line, list(cells))

    def _cells(self, column: Any) -> list[Any]:
        if self._arrow.types.is_float32(column.type):
            # By way of the shortest decimal, so that 0.05 stays 0.05.
            column = column.cast(self._arrow.string()).cast(self._arrow.float64())
        return column.to_pylist()

    def runs(self, readers: Sequence[CellReader], texts: Sequence[int] = ()) -> Iterator[Columns]:
        positions = sorted({*texts, *(reader.position for reader in readers)})
        line = 1
        for batch in self.batches(positions):
            columns = dict(zip(positions, batch.columns, strict=True))
            yield Columns(
                [self._numbers(columns[reader.position], reader, line) for reader in readers],
                [np.array(list(map(trimmed, self._cells(columns[i]))), object) for i in texts],
            )
            line += batch.num_rows

    def _numbers(self, column: Any, reader: CellReader, first_line: int) -> Array:
        if self.holds_numbers(reader.position):
            numbers = column.to_numpy(zero_copy_only=False)
            # The controllers compare float32 in its own precision.
            numbers = numbers.astype(np.float32 if numbers.dtype == np.float32 else float)
            if reader.accepts(numbers):
                return numbers
        cells = enumerate(column.to_pylist(), start=first_line)
        return np.array([reader.number(cell, self.place, line) for line, cell in cells], float)

    def lazy_column(self, position: int) -> Any:
        """Return a column of numbers as a Dask Series, with the rows of `batches` in order."""
        dataframe = require("dask.dataframe", "dask", "--scheduler")
        name = self.schema.names[position]
        return dataframe.read_parquet(str(self.path.resolve()), columns=[name], index=False)[name]
