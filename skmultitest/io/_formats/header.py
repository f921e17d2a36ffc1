"""Find a table's header and first row among titles, comments and empty rows."""

import math
import re
from collections import Counter
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from skmultitest._family.values import LARGEST_P
from skmultitest.io._bytes.limits import check_columns
from skmultitest.io._cells import as_text, parse_amount, parse_number, quoted, trimmed
from skmultitest.io._formats.names import Kind, heads_names, interpret
from skmultitest.io._formats.table import Layout, Row, Sought

_NUMBER, _MISSING, _EMPTY, _TEXT = "n", "m", " ", "t"
_WIDE = 20
_STARTS_LIKE_A_NUMBER = re.compile(r"[<>=\s]*[-+]?[.,]?[0-9]")


def find_layout(rows: Sequence[Row], sought: Sought) -> Layout | None:
    """Return the layout of the table that starts in these rows, or None if they have no numbers."""
    rows = [row for row in rows if any(map(trimmed, row.cells)) or row.cells == _QUOTED_NOTHING]
    rows = [row for row in rows if not is_rule(row.cells)]
    rows = [row for row in rows if not trimmed(row.cells[0]).startswith("#!{")]
    check_columns(max((len(row.cells) for row in rows), default=0))
    if sought.holds == "text":
        return _layout_of_text(rows, sought)
    shape = _Shape(rows)
    named = shape.named_header(sought) if sought.holds == "pvalues" else None
    if named is None and not shape.has_numbers:
        return None
    at, start = (named, named + 1) if named is not None else shape.unnamed_header()
    two_rows = None if at is None else shape.two_row_header(at)
    if two_rows:
        at, start = two_rows.upper, two_rows.upper + 2
        # Below a header of two rows, pandas names the index in a row of its own.
        start += shape.names_only_the_index(start)
    sample = [row for row in rows[start:] if not is_no_row(row.cells, shape.width)]
    above = rows[: start if at is None else at]
    declared = _declared_rows(above[-1]) if above and at is None else None
    notes = () if declared is not None else shape.notes_on_rows_above(len(above))
    header = [""] * shape.width
    typed: tuple[list[str], ...] = ()
    if two_rows:
        header = two_rows.names
        typed = tuple(shape.padded(i) for i in (two_rows.upper, two_rows.upper + 1))
    elif at is not None:
        names = _with_upper_line(rows[at].cells, above[-1].cells if above else [])
        header, doubts = aligned(names, [row.cells for row in sample], shape.width)
        notes += doubts
    if at is None and declared is None and above and not shape.is_hashed(len(above) - 1):
        notes += (
            f"Row {above[-1].line} was taken for a title, as it does not have a name for each "
            "column. Check that the column taken holds raw p-values.",
        )
    if at is not None and header[0] and shape.is_data(at) and named is None:
        notes += (f"Row {rows[at].line} was taken for a header of numbers.",)
    # A title that happens to split into as many cells is no evidence.
    n_regular = sum(named is None or i > named for i in shape.regular_rows)
    return Layout(header, sample, (named is not None, n_regular), declared, notes, typed)


def _layout_of_text(rows: Sequence[Row], sought: Sought) -> Layout | None:
    """With no numbers to go by, the header is the row that names the column, or else the first."""
    widths = Counter(len(row.cells) for row in rows)
    naming = (
        i
        for i, row in enumerate(rows[:-1])
        if any(sought.is_column(trimmed(cell)) for cell in row.cells)
        if len(row.cells) > 1 or len(widths) == 1
    )
    named = next(naming, None)
    wide = (i for i, row in enumerate(rows) if any(map(trimmed, row.cells[1:])))
    at = next(wide, 0) if named is None else named
    if len(rows) < at + 2:
        return None
    names = list(map(as_text, rows[at].cells))
    # QIIME gives the types of the columns in a row.
    body = [row for row in rows[at + 1 :] if not trimmed(row.cells[0]).startswith("#q2:")]
    body = [row for row in body if not is_no_row(row.cells, len(names))]
    ((width, n_regular),) = Counter(len(row.cells) for row in body).most_common(1) or [(0, 0)]
    header, notes = aligned(names, [row.cells for row in body], width)
    return Layout(header, body, (named is not None, n_regular * (width > 1)), None, notes)


class _TwoRows(NamedTuple):
    upper: int
    names: list[str]


