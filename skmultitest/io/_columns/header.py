"""Put the names of a header over the columns that they belong to."""

import math
from collections.abc import Sequence
from typing import Any

from skmultitest._family.validation import LARGEST_P
from skmultitest.io._columns.names import Kind, interpret
from skmultitest.io._formats.cells import as_text, parse_number, quoted, trimmed


def starts_with_lone_hash(cells: Sequence[Any], width: int) -> bool:
    """Tell a header such as "# beta p", whose first cell is no name."""
    return len(cells) == width + 1 and trimmed(cells[0]) == "#"


def with_upper_line(cells: Sequence[Any], upper: Sequence[Any]) -> list[str]:
    """Return the names, with "Adjusted" joined to a "p-value" that stands below it."""
    names = list(map(as_text, cells))
    # The first cell above, or one with a number in it, is a title. So is a row of another width.
    for position in range(1, len(names) if len(upper) == len(names) else 0):
        word = trimmed(upper[position])
        is_adjusted = interpret(word).kind is Kind.ADJUSTED and not any(map(str.isdigit, word))
        if is_adjusted and interpret(names[position]).kind is Kind.RAW:
            names[position] = f"{word} {names[position]}"
    return names


def aligned(
    names: list[str], rows: Sequence[list[Any]], width: int
) -> tuple[list[str], tuple[str, ...]]:
    """Return the header, which may be shorter or longer than the rows, and any notice.

    R gives its row names no header, so all its names belong one column to the right. A spreadsheet
    pads that header with an empty cell, and then only the values tell it from a table whose last
    column has no name.
    """
    if starts_with_lone_hash(names, width):
        return names[1:], ()
    header = list(names)
    while len(header) > width and not header[-1].strip():
        header.pop()
    is_padded = len(header) == width and not header[-1].strip()
    short = header[:-1] if is_padded else header
    if len(short) != width - 1 or any(len(cells) == width - 1 > 1 for cells in rows):
        return header, ()
    rows = [cells for cells in rows if len(cells) == width]
    moved = ["", *short]
    is_unique = len({cells[0] for cells in rows}) == len(rows)
    last_is_filled = any(trimmed(cells[-1]) for cells in rows)
    if not is_padded and is_unique and last_is_filled:
        return moved, ()
    if not (short and short[0].strip() and short[-1].strip() and _fits(moved, rows)):
        return header, ()
    notice = f"The header has no name for the last column, and starts with {quoted(short[0])}. "
    if _contradicts(short, rows):
        return moved, (f"{notice}Its names were moved one column to the right, as R means them.",)
    # A separator at the end of every line, the header too, is no reason for doubt.
    if is_unique and (last_is_filled or not is_padded):
        return header, (f"{notice}If R wrote it, move its names one column to the right.",)
    return header, ()


def _named_columns(header: list[str]) -> list[tuple[int, float]]:
    """Return the positions named as p-values, raw or adjusted, with the largest size of a value."""
    return [
        (position, math.inf if meaning.log else LARGEST_P)
        for position, meaning in enumerate(map(interpret, header))
        if meaning.kind in (Kind.RAW, Kind.ADJUSTED)
    ]


def _column(rows: Sequence[list[Any]], position: int) -> list[float | None]:
    """Return the numbers of a column, with None for text and nothing for a missing value."""
    numbers = (parse_number(cells[position]) for cells in rows)
    return [n and n.value for n in numbers if n is None or not math.isnan(n.value)]


def _fits(header: list[str], rows: Sequence[list[Any]]) -> bool:
    """Tell whether there are p-values, and nothing else, under each name for them."""
    columns = [(_column(rows, position), most) for position, most in _named_columns(header)]
    return bool(columns) and all(
        values and all(v is not None and (most == math.inf or 0 <= v <= most) for v in values)
        for values, most in columns
    )


def _contradicts(header: list[str], rows: Sequence[list[Any]]) -> bool:
    """Tell whether a name for p-values stands over more wrong cells than slips would explain."""
    for position, most in _named_columns(header):
        values = _column(rows, position)
        n_text = values.count(None)
        n_outside = sum(v is not None and most < math.inf and not 0 <= v <= most for v in values)
        if 0 < n_text == len(values) or 10 * n_outside > len(values):
            return True
    return False
