"""A table in a Parquet file, or in a folder of them."""

import os
import re
from collections.abc import Generator, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING
from urllib.parse import unquote

import pandas as pd

from skmultitest._shared.runtime import require
from skmultitest.io._bytes import limits
from skmultitest.io._cells import quoted
from skmultitest.io._formats.arrays import BATCH_ROWS, ArrowTable, unknown_type, widened
from skmultitest.io._formats.table import CellReader, Columns

if TYPE_CHECKING:
    import dask.dataframe as dd
    import pyarrow as pa
    import pyarrow.parquet as pq

# What stands for a missing value in a folder's name.
_NO_VALUE = "__HIVE_DEFAULT_PARTITION__"
# "01" is no integer: as one, it would merge with "1".
_INTEGER = re.compile("0|-?[1-9][0-9]{0,8}")


@dataclass(frozen=True)
class StoredFile:
    """One file, with the values that folders named key=value give to all its rows."""

    path: Path
    # The path within the folder, or None for a file on its own.
    name: str | None
    schema: "pa.Schema"
    # The number of rows in each of its row groups.
    group_rows: tuple[int, ...]
    keys: dict[str, str | None]

    def has(self, column: str) -> bool:
        return column in self.keys or self.schema.get_field_index(column) >= 0

    def batches(
        self, fields: Sequence["pa.Field"], most_rows: int, groups: list[int] | None = None
    ) -> Iterator["pa.RecordBatch"]:
        """Yield the given fields of the common schema, for all row groups or the given ones."""
        import pyarrow as pa

        stored = [field.name for field in fields if self.schema.get_field_index(field.name) >= 0]
        with _opened(self.path, self.name) as file:
            if not any(self.group_rows):
                return
            for batch in file.iter_batches(most_rows, groups, stored):
                columns = [self._column(batch, field) for field in fields]
                yield pa.RecordBatch.from_arrays(columns, schema=pa.schema(fields))

    def _column(self, batch: "pa.RecordBatch", field: "pa.Field") -> "pa.Array":
        """Return a field in its common type: as stored, from a folder's name, or as nulls."""
        import pyarrow as pa

        if self.schema.get_field_index(field.name) < 0:
            value = self.keys.get(field.name)
            if value is None:
                return pa.nulls(batch.num_rows, field.type)
            return pa.repeat(pa.scalar(value).cast(field.type), batch.num_rows)
        column = batch.column(field.name)
        return column if column.type == field.type else widened(column).cast(field.type)


def _stored_files(path: Path) -> list[StoredFile]:
    """Return the file at this path, or all the files in this folder, in their natural order."""
    root = path.resolve()
    if not root.is_dir():
        return [_stored_file(root, None)]
    names = sorted((file.relative_to(root) for file in _files_in(root, ())), key=_natural_order)
    return [_stored_file(root / name, name) for name in names]


def _common_schema(files: Sequence[StoredFile]) -> "pa.Schema":
    """Return all columns of all files, each in a type that loses nothing of any."""
    import pyarrow as pa

    if len(files) == 1 and not files[0].keys:
        return files[0].schema
    # A file without rows may have been given any types.
    files = [file for file in files if any(file.group_rows)]
    types: dict[str, dict[pa.DataType, None]] = {}
    for file in files:
        for field in file.schema:
            types.setdefault(field.name, {})[field.type] = None
        limits.check_columns(len(types))
    for key in dict.fromkeys(key for file in files for key in file.keys):
        values = (file.keys.get(key) for file in files)
        are_integers = all(value is None or _INTEGER.fullmatch(value) for value in values)
        types.setdefault(key, {pa.int32() if are_integers else pa.string(): None})
    return pa.schema([(name, _common_type(list(kinds))) for name, kinds in types.items()])


def _common_type(kinds: list["pa.DataType"]) -> "pa.DataType":
    """Return a type that holds the values of all these types, which is text if no other does."""
    import pyarrow as pa

    kinds = [kind for kind in kinds if kind != pa.null()] or kinds
    if len(kinds) == 1:
        return kinds[0]
    schemas = [
        pa.schema([("", kind.value_type if pa.types.is_dictionary(kind) else kind)])
        for kind in kinds
    ]
    try:
        common = pa.unify_schemas(schemas, promote_options="permissive").types[0]
    except pa.ArrowException:
        return pa.string()
    return pa.float64() if pa.types.is_floating(common) else common


def _files_in(folder: Path, above: tuple[Path, ...]) -> Iterator[Path]:
    """Yield all files but the writers' own, such as _SUCCESS, _metadata and .part.crc."""
    if folder.resolve() in above:
        raise ValueError(
            f"The folder {quoted(folder.name)} links to one above it. Remove the link."
        )
    with os.scandir(folder) as scan:
        entries = list(scan)
    for entry in entries:
        is_partition = entry.is_dir() and "=" in entry.name
        if entry.name.startswith(".") or (entry.name.startswith("_") and not is_partition):
            continue
        if entry.is_dir():
            yield from _files_in(Path(entry), (*above, folder.resolve()))
        else:
            yield Path(entry)


