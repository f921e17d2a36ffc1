"""Tables in JSON and JSON Lines, in the ways in which programs lay them out."""

import itertools
import json
import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import closing
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from skmultitest.io._bytes import limits
from skmultitest.io._bytes.signatures import NoTableError
from skmultitest.io._bytes.streams import TINY_NUMBER, blocks_from, text_chunks
from skmultitest.io._cells import parse_number, quoted, trimmed
from skmultitest.io._formats.names import Kind, interpret
from skmultitest.io._formats.table import (
    SAMPLE_ROWS,
    CellReader,
    Columns,
    Layout,
    Opener,
    Row,
    Sought,
    Table,
    unique_labels,
)

_ROWS_IN_A_RUN = 2**14
_NO_SPACE = re.compile(r"\S")

# A row. Its keys are names, or numbers for columns without a name.
Record = dict[Any, object]
# Each call starts a pass over the records, each with its line or row.
Records = Callable[[], Iterator[tuple[int, Record]]]
# Gives the rows, each a record, a list or one value, given the name of any wanted column.
Shape = Callable[[str | None], Iterable[object]]


class RecordTable(Table):
    """A column for each key that any record has. A record without the key has an empty cell."""

    def __init__(self, records: Records, place: str):
        self._records = records
        self.place = place
        # Only the keys matter, in the order in which they first appear.
        self._keys: Record = {}
        for _, record in records():
            self._keys |= record
            limits.check_columns(len(self._keys))
        if not self._keys:
            raise NoTableError("The JSON file has no rows.")
        header = [key if isinstance(key, str) else "" for key in self._keys]
        super().__init__(Layout(header, list(itertools.islice(self.rows(), SAMPLE_ROWS))))

    def rows(self) -> Iterator[Row]:
        return (Row(line, list(map(record.get, self._keys))) for line, record in self._records())

    def runs(self, readers: Sequence[CellReader], texts: Sequence[int] = ()) -> Iterator[Columns]:
        keys = list(self._keys)
        with closing(record for record in self._records()) as numbered:
            while run := list(itertools.islice(numbered, _ROWS_IN_A_RUN)):
                lines, records = zip(*run, strict=True)
                positions = {*texts, *(reader.position for reader in readers)}
                cells = {i: [record.get(keys[i]) for record in records] for i in positions}
                yield Columns(
                    [self._numbers_in(cells[reader.position], lines, reader) for reader in readers],
                    [np.array(list(map(trimmed, cells[i])), object) for i in texts],
                )


def json_sheets(path: Path) -> dict[str | None, Opener]:
    """Return what opens each table. Several in one document are named by their keys."""
    if _has_lines(path):
        return {None: lambda _: RecordTable(partial(_line_records, path), "Line")}
    found = _tables_in(_document(path))
    if not found:
        raise NoTableError(
            "The JSON file holds no table. It needs a list of records or of numbers, or a list "
            "for each column."
        )
    return {
        name if len(found) > 1 else None: partial(_table, shape) for name, shape in found.items()
    }


def _table(shape: Shape, sought: Sought) -> Table:
    records = [_flattened(_record_of(value)) for value in shape(sought.column)]
    return RecordTable(lambda: enumerate(records, start=1), "Row")


def _has_lines(path: Path) -> bool:
    """Tell whether the first line is a whole value, and another follows it."""
    start = b""
    with closing(text_chunks(path)) as chunks:
        for chunk in chunks:
            start += chunk
            first, _, rest = start.lstrip().partition(b"\n")
            if rest.strip() or len(start) > limits.LINE_BYTES:
                break
    try:
        return bool(rest.strip()) and isinstance(json.loads(first), dict | list)
    except (ValueError, RecursionError):
        return False


def _line_records(path: Path) -> Iterator[tuple[int, Record]]:
    for block in blocks_from(path, 1):
        decoder = _decoder(block.data)
        for line, text in enumerate(_text(block.data).split("\n"), start=block.line):
            for value in _values(decoder, text, line):
                yield line, _flattened(_record_of(value))


def _document(path: Path) -> object:
    """Return the one value in the file, or a list of those that follow each other, as jq's do."""
    data = bytearray()
    for chunk in text_chunks(path):
        data += chunk
        if len(data) > limits.JSON_BYTES:
            raise ValueError(
                f"The JSON file holds more than the limit of {limits.JSON_BYTES // limits.GIB} "
                "GiB. Save the table as JSON Lines, csv or Parquet."
            )
    values = _values(_decoder(data), _text(data), 1)
    return values[0] if len(values) == 1 else values


