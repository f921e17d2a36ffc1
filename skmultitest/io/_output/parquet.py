"""Write Parquet, in which a column keeps its type or else becomes text, which loses nothing."""

import itertools
import json
from collections.abc import Iterable, Iterator
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq

from skmultitest._shared.types import Array
from skmultitest.io._output.pages import INPUT_CHANGED, ROWS_IN_A_BATCH, Page, Stack, as_cells


def write_parquet(stack: Stack, path: Path) -> None:
    added = [[_typed(values) for values in page.added.values()] for page in stack.pages]
    schema = _schema(stack, added)
    schema = pa.schema(map(_storable, schema), schema.metadata)
    with path.open("wb") as file, pq.ParquetWriter(file, schema) as writer:
        for page, its_added in zip(stack.pages, added, strict=True):
            positions = stack.positions(page)
            for n_rows, columns in _batches(page, its_added):
                arrays = [pa.nulls(n_rows) if at is None else columns[at] for at in positions]
                if stack.has_source:
                    arrays.insert(0, pa.repeat(page.source, n_rows))
                writer.write_table(pa.table(list(map(_cast, arrays, schema.types)), schema=schema))


def _schema(stack: Stack, added: list[list[pa.Array]]) -> pa.Schema:
    """Return the output's schema. `added` has the added columns of each of the stack's pages."""
    first = stack.pages[0]
    if first.schema is not None and not stack.has_source:
        new = [
            pa.field(name, array.type) for name, array in zip(first.added, added[0], strict=True)
        ]
        return pa.schema([*first.schema, *new], _still_true(first.schema.metadata or {}))
    types: dict[str, set[pa.DataType]] = {label: set() for label in stack.labels}
    for page, its_added in zip(stack.pages, added, strict=True):
        own = [pa.string()] * len(page.labels) if page.schema is None else page.schema.types
        kinds = [*own, *(array.type for array in its_added)]
        for name, kind in zip([*page.labels, *page.added], kinds, strict=True):
            types[name].add(kind)
    return pa.schema({label: _common_type(kinds - {pa.null()}) for label, kinds in types.items()})


def _still_true(metadata: dict[bytes, bytes]) -> dict[bytes, bytes]:
    """Keep what lets pandas restore the index. Other metadata may list the old columns alone."""
    try:
        # Our columns' names are text, whatever the type of the others' was.
        described = json.loads(metadata[b"pandas"]) | {"column_indexes": []}
    except (KeyError, TypeError, ValueError):
        return {}
    return {b"pandas": json.dumps(described).encode()}


def _storable(field: pa.Field) -> pa.Field:
    """Replace the views in which Polars holds text: not every Arrow writes them to Parquet."""
    kind = field.type
    if kind == pa.string_view():
        kind = pa.large_string()
    elif kind == pa.binary_view():
        kind = pa.large_binary()
    elif pa.types.is_dictionary(kind) and kind.value_type == pa.string_view():
        kind = pa.dictionary(kind.index_type, pa.string(), kind.ordered)
    elif pa.types.is_fixed_size_list(kind):
        kind = pa.list_(_storable(kind.value_field), kind.list_size)
    elif pa.types.is_large_list(kind):
        kind = pa.large_list(_storable(kind.value_field))
    elif pa.types.is_struct(kind):
        kind = pa.struct(list(map(_storable, kind)))
    return field.with_type(kind)


def _common_type(kinds: set[pa.DataType]) -> pa.DataType:
    """Return a type that holds the values of all these types."""
    if len(kinds) == 1:
        return next(iter(kinds))
    if kinds and all(map(pa.types.is_floating, kinds)):
        return pa.float64()
    if kinds and all(map(pa.types.is_signed_integer, kinds)):
        return pa.int64()
    return pa.string()


def _batches(page: Page, added: list[pa.Array]) -> Iterator[tuple[int, list[pa.Array]]]:
    """Yield each batch's number of rows, and its own columns followed by the added ones."""
    start = 0
    for n_rows, columns in _own_batches(page):
        if start + n_rows > page.n_rows:
            raise ValueError(INPUT_CHANGED)
        yield n_rows, columns + [array.slice(start, n_rows) for array in added]
        start += n_rows
    if start < page.n_rows:
        raise ValueError(INPUT_CHANGED)


def _own_batches(page: Page) -> Iterator[tuple[int, list[pa.Array]]]:
    if page.schema is not None:
        yield from ((batch.num_rows, batch.columns) for batch in page.batches())
        return
    rows = iter(page.cells())
    while batch := list(itertools.islice(rows, ROWS_IN_A_BATCH)):
        yield len(batch), list(map(_as_text, zip(*batch, strict=True)))


def _typed(values: Array) -> pa.Array:
    try:
        return pa.array(values, from_pandas=True)
    except (pa.ArrowInvalid, pa.ArrowTypeError, OverflowError):  # labels of several types
        return _as_text(as_cells(values))


def _cast(array: pa.Array, kind: pa.DataType) -> pa.Array:
    if array.type == kind:
        return array
    if array.null_count == len(array):
        return pa.nulls(len(array), kind)
    if kind == pa.string():
        return _as_text(array.to_pylist())
    try:
        return array.cast(kind)
    except pa.ArrowNotImplementedError:  # an older Arrow has no casts from views
        return pa.array(array.to_pylist(), kind)


def _as_text(cells: Iterable[object]) -> pa.Array:
    return pa.array([None if cell is None else str(cell) for cell in cells], pa.string())