class _Shape:
    """The usual width of the rows, and which of their columns hold numbers."""

    def __init__(self, rows: Sequence[Row]):
        self._rows = rows
        self._types = [_types_of(row.cells) for row in rows]
        body = [i for i, types in enumerate(self._types) if _NUMBER in types or _MISSING in types]
        self.has_numbers = bool(body)
        body = [i for i in body if not self.is_hashed(i)] or body or list(range(1, len(rows)))
        widths = Counter(len(self._types[i]) for i in body)
        self.width = max(widths, key=lambda width: (widths[width], width), default=0)
        self.regular_rows = [i for i in body if len(self._types[i]) == self.width]
        regular = [self._types[i] for i in self.regular_rows]
        grid = np.frombuffer("".join(regular).encode(), np.uint8).reshape(len(regular), self.width)
        n_text, n_empty = ((grid == ord(kind)).sum(axis=0) for kind in (_TEXT, _EMPTY))
        n_numbers = len(regular) - n_text - n_empty
        self._numeric = set(np.flatnonzero(n_numbers >= n_text.clip(1)).tolist())
        self._empty = set(np.flatnonzero(n_empty == len(regular)).tolist() if regular else ())

    def named_header(self, sought: Sought) -> int | None:
        """Return the last row to name p-values before the numbers under that name begin."""
        found: int | None = None
        positions: list[int] = []
        for i, types in enumerate(self._types):
            is_row = len(types) >= self.width and not self.is_hashed(i)
            if is_row and any(types[position] in (_NUMBER, _MISSING) for position in positions):
                break
            if named := self._named_positions(i, sought):
                found, positions = i, named
        return found

    def _named_positions(self, i: int, sought: Sought) -> list[int]:
        cells, types = self._rows[i].cells, self._types[i]
        if not self._spans_table(i):
            return []
        is_short = len(cells) < self.width or 1 < len(types.rstrip()) == self.width - 1
        shifts: tuple[int, ...] = (0, 1) if is_short else (0,)
        if _starts_with_lone_hash(cells, self.width):
            shifts = (-1,)
        return [
            position + shift
            for position, cell in enumerate(cells)
            for shift in shifts
            if types[position] == _TEXT
            and (position + shift in self._numeric or position + shift in self._empty)
            and (sought.is_column(trimmed(cell)) or interpret(trimmed(cell)).kind is not Kind.OTHER)
        ]

    def _spans_table(self, i: int) -> bool:
        cells, types = self._rows[i].cells, self._types[i]
        if len(cells) == 1 and re.search("[,;\t]", trimmed(cells[0])):
            return False
        n_filled = len(types) - types.count(_EMPTY)
        return len(cells) >= self.width - 1 and 3 * n_filled >= self.width - len(self._empty)

    def two_row_header(self, at: int) -> _TwoRows | None:
        """Return the header of two rows that this row is part of, if there is one."""
        for upper in (at, at - 1):
            if not 0 <= upper < len(self._rows) - 2 or self.is_hashed(upper):
                continue
            lower = self._types[upper + 1]
            below = [lower[position] for position in self._numeric if position < len(lower)]
            is_names = below.count(_TEXT) > 1 and _NUMBER not in below and _MISSING not in below
            is_numbered = upper == at and self._numbers_the_columns(at + 1)
            widths = len(self._types[upper].rstrip()), len(lower.rstrip())
            if not ((is_names or is_numbered) and max(widths) <= self.width <= len(lower)):
                continue
            if upper == at and not is_numbered and self._is_mistyped_data(at + 1):
                continue
            if names := _joined_names(self.padded(upper), self.padded(upper + 1), upper == at):
                return _TwoRows(upper, names)
        return None

    def _numbers_the_columns(self, i: int) -> bool:
        """Tell a row of days or doses, below a "P value" that spans their columns, from a test."""
        upper, lower = (list(map(trimmed, self.padded(row))) for row in (i - 1, i))
        for start, meaning in enumerate(map(interpret, upper)):
            if meaning.kind is Kind.RAW and not meaning.log and upper[0] and not lower[0]:
                end = next((j for j in range(start + 1, self.width) if upper[j]), self.width)
                if end - start > 1 and _exceeds_one(lower[start:end]):
                    return not _exceeds_one(self.padded(i + 1)[start:end])
        return False

    def padded(self, i: int) -> list[str]:
        cells = list(map(as_text, self._rows[i].cells[: self.width]))
        return cells + [""] * (self.width - len(cells))

    def names_only_the_index(self, i: int) -> bool:
        is_unnamed = self._types[i - 1][0] == _EMPTY and self._types[i - 2][0] == _EMPTY
        return is_unnamed and self._types[i].rstrip() == _TEXT

    def unnamed_header(self) -> tuple[int | None, int]:
        """Return the header's row, if there is one, and the table's first row."""
        start = next((i for i in range(len(self._rows)) if self.is_data(i)), 0)
        if self._is_count(start):
            return None, start + 1
        if self._is_header_of_numbers(start):
            return start, start + 1
        while start and self._is_mistyped_data(start - 1):
            start -= 1
        if (
            start
            and (self.width == 1 or self._spans_table(start - 1))
            and not self._is_count(start - 1)
        ):
            is_comment = self.is_hashed(start - 1) and len(self._types[start - 1]) != self.width
            if not is_comment and len(self._types[start - 1].rstrip()) <= self.width:
                return start - 1, start
        return None, start

    def _is_header_of_numbers(self, i: int) -> bool:
        """Tell doses, days or numbered items from the first row of data, by the cell before."""
        corner, *names = map(trimmed, self._rows[i].cells)
        if not corner and names and names == list(map(str, range(len(names)))):
            return True  # pandas numbers the columns that have no name
        is_below_names = i and self._spans_table(i - 1) and not self.is_hashed(i - 1)
        below = [trimmed(row.cells[0]) for row in self._rows[i + 1 :]]
        if is_below_names or self._types[i].count(_NUMBER) < 2 or not (below and all(below)):
            return False
        if not corner or names[: len(below)] == below[: len(names)] != below[:1] * len(names):
            return True
        if self._types[i][0] != _TEXT or corner in below or len(set(names)) < len(names):
            return False
        is_numbered = [any(map(str.isdigit, name)) for name in (corner, *below)]
        is_unlike = len(below) > 4 and not is_numbered[0] and all(is_numbered[1:])
        steps = np.diff([n.value for n in map(parse_number, names) if n and n.value >= 0])
        is_in_order = len(steps) > 1 and bool((steps > 0).all() or (steps < 0).all())
        return heads_names(corner) or (is_unlike and is_in_order)

    def is_data(self, i: int) -> bool:
        types = self._types[i]
        if self.is_hashed(i) and len(types) != self.width:
            return False
        found = {types[position] for position in self._numeric if position < len(types)}
        return _NUMBER in found or (_MISSING in found and _TEXT not in found)

    def _is_mistyped_data(self, i: int) -> bool:
        cells = self._rows[i].cells
        if len(cells) != self.width or self._is_count(i):
            return False
        texts = [trimmed(cells[position]) for position in self._numeric]
        # The first row of a triangle has only the mark of its diagonal.
        if not "".join(texts).strip("*"):
            return True
        return all(_STARTS_LIKE_A_NUMBER.match(text) for text in texts)

    def _is_count(self, i: int) -> bool:
        count = _declared_rows(self._rows[i])
        if count is None or any(map(self.is_data, range(i))):
            return False
        below = [parse_number(row.cells[0]) for row in self._rows[i + 1 :]]
        return self.width > 1 or not any(number and number.value > 1 for number in below)

    def is_hashed(self, i: int) -> bool:
        return self._types[i][0] == _TEXT and trimmed(self._rows[i].cells[0]).startswith("#")

    def notes_on_rows_above(self, n_above: int) -> tuple[str, ...]:
        """Point out what was taken for a title but has the shape of a row."""
        for i, row in enumerate(self._rows[:n_above]):
            types = self._types[i]
            whole = len(types) == self.width and not self.is_hashed(i)
            if whole and {types[position] for position in self._numeric} == {_NUMBER}:
                text = quoted(" ".join(map(as_text, row.cells)))
                return (f"Rows above the header were not read, such as row {row.line}: {text}.",)
        return ()


