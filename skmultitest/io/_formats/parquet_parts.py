"""The files of a Parquet table: which they are, their order, and the schema that holds them all."""

import os
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from urllib.parse import unquote

from skmultitest.io._formats.cells import quoted
from skmultitest.io._formats.columnar import unknown_type, widened
from skmultitest.io._formats.limits import check_columns

_NO_VALUE = "__HIVE_DEFAULT_PARTITION__"
# "01" is no integer: as one, it would merge with "1".
_INTEGER = re.compile("0|-?[1-9][0-9]{0,8}")


@dataclass(frozen=True)
class Part:
    """One file, with the values that folders named key=value give to all its rows."""

    path: Path
    # The path within the folder, or None for a file on its own.
    name: str | None
    schema: Any
    group_rows: tuple[int, ...]
    keys: dict[str, str | None]

    def has(self, column: str) -> bool:
        return column in self.keys or self.schema.get_field_index(column) >= 0

    def batches(
        self, fields: Sequence[Any], most_rows: int, groups: list[int] | None = None
    ) -> Iterator[Any]:
        """Yield the given fields of the common schema, for all row groups or the given ones."""
        import pyarrow as pa

        stored = [field.name for field in fields if self.schema.get_field_index(field.name) >= 0]
        with _opened(self.path, self.name) as file:
            if not any(self.group_rows):
                return
            for batch in file.iter_batches(most_rows, groups, stored):
                columns = [self._column(batch, field) for field in fields]
                yield pa.RecordBatch.from_arrays(columns, schema=pa.schema(fields))

    def _column(self, batch: Any, field: Any) -> Any:
        import pyarrow as pa

        if self.schema.get_field_index(field.name) < 0:
            if (value := self.keys.get(field.name)) is None:
                return pa.nulls(batch.num_rows, field.type)
            return pa.repeat(pa.scalar(value).cast(field.type), batch.num_rows)
        column = batch.column(field.name)
        return column if column.type == field.type else widened(column).cast(field.type)


def parts_of(path: Path) -> list[Part]:
    root = path.resolve()
    if not root.is_dir():
        return [_part(root, None)]
    names = sorted((file.relative_to(root) for file in _files_in(root, ())), key=_natural_order)
    return [_part(root / name, name) for name in names]


def common_schema(parts: Sequence[Part]) -> Any:
    """Return all columns of all files, each in a type that loses nothing of any."""
    import pyarrow as pa

    if len(parts) == 1 and not parts[0].keys:
        return parts[0].schema
    # A file without rows may have been given any types.
    parts = [part for part in parts if any(part.group_rows)]
    types: dict[str, dict[Any, None]] = {}
    for part in parts:
        for field in part.schema:
            types.setdefault(field.name, {})[field.type] = None
        check_columns(len(types))
    for key in dict.fromkeys(key for part in parts for key in part.keys):
        values = (part.keys.get(key) for part in parts)
        are_integers = all(value is None or _INTEGER.fullmatch(value) for value in values)
        types.setdefault(key, {pa.int32() if are_integers else pa.string(): None})
    return pa.schema([(name, _common_type(list(kinds))) for name, kinds in types.items()])


def _common_type(kinds: list[Any]) -> Any:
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


def _natural_order(name: Path) -> list[Any]:
    """Put part.2 before part.10."""
    return [
        ([int(run) if i % 2 else run for i, run in enumerate(re.split("([0-9]+)", level))], level)
        for level in name.parts
    ]


def _part(path: Path, relative: Path | None) -> Part:
    name = None if relative is None else relative.as_posix()
    with _opened(path, name) as file:
        schema, metadata = file.schema_arrow, file.metadata
        rows = tuple(metadata.row_group(i).num_rows for i in range(metadata.num_row_groups))
    if len(set(schema.names)) < len(schema):
        raise ValueError("The Parquet file has two columns of one name. Rename one of them.")
    pairs = [level.split("=", 1) for level in (name or "").split("/")[:-1] if "=" in level]
    keys = {unquote(key): None if value == _NO_VALUE else unquote(value) for key, value in pairs}
    return Part(path, name, schema, rows, keys)


@contextmanager
def _opened(path: Path, name: str | None) -> Iterator[Any]:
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