def _natural_order(name: Path) -> list[tuple[list[int | str], str]]:
    """Return a key that sorts part.2 before part.10."""
    key = []
    for level in name.parts:
        # Every second run is one of digits.
        runs = re.split("([0-9]+)", level)
        key.append(([int(run) if i % 2 else run for i, run in enumerate(runs)], level))
    return key


def _stored_file(path: Path, relative: Path | None) -> StoredFile:
    """Read a file's metadata. `relative` is its path within the table's folder, if it is in one."""
    name = None if relative is None else relative.as_posix()
    with _opened(path, name) as file:
        schema = file.schema_arrow
        metadata = file.metadata
        rows = tuple(metadata.row_group(i).num_rows for i in range(metadata.num_row_groups))
    if len(set(schema.names)) < len(schema):
        raise ValueError("The Parquet file has two columns of one name. Rename one of them.")
    folders = (name or "").split("/")[:-1]
    pairs = [folder.split("=", 1) for folder in folders if "=" in folder]
    keys = {unquote(key): None if value == _NO_VALUE else unquote(value) for key, value in pairs}
    return StoredFile(path, name, schema, rows, keys)


@contextmanager
def _opened(path: Path, name: str | None) -> Iterator["pq.ParquetFile"]:
    """Yield the open file, and explain any damage. `name` is its path within a folder, if any."""
    import pyarrow as pa
    import pyarrow.parquet as pq

    try:
        if path.exists() and not path.is_file():
            raise OSError("it is no regular file")
        with pq.ParquetFile(path, page_checksum_verification=True) as file:
            yield file
    except NotImplementedError as error:
        raise unknown_type(error) from error
    except (pa.ArrowException, OSError, UnicodeError) as error:
        if name is not None:
            raise ValueError(
                f"This is a folder, and not one of Parquet files alone: {quoted(name)} is "
                f"something else, or is damaged ({error}). Move that one away, or name "
                "the files, as in FOLDER/*.csv."
            ) from error
        raise ValueError(
            f"The Parquet file is damaged or cut short ({error}). Copy it again."
        ) from error


# On Dask, row groups are joined until a task has so many rows.
_ROWS_IN_A_TASK = 2**22


class ParquetTable(ArrowTable):
    def __init__(self, path: Path):
        require("pyarrow.parquet", "parquet", "Reading Parquet")
        self.path = path
        self._files = _stored_files(path)
        n_rows = sum(sum(file.group_rows) for file in self._files)
        super().__init__(_common_schema(self._files), n_rows, "Parquet")
        if (path / "_delta_log").is_dir():
            self.notes.append(
                "The folder is a Delta table. All its files were read, also any of rows that were "
                "since changed or deleted: export the table to be sure."
            )

    def _batches(
        self, positions: list[int], most_rows: int
    ) -> Generator["pa.RecordBatch", None, None]:
        fields = [self.schema.field(position) for position in positions]
        for file in self._files:
            yield from file.batches(fields, most_rows)

    def runs(self, readers: Sequence[CellReader], texts: Sequence[int] = ()) -> Iterator[Columns]:
        size = sum(file.path.stat().st_size for file in self._files)
        # One column of floats takes 8 bytes for each row.
        limits.check_unpacked(8 * (self._n_rows or 0), size, limits.TEXT_BYTES)
        self._note_gaps([*(reader.position for reader in readers), *texts])
        return super().runs(readers, texts)

    def lazy_column(self, position: int) -> "dd.Series":
        """Return a column of numbers as a Dask Series, with the rows of `batches` in order."""
        dataframe = require("dask.dataframe", "dask", "--scheduler")
        self._note_gaps([position])
        field = self.schema.field(position)
        dtype = "float32" if field.type == "float32" else "float64"
        tasks = [(file, groups) for file in self._files for groups in _bunched(file.group_rows)]
        return dataframe.from_map(
            partial(_read_series, field=field, dtype=dtype),
            *zip(*tasks, strict=True),
            meta=pd.Series(dtype=dtype, name=field.name),
            label="read-parquet",
        )

    def _note_gaps(self, positions: Iterable[int]) -> None:
        """Add a note for each of these columns that some of the files lack."""
        for position in positions:
            name = self.schema.field(position).name
            lacking = [file for file in self._files if any(file.group_rows) and not file.has(name)]
            if lacking:
                self.note(
                    f"Column {quoted(name)} is not in {len(lacking):,} of the folder's files, "
                    f"first {quoted(lacking[0].name)}. It is missing in their rows."
                )


def _bunched(group_rows: Sequence[int]) -> Iterator[list[int]]:
    """Yield runs of a file's row groups, each enough for one task."""
    groups = []
    n_rows = 0
    for group, size in enumerate(group_rows):
        groups.append(group)
        n_rows += size
        if n_rows >= _ROWS_IN_A_TASK:
            yield groups
            groups = []
            n_rows = 0
    if n_rows:
        yield groups


def _read_series(file: StoredFile, groups: list[int], field: "pa.Field", dtype: str) -> pd.Series:
    import pyarrow as pa

    chunks = [batch.column(0) for batch in file.batches([field], BATCH_ROWS, groups)]
    return pd.Series(pa.chunked_array(chunks, field.type).to_numpy(), dtype=dtype, name=field.name)