def _text(data: bytes | bytearray) -> str:
    try:
        return data.decode()
    except UnicodeDecodeError as error:
        raise ValueError("The JSON file is not in UTF-8, or is damaged. Save it again.") from error


def _decoder(data: bytes | bytearray) -> json.JSONDecoder:
    """Return a decoder that refuses repeated keys, and keeps numbers such as 1e-500 as text."""
    parse_float = _float_or_text if TINY_NUMBER.search(data) else None
    return json.JSONDecoder(object_pairs_hook=_object, parse_float=parse_float, strict=False)


def _float_or_text(text: str) -> float | str:
    return text if TINY_NUMBER.search(text.encode()) else float(text)


def _object(pairs: list[tuple[str, object]]) -> dict[str, object]:
    record = dict(pairs)
    if len(record) < len(pairs):
        [(key, _)] = Counter(key for key, _ in pairs).most_common(1)
        raise ValueError(
            f"A JSON object has the key {quoted(key)} twice, so one value would be lost. "
            "Rename one, or save the table as a list of records."
        )
    return record


def _values(decoder: json.JSONDecoder, text: str, line: int) -> list[object]:
    """Return the values that follow each other in the text, which starts on this line."""
    values = []
    end = 0
    try:
        while following := _NO_SPACE.search(text, end):
            value, end = decoder.raw_decode(text, following.start())
            values.append(value)
    except json.JSONDecodeError as error:
        raise ValueError(
            f"The JSON is damaged or cut short on line {line + error.lineno - 1} "
            f"({error.msg}: column {error.colno}). Copy it again."
        ) from error
    except RecursionError as error:
        raise ValueError("The JSON is nested far too deeply for a table.") from error
    return values


# The ways in which programs lay out a table in JSON.

# How clearly a key names p-values: not at all, perhaps (as "P" does), or plainly.
_NOT = 0
_PERHAPS = 1
_PLAINLY = 2

_NESTED = frozenset((dict, list))
# Objects within objects are followed this far.
_DEEPEST = 8


def _tables_in(value: object, path: tuple[str, ...] = ()) -> dict[str, Shape]:
    """Return the table that this value is, or else those in it, by their keys."""
    name = ".".join(path)
    if isinstance(value, list):
        return {name: partial(_listed, value)} if value else {}
    if not isinstance(value, dict) or not value or len(path) > _DEEPEST:
        return {}
    # pandas' orient="split", and then its orient="table".
    if isinstance(value.get("columns"), list) and _holds(value.get("data"), list):
        return {name: lambda _: _split(value)}
    if isinstance(value.get("schema"), dict) and _holds(value.get("data"), dict):
        return {name: lambda _: value["data"]}
    inner = list(value.values())
    if _is_flat(inner):
        # Within a document, an object of words is a description and no table.
        if path and not _are_numbers(inner):
            return {}
        return {name: partial(_named_values, value)}
    if _holds(inner, dict) and not any(map(_has_table, inner)):
        return {name: partial(_keyed, value)}
    # The flat lists make one table together. Anything else may hold tables of its own.
    lists = {key: item for key, item in value.items() if isinstance(item, list) and _is_flat(item)}
    found: dict[str, Shape] = {}
    if any(lists.values()):
        found[name] = lambda _: _columns(lists)
    for key, item in value.items():
        if key not in lists:
            found |= _tables_in(item, (*path, key))
    return found


def _record_of(value: object) -> Record:
    if isinstance(value, dict):
        return value
    return dict(enumerate(value)) if isinstance(value, list) else {0: value}


def _flattened(record: Record, depth: int = 0) -> Record:
    """Give each value of a nested object a column, such as "test.p". A list becomes text."""
    if _is_flat(record.values()):
        return record
    flat: Record = {}
    for key, value in record.items():
        if isinstance(value, dict) and depth < _DEEPEST:
            flat |= {f"{key}.{name}": cell for name, cell in _flattened(value, depth + 1).items()}
        else:
            flat[key] = json.dumps(value, ensure_ascii=False) if type(value) in _NESTED else value
    return flat


def _listed(rows: list[Any], _: str | None) -> Iterable[object]:
    """A list of rows, of which the first may be a header."""
    first = rows[0]
    if not (_holds(rows, list) and _holds(first, str)):
        return rows
    has_numbers = any(parse_number(cell) for cell in first if cell)
    return rows if has_numbers else _under(first, rows[1:])