def _types_of(cells: Sequence[Any]) -> str:
    """Return a letter for each cell. Most rows of a wide table are a name and plain numbers."""
    try:
        if len(cells) > _WIDE and math.isfinite(sum(map(float, cells[_WIDE:]))):
            return _types_of(cells[:_WIDE]) + _NUMBER * (len(cells) - _WIDE)
    except (ValueError, TypeError, OverflowError):
        pass
    return "".join(map(_cell_type, cells))


def _cell_type(cell: Any) -> str:
    number = parse_number(cell) or parse_amount(cell, ".") or parse_amount(cell, ",")
    if number is None:
        return _TEXT
    if not math.isnan(number.value):
        return _NUMBER
    return _MISSING if trimmed(cell) else _EMPTY


def _exceeds_one(cells: Sequence[Any]) -> bool:
    return any(number and number.value > 1 for number in map(parse_number, cells))


def _declared_rows(row: Row) -> int | None:
    first, *others = map(trimmed, row.cells)
    is_count = re.fullmatch("[0-9]{1,12}", first) and not any(others)
    return int(first) if is_count and int(first) > 1 else None


# Put the names of a header over the columns that they belong to.


def _starts_with_lone_hash(cells: Sequence[Any], width: int) -> bool:
    """Tell a header such as "# beta p", whose first cell is no name."""
    return len(cells) == width + 1 and trimmed(cells[0]) == "#"


