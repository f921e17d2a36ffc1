"""Tables in JSON and JSON Lines."""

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

from skmultitest.io._columns.layout import SAMPLE_ROWS, Layout, Row
from skmultitest.io._formats import limits
from skmultitest.io._formats.cells import quoted, trimmed
from skmultitest.io._formats.json_shapes import Record, flattened, record_of, tables_in
from skmultitest.io._formats.source import TINY_NUMBER, blocks_from, text_chunks
from skmultitest.io._formats.table import CellReader, Columns, NoTableError, Opener, Table

_ROWS_IN_A_RUN = 2**14
_SPACE = re.compile(r"\s*")

# Each call starts a pass over the records, each with its line or row.
Records = Callable[[], Iterator[tuple[int, Record]]]


class RecordTable(Table):
    """A column for each key that any record has. A record without the key has an empty cell."""

    def __init__(self, records: Records, place: str):
        self._records, self.place = records, place
        self._keys: dict[str | int, Any] = {}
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
        keys, numbered = list(self._keys), self._records()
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
    found = tables_in(_document(path))
    if not found:
        raise NoTableError(
            "The JSON file holds no table. It needs a list of records or of numbers, or a list "
            "for each column."
        )
    return {
        name if len(found) > 1 else None: partial(_table, shape) for name, shape in found.items()
    }


def _table(shape: Callable[[str | None], Iterable[Any]], wanted: str | None) -> Table:
    records = [flattened(record_of(value)) for value in shape(wanted)]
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
                yield line, flattened(record_of(value))


def _document(path: Path) -> Any:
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
    parse_float = _float_or_text if TINY_NUMBER.search(data) else None
    return json.JSONDecoder(object_pairs_hook=_object, parse_float=parse_float, strict=False)


def _float_or_text(text: str) -> float | str:
    return text if TINY_NUMBER.search(text.encode()) else float(text)


def _object(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    record = dict(pairs)
    if len(record) < len(pairs):
        ((key, _),) = Counter(key for key, _ in pairs).most_common(1)
        raise ValueError(
            f"A JSON object has the key {quoted(key)} twice, so one value would be lost. "
            "Rename one, or save the table as a list of records."
        )
    return record


def _values(decoder: json.JSONDecoder, text: str, line: int) -> list[Any]:
    values, end = [], 0
    try:
        while end < len(text) and (end := _SPACE.match(text, end).end()) < len(text):  # type: ignore[union-attr]
            value, end = decoder.raw_decode(text, end)
            values.append(value)
    except json.JSONDecodeError as error:
        raise ValueError(
            f"The JSON is damaged or cut short on line {line + error.lineno - 1} "
            f"({error.msg}: column {error.colno}). Copy it again."
        ) from error
    except RecursionError as error:
        raise ValueError("The JSON is nested far too deeply for a table.") from error
    return values