def _split(table: dict[str, Any]) -> Iterable[object]:
    """The names of the columns, the rows, and perhaps an index, as pandas' orient="split"."""
    records = _under(table["columns"], table["data"])
    index = table.get("index")
    if not isinstance(index, list) or len(index) != len(records):
        return records
    return ({0: label, **record} for label, record in zip(index, records, strict=True))


def _under(header: list[object], rows: list[list[object]]) -> list[Record]:
    """Return each row as a record, with the header's names for its keys."""
    labels = unique_labels(header)
    for number, row in enumerate(rows, start=1):
        if len(row) != len(labels):
            raise ValueError(
                f"Row {number} has {len(row)} cells where the table has {len(labels)} columns. "
                "Write null in an empty one."
            )
    return [dict(zip(labels, row, strict=True)) for row in rows]


def _columns(columns: dict[str, list[object]]) -> Iterable[object]:
    """A list for each column. R writes a single value as a list of one."""
    longest = max(columns, key=lambda name: len(columns[name]))
    n_rows = len(columns[longest])
    kept = {name: cells for name, cells in columns.items() if len(cells) == n_rows}
    for name, cells in columns.items():
        if name not in kept and _are_pvalues(name):
            raise ValueError(
                f"The list {quoted(name)} has {len(cells):,} value(s) and {quoted(longest)} has "
                f"{n_rows:,}, so they are no table. Save the p-values alone, or as records."
            )
    limits.check_columns(len(kept))
    return (dict(zip(kept, row, strict=True)) for row in zip(*kept.values(), strict=True))


def _named_values(values: Record, wanted: str | None) -> Iterable[object]:
    """One record, or a value for each test under its name."""
    is_short = len(values) < 100 or not _are_numbers(values.values())
    # Among many p-values, "P" is as likely to be phosphorus.
    are_tests = len(values) > 4 and all(
        number is not None and not (number.value < 0 or number.value > 1)
        for number in map(parse_number, values.values())
    )
    least_clarity = _PLAINLY if are_tests else _PERHAPS
    if is_short and _clarity(values, wanted) >= least_clarity:
        return [values]
    return ([name, value] for name, value in values.items())


def _keyed(outer: dict[str, Record], wanted: str | None) -> Iterable[object]:
    """An object for each row, or for each column, as pandas writes by default."""
    inner = dict.fromkeys(key for record in outer.values() for key in _flattened(record))
    outer_clarity = _clarity(outer, wanted)
    inner_clarity = _clarity(inner, wanted)
    # The keys that name p-values are the columns. If that does not decide, the rows are more.
    if inner_clarity != outer_clarity:
        objects_are_rows = inner_clarity > outer_clarity
    else:
        objects_are_rows = len(outer) > len(inner)
    if objects_are_rows:
        return ({0: label, **record} for label, record in outer.items())
    limits.check_columns(len(outer))
    rows: dict[str, Record] = {}
    for name, column in outer.items():
        for label, cell in column.items():
            rows.setdefault(label, {0: label})[name] = cell
    return rows.values()


def _clarity(keys: Iterable[str], wanted: str | None) -> int:
    """Return how clearly any of the keys names p-values. The wanted column's name does plainly."""

    def clarity(key: str) -> int:
        if key.casefold() == (wanted or "").casefold():
            return _PLAINLY
        kind = interpret(key).kind
        if kind is Kind.OTHER:
            return _NOT
        return _PERHAPS if kind is Kind.PERHAPS or len(key) == 1 else _PLAINLY

    return max(map(clarity, keys), default=_NOT)


def _has_table(record: Record, depth: int = 0) -> bool:
    """Tell a wrapper from a row, whose lists are of words, such as the genes of a set."""
    for key, item in record.items():
        if isinstance(item, list):
            if _holds(item, dict) or _holds(item, list) or _are_pvalues(key):
                return True
        elif isinstance(item, dict) and depth < _DEEPEST and _has_table(item, depth + 1):
            return True
    return False


def _are_pvalues(key: str) -> bool:
    return _clarity([key], None) > _NOT


def _holds(values: object, kind: type) -> bool:
    """Return whether this is a list, not empty, of values that all have this type."""
    return isinstance(values, list) and bool(values) and all(type(v) is kind for v in values)


def _is_flat(values: Iterable[object]) -> bool:
    return _NESTED.isdisjoint(map(type, values))


def _are_numbers(values: Iterable[object]) -> bool:
    return all(value is None or type(value) in (int, float) for value in values)
