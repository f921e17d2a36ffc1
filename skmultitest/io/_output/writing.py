"""Write a table again with columns added, keeping every row and every cell as typed."""

import csv
import gzip
import io
import itertools
import math
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, closing
from pathlib import Path
from typing import Any

from skmultitest._shared.atomic import replacing
from skmultitest._shared.extras import require
from skmultitest._shared.types import Array
from skmultitest.io._formats.cells import as_text, listed
from skmultitest.io._formats.parquet import ParquetTable
from skmultitest.io._formats.table import Table, unique_labels
from skmultitest.io._formats.text import WINDOWS_CHARACTERS, TextTable
from skmultitest.io._output.workbook_writing import write_workbook

_DELIMITERS = {".csv": ",", ".tsv": "\t", ".txt": "\t", ".csv.gz": ",", ".tsv.gz": "\t"}
_ENDINGS = (*_DELIMITERS, ".xlsx", ".parquet")
_ROWS_IN_A_BATCH = 2**16
_BYTE_OF_CHARACTER = {ord(character): code for code, character in enumerate(WINDOWS_CHARACTERS)}


def output_format(path: Path) -> str:
    """Return the ending that names the format, once its writer is known to be installed."""
    ending = next((ending for ending in _ENDINGS if path.name.lower().endswith(ending)), None)
    if ending is None:
        raise ValueError(f"The name of the output must end in one of {listed(_ENDINGS)}.")
    if ending == ".xlsx":
        require("openpyxl", "excel", "Writing a workbook")
    if ending == ".parquet":
        require("pyarrow", "parquet", "Writing Parquet")
    return ending


def write_table(table: Table, added: Mapping[str, Array], path: Path) -> list[str]:
    """Write the table with one more column for each array, and return the new columns' names."""
    ending = output_format(path)
    labels = unique_labels([*table.labels, *added])
    new_names = labels[len(table.labels) :]
    typed = table.layout.header
    header = [*(typed if any(typed) else table.labels), *new_names]
    arrays = list(added.values())
    with replacing(path) as temporary:
        if ending == ".parquet":
            _write_parquet(table, labels, arrays, temporary)
        elif ending == ".xlsx":
            write_workbook(table, header, _joined(table, arrays), len(arrays[0]), temporary)
        else:
            _write_text(table, header, arrays, temporary, ending)
    return new_names


def _joined(table: Table, arrays: list[Array]) -> Iterator[list[Any]]:
    additions = zip(*map(_cells, arrays), strict=True)
    for row, more in itertools.zip_longest(table.rows(), additions):
        if row is None or more is None:
            raise ValueError("The input changed while it was being read. Run the command again.")
        yield [*row.cells, *more]


def _cells(array: Array) -> Iterator[Any]:
    for start in range(0, len(array), _ROWS_IN_A_BATCH):
        for value in array[start : start + _ROWS_IN_A_BATCH].tolist():
            yield None if math.isnan(value) else value


def _write_text(
    table: Table, header: list[str], arrays: list[Array], path: Path, ending: str
) -> None:
    rows: Iterator[list[Any]] = itertools.chain([header], _joined(table, arrays))
    encoding = "utf-8"
    if isinstance(table, TextTable) and table.in_code_page:
        # The code page is not known for sure, so the same bytes go back.
        rows = ([as_text(cell).translate(_BYTE_OF_CHARACTER) for cell in row] for row in rows)
        encoding = "latin-1"
    with ExitStack() as stack:
        file: Any = stack.enter_context(path.open("wb"))
        if ending.endswith(".gz"):
            file = stack.enter_context(gzip.GzipFile("", "wb", compresslevel=6, fileobj=file))
        text = stack.enter_context(io.TextIOWrapper(file, encoding, newline=""))
        csv.writer(text, delimiter=_DELIMITERS[ending], lineterminator="\n").writerows(rows)


def _write_parquet(table: Table, labels: list[str], arrays: list[Array], path: Path) -> None:
    import pyarrow as pa
    import pyarrow.parquet as pq

    start = 0
    with ExitStack() as stack:
        writer = None
        for batch in _arrow_batches(table, labels[: len(table.labels)]):
            rows = slice(start, start + batch.num_rows)
            for name, array in zip(labels[len(table.labels) :], arrays, strict=True):
                batch = batch.append_column(name, pa.array(array[rows], from_pandas=True))
            writer = writer or stack.enter_context(closing(pq.ParquetWriter(path, batch.schema)))
            writer.write_batch(batch)
            start = rows.stop


def _arrow_batches(table: Table, labels: list[str]) -> Iterator[Any]:
    """Parquet keeps its types. The cells of other formats become text, which loses nothing."""
    import pyarrow as pa

    if isinstance(table, ParquetTable):
        yield from table.batches()
        return
    rows = (row.cells for row in table.rows())
    while batch := list(itertools.islice(rows, _ROWS_IN_A_BATCH)):
        columns = [
            pa.array([None if cell is None else str(cell) for cell in column], pa.string())
            for column in zip(*batch, strict=True)
        ]
        yield pa.record_batch(columns, names=labels)