def _with_upper_line(cells: Sequence[Any], upper: Sequence[Any]) -> list[str]:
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
    if _starts_with_lone_hash(names, width):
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


# Name the columns under a header of two rows, whose upper names span several columns.

_LONGEST_SPANNING_NAME = 40


def _joined_names(upper: list[str], lower: list[str], needs_lower: bool) -> list[str] | None:
    """Return a name from both rows for each column, or None if they are not one header.

    `needs_lower` says that the upper row is known to be a header, and the lower one is in doubt.
    Otherwise the upper one is, as it may be a title.
    """
    upper, lower = list(map(trimmed, upper)), list(map(trimmed, lower))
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
    spanning, current = [], ""
    for above, below in zip(upper, lower, strict=True):
        spanning.append(above or (current if below else ""))
        current = spanning[-1] if below else ""
    return spanning


def _tells_apart(spanning: list[str], lower: list[str], names: list[str]) -> bool:
    counts = Counter(filter(None, lower))
    repeated = [position for position, name in enumerate(lower) if counts[name] > 1]
    repeated = [i for i in repeated if interpret(lower[i]).kind is not Kind.OTHER] or repeated
    distinct = {names[position] for position in repeated if spanning[position]}
    return len(distinct) == len(repeated) > 0


def _fills_gaps(upper: list[str], lower: list[str], names: list[str]) -> bool:
    """Tell whether the upper row names columns that the lower one leaves without a name."""
    filled = list(filter(None, upper))
    return (
        len(filled) > 1
        and any(above and not below for above, below in zip(upper, lower, strict=True))
        and max(map(len, filled)) <= _LONGEST_SPANNING_NAME
        and not filled[0].lower().startswith(("table", "suppl"))
        # A title that happens to say "FDR" or "log2" must not change what a column holds.
        and all(
            interpret(below)[:2] == interpret(name)[:2]
            for below, name in zip(lower, names, strict=True)
            if interpret(below).kind is Kind.RAW
        )
    )


# The lines among a table's rows that are not rows.

# A line of two quotes is how pandas writes a missing value in a table of one column.
_QUOTED_NOTHING = [""]

_RULE_STARTS = "-=_+:|`"
_RULE = re.compile(r"[+:|]?[-=_]{3}[-=_+:| ]*|```\w*")
_SENTENCE = re.compile(r"[^\W\d_]\S*(?: \S+)+[.!]")
_ONLY_WORDS = re.compile(r"[A-Z][a-z]+(?: [a-z]+){2,}[.!]")
_FRACTION = re.compile(r"(?<![0-9.])0?[.,][0-9]|[0-9][eE]-[0-9]")


def is_no_row(cells: Sequence[Any], width: int) -> bool:
    """Tell an empty row, a comment, a rule, a sentence or Perseus's annotations from a row."""
    if cells == _QUOTED_NOTHING:
        return width > 1
    first = trimmed(cells[0]) if cells else ""
    if first[:1] in _RULE_STARTS and is_rule(cells):
        return True
    if first and first[0] != "#":
        return _is_sentence(cells, width)
    if first.startswith("#!{"):
        return True
    alone = not any(map(trimmed, cells[1:]))
    if not first:
        return alone
    # "#12" and "#REF!" can start a row, so only what has no row's shape is a comment.
    if first[:2] in ("#", "# ", "##"):
        return alone or len(cells) != width
    return alone and len(cells) < width


def is_rule(cells: Sequence[Any]) -> bool:
    """Tell a line of dashes, or Markdown's fence. A single "---" is a missing value."""
    filled = list(filter(None, map(trimmed, cells)))
    return bool(filled) and filled != ["---"] and all(map(_RULE.fullmatch, filled))


def _is_sentence(cells: Sequence[Any], width: int) -> bool:
    """Tell prose such as "Normal ending." from a row, which may have lost or gained a cell."""
    last = cells[-1]
    if width == 1 or not (isinstance(last, str) and last.rstrip().endswith((".", "!"))):
        return False
    words = list(map(trimmed, cells))
    text = " ".join(words)
    if len(cells) == width:
        return len(text.split()) == width and bool(_ONLY_WORDS.fullmatch(text))
    is_prose = bool(_SENTENCE.fullmatch(text)) and words[-1] != "."
    # A row with a cell too many or too few may still hold a p-value.
    return is_prose and (len(cells) == 1 or not _FRACTION.search(text))
