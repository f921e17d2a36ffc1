"""Put the names of a header, of one row or of two, over the columns that they belong to."""

import math
from collections import Counter
from collections.abc import Sequence

from skmultitest._family.values import LARGEST_P
from skmultitest.io._cells import as_text, parse_number, quoted, trimmed
from skmultitest.io._formats.names import Kind, interpret


def starts_with_lone_hash(cells: Sequence[object], width: int) -> bool:
    """Tell a header such as "# beta p", whose first cell is no name."""
    return len(cells) == width + 1 and trimmed(cells[0]) == "#"


def with_upper_line(cells: Sequence[object], upper: Sequence[object]) -> list[str]:
    """Return the names, with "Adjusted" joined to a "p-value" that stands below it."""
    names = list(map(as_text, cells))
    # A row of another width is a title. So is the first cell above, or one with a number in it.
    if len(upper) != len(names):
        return names
    for position in range(1, len(names)):
        word = trimmed(upper[position])
        is_adjusted = interpret(word).kind is Kind.ADJUSTED and not any(map(str.isdigit, word))
        if is_adjusted and interpret(names[position]).kind is Kind.RAW:
            names[position] = f"{word} {names[position]}"
    return names


def aligned(
    names: list[str], rows: Sequence[Sequence[object]], width: int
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
    some_rows_are_short = width > 2 and any(len(cells) == width - 1 for cells in rows)
    if len(short) != width - 1 or some_rows_are_short:
        return header, ()
    rows = [cells for cells in rows if len(cells) == width]
    moved = ["", *short]
    may_be_row_names = len({cells[0] for cells in rows}) == len(rows)
    last_is_filled = any(trimmed(cells[-1]) for cells in rows)
    if not is_padded and may_be_row_names and last_is_filled:
        return moved, ()
    if not (short and short[0].strip() and short[-1].strip() and _fits(moved, rows)):
        return header, ()
    notice = f"The header has no name for the last column, and starts with {quoted(short[0])}. "
    if _contradicts(short, rows):
        return moved, (f"{notice}Its names were moved one column to the right, as R means them.",)
    # A separator at the end of every line, the header too, is no reason for doubt.
    if may_be_row_names and (last_is_filled or not is_padded):
        return header, (f"{notice}If R wrote it, move its names one column to the right.",)
    return header, ()


def _named_columns(header: list[str]) -> list[tuple[int, float]]:
    """Return the positions named as p-values, raw or adjusted, with the largest size of a value."""
    return [
        (position, math.inf if meaning.log else LARGEST_P)
        for position, meaning in enumerate(map(interpret, header))
        if meaning.kind in (Kind.RAW, Kind.ADJUSTED)
    ]


def _column(rows: Sequence[Sequence[object]], position: int) -> list[float | None]:
    """Return the numbers of a column, with None for text and nothing for a missing value."""
    values: list[float | None] = []
    for cells in rows:
        number = parse_number(cells[position])
        if number is None:
            values.append(None)
        elif not math.isnan(number.value):
            values.append(number.value)
    return values


def _n_outside(values: list[float | None], most: float) -> int:
    """Count the numbers that are not from 0 to `most`. A logarithm may have any value."""
    if most == math.inf:
        return 0
    return sum(value is not None and not 0 <= value <= most for value in values)


def _fits(header: list[str], rows: Sequence[Sequence[object]]) -> bool:
    """Tell whether there are p-values, and nothing else, under each name for them."""
    named = _named_columns(header)
    for position, most in named:
        values = _column(rows, position)
        if not values or None in values or _n_outside(values, most):
            return False
    return bool(named)


def _contradicts(header: list[str], rows: Sequence[Sequence[object]]) -> bool:
    """Tell whether a name for p-values stands over more wrong cells than slips would explain."""
    for position, most in _named_columns(header):
        values = _column(rows, position)
        is_all_text = bool(values) and values.count(None) == len(values)
        if is_all_text or 10 * _n_outside(values, most) > len(values):
            return True
    return False


# Name the columns under a header of two rows, whose upper names span several columns.

# Longer text in the upper row is a title.
_LONGEST_SPANNING_NAME = 40


def joined_names(upper: list[str], lower: list[str], needs_lower: bool) -> list[str] | None:
    """Return a name from both rows for each column, or None if they are not one header.

    `needs_lower` says that the upper row is known to be a header, and the lower one is in doubt.
    Otherwise the upper one is, as it may be a title.
    """
    upper = list(map(trimmed, upper))
    lower = list(map(trimmed, lower))
    spanning = _spread(upper, lower)
    names = [
        " ".join(dict.fromkeys(filter(None, pair))) for pair in zip(spanning, lower, strict=True)
    ]
    if needs_lower:
        spans = any(n > 1 for name, n in Counter(spanning).items() if name)
        return names if spans else None
    if _tells_apart(spanning, lower, names) or _fills_gaps(upper, lower, names):
        return names
    return None


def _spread(upper: list[str], lower: list[str]) -> list[str]:
    """Give a merged cell's name to each column below it. One with no name below spans no more."""
    spanning = []
    current = ""
    for above, below in zip(upper, lower, strict=True):
        if below:
            current = above or current
            spanning.append(current)
        else:
            current = ""
            spanning.append(above)
    return spanning


def _tells_apart(spanning: list[str], lower: list[str], names: list[str]) -> bool:
    """Return whether the lower row repeats names, and the upper one makes them all distinct."""
    counts = Counter(filter(None, lower))
    repeated = [position for position, name in enumerate(lower) if counts[name] > 1]
    # If p-values are among them, only those count.
    repeated = [i for i in repeated if interpret(lower[i]).kind is not Kind.OTHER] or repeated
    distinct = {names[position] for position in repeated if spanning[position]}
    return len(distinct) == len(repeated) > 0


def _fills_gaps(upper: list[str], lower: list[str], names: list[str]) -> bool:
    """Tell whether the upper row names columns that the lower one leaves without a name."""
    filled = list(filter(None, upper))
    has_gaps = any(above and not below for above, below in zip(upper, lower, strict=True))
    if len(filled) < 2 or not has_gaps:
        return False
    is_long = max(map(len, filled)) > _LONGEST_SPANNING_NAME
    if is_long or filled[0].lower().startswith(("table", "suppl")):
        return False
    # A title that happens to say "FDR" or "log2" must not change what a column holds.
    return all(
        alone.kind is joined.kind and alone.log == joined.log
        for alone, joined in zip(map(interpret, lower), map(interpret, names), strict=True)
        if alone.kind is Kind.RAW
    )
