"""The ways in which programs lay out a table in JSON."""

import json
from collections.abc import Callable, Iterable
from functools import partial
from typing import Any

from skmultitest.io._columns.names import Kind, interpret
from skmultitest.io._formats.cells import parse_number, quoted
from skmultitest.io._formats.limits import check_columns
from skmultitest.io._formats.table import unique_labels

# A row. Columns without a name have numbers for keys.
Record = dict[Any, Any]
# Gives the rows, each a record, a list or one value, given the name of any wanted column.
Shape = Callable[[str | None], Iterable[Any]]

_NESTED = frozenset((dict, list))
_DEEPEST = 8


def tables_in(value: Any, path: tuple[str, ...] = ()) -> dict[str, Shape]:
    """Return the table that this value is, or else those in it, by their keys."""
    name = ".".join(path)
    if isinstance(value, list):
        return {name: partial(_listed, value)} if value else {}
    if not isinstance(value, dict) or not value or len(path) > _DEEPEST:
        return {}
    if isinstance(value.get("columns"), list) and _holds(value.get("data"), list):
        return {name: lambda _: _split(value)}
    if isinstance(value.get("schema"), dict) and _holds(value.get("data"), dict):
        return {name: lambda _: value["data"]}
    inner = list(value.values())
    if _is_flat(inner):
        return {} if path and not _are_numbers(inner) else {name: partial(_named_values, value)}
    if _holds(inner, dict) and not any(map(_has_table, inner)):
        return {name: partial(_keyed, value)}
    lists = {key: item for key, item in value.items() if isinstance(item, list) and _is_flat(item)}
    found: dict[str, Shape] = {name: lambda _: _columns(lists)} if any(lists.values()) else {}
    for key, item in value.items():
        if key not in lists:
            found |= tables_in(item, (*path, key))
    return found


def record_of(value: Any) -> Record:
    if isinstance(value, dict):
        return value
    return dict(enumerate(value)) if isinstance(value, list) else {0: value}


def flattened(record: Record, depth: int = 0) -> Record:
    """Give each value of a nested object a column, such as "test.p". A list becomes text."""
    if _is_flat(record.values()):
        return record
    flat: Record = {}
    for key, value in record.items():
        if isinstance(value, dict) and depth < _DEEPEST:
            flat |= {f"{key}.{name}": cell for name, cell in flattened(value, depth + 1).items()}
        else:
            flat[key] = json.dumps(value, ensure_ascii=False) if type(value) in _NESTED else value
    return flat


def _listed(rows: list[Any], _: str | None) -> Iterable[Any]:
    """A list of rows, of which the first may be a header."""
    first = rows[0]
    if (
        _holds(rows, list)
        and _holds(first, str)
        and not any(map(parse_number, filter(None, first)))
    ):
        return _under(first, rows[1:])
    return rows


def _split(table: dict[str, Any]) -> Iterable[Any]:
    """The names of the columns, the rows, and perhaps an index, as pandas' orient="split"."""
    records = _under(table["columns"], table["data"])
    index = table.get("index")
    if not isinstance(index, list) or len(index) != len(records):
        return records
    return ({0: label, **record} for label, record in zip(index, records, strict=True))


def _under(header: list[Any], rows: list[list[Any]]) -> list[Record]:
    labels = unique_labels(header)
    for number, row in enumerate(rows, start=1):
        if len(row) != len(labels):
            raise ValueError(
                f"Row {number} has {len(row)} cells where the table has {len(labels)} columns. "
                "Write null in an empty one."
            )
    return [dict(zip(labels, row, strict=True)) for row in rows]


def _columns(columns: dict[str, list[Any]]) -> Iterable[Any]:
    """A list for each column. R writes a single value as a list of one."""
    longest = max(columns, key=lambda name: len(columns[name]))
    n_rows = len(columns[longest])
    kept = {name: cells for name, cells in columns.items() if len(cells) == n_rows}
    for name, cells in columns.items():
        if name not in kept and _names_pvalues([name], None):
            raise ValueError(
                f"The list {quoted(name)} has {len(cells):,} value(s) and {quoted(longest)} has "
                f"{n_rows:,}, so they are no table. Save the p-values alone, or as records."
            )
    check_columns(len(kept))
    return (dict(zip(kept, row, strict=True)) for row in zip(*kept.values(), strict=True))


def _named_values(values: Record, wanted: str | None) -> Iterable[Any]:
    """One record, or a value for each test under its name."""
    is_short = len(values) < 100 or not _are_numbers(values.values())
    if is_short and _names_pvalues(values, wanted):
        return [values]
    return ([name, value] for name, value in values.items())


def _keyed(outer: dict[str, Record], wanted: str | None) -> Iterable[Any]:
    """An object for each row, or for each column, as pandas writes by default."""
    inner = dict.fromkeys(key for record in outer.values() for key in flattened(record))
    by_column, by_row = _names_pvalues(outer, wanted), _names_pvalues(inner, wanted)
    if by_row if by_row != by_column else len(outer) > len(inner):
        return ({0: label, **record} for label, record in outer.items())
    check_columns(len(outer))
    rows: dict[str, Record] = {}
    for name, column in outer.items():
        for label, cell in column.items():
            rows.setdefault(label, {0: label})[name] = cell
    return rows.values()


def _names_pvalues(keys: Iterable[str], wanted: str | None) -> bool:
    return any(
        key.casefold() == (wanted or "").casefold() or interpret(key).kind is not Kind.OTHER
        for key in keys
    )


def _has_table(record: Record, depth: int = 0) -> bool:
    """Tell a wrapper from a row, whose lists are of words, such as the genes of a set."""
    return any(
        _holds(item, dict) or _holds(item, list) or _are_pvalues(key)
        if isinstance(item, list)
        else isinstance(item, dict) and depth < _DEEPEST and _has_table(item, depth + 1)
        for key, item in record.items()
    )


def _are_pvalues(key: str) -> bool:
    return _names_pvalues([key], None)


def _holds(values: Any, kind: type) -> bool:
    return isinstance(values, list) and bool(values) and all(type(v) is kind for v in values)


def _is_flat(values: Iterable[Any]) -> bool:
    return _NESTED.isdisjoint(map(type, values))


def _are_numbers(values: Iterable[Any]) -> bool:
    return all(value is None or type(value) in (int, float) for value in values)
