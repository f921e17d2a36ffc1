"""A table in a Parquet file, or in a folder of them."""

from collections.abc import Generator, Iterable, Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from skmultitest._shared.extras import require
from skmultitest.io._formats import limits
from skmultitest.io._formats.cells import quoted
from skmultitest.io._formats.columnar import BATCH_ROWS, ArrowTable
from skmultitest.io._formats.parquet_parts import Part, common_schema, parts_of
from skmultitest.io._formats.table import CellReader, Columns

_ROWS_IN_A_TASK = 2**22


class ParquetTable(ArrowTable):
    def __init__(self, path: Path):
        require("pyarrow.parquet", "parquet", "Reading Parquet")
        self.path = path
        self._parts = parts_of(path)
        n_rows = sum(sum(part.group_rows) for part in self._parts)
        super().__init__(common_schema(self._parts), n_rows, "Parquet")
        if (path / "_delta_log").is_dir():
            self.notes.append(
                "The folder is a Delta table. All its files were read, also any of rows that were "
                "since changed or deleted: export the table to be sure."
            )

    def _batches(self, positions: list[int], most_rows: int) -> Generator[Any, None, None]:
        fields = [self.schema.field(position) for position in positions]
        for part in self._parts:
            yield from part.batches(fields, most_rows)

    def runs(self, readers: Sequence[CellReader], texts: Sequence[int] = ()) -> Iterator[Columns]:
        size = sum(part.path.stat().st_size for part in self._parts)
        limits.check_unpacked(8 * (self._n_rows or 0), size, limits.TEXT_BYTES)
        self._note_gaps([*(reader.position for reader in readers), *texts])
        return super().runs(readers, texts)

    def lazy_column(self, position: int) -> Any:
        """Return a column of numbers as a Dask Series, with the rows of `batches` in order."""
        dataframe = require("dask.dataframe", "dask", "--scheduler")
        self._note_gaps([position])
        field = self.schema.field(position)
        dtype = "float32" if field.type == "float32" else "float64"
        tasks = [(part, groups) for part in self._parts for groups in _bunched(part.group_rows)]
        return dataframe.from_map(
            partial(_read_series, field=field, dtype=dtype),
            *zip(*tasks, strict=True),
            meta=pd.Series(dtype=dtype, name=field.name),
            label="read-parquet",
        )

    def _note_gaps(self, positions: Iterable[int]) -> None:
        for position in positions:
            name = self.schema.field(position).name
            lacking = [part for part in self._parts if any(part.group_rows) and not part.has(name)]
            if lacking:
                self.note(
                    f"Column {quoted(name)} is not in {len(lacking):,} of the folder's files, "
                    f"first {quoted(lacking[0].name)}. It is missing in their rows."
                )


def _bunched(group_rows: Sequence[int]) -> Iterator[list[int]]:
    """Yield runs of a file's row groups, each enough for one task."""
    groups, n_rows = [], 0
    for group, size in enumerate(group_rows):
        groups.append(group)
        n_rows += size
        if n_rows >= _ROWS_IN_A_TASK:
            yield groups
            groups, n_rows = [], 0
    if n_rows:
        yield groups


def _read_series(part: Part, groups: list[int], field: Any, dtype: str) -> pd.Series:
    import pyarrow as pa

    chunks = [batch.column(0) for batch in part.batches([field], BATCH_ROWS, groups)]
    return pd.Series(pa.chunked_array(chunks, field.type).to_numpy(), dtype=dtype, name=field.name)
