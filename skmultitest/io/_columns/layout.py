"""Find a table's header and first row among titles, comments and empty rows."""

import math
import re
from collections import Counter
from collections.abc import Sequence
from typing import Any, NamedTuple

from skmultitest.io._columns.filler import QUOTED_NOTHING, is_filler, is_rule
from skmultitest.io._columns.header import aligned, starts_with_lone_hash, with_upper_line
from skmultitest.io._columns.names import Kind, interpret
from skmultitest.io._columns.two_rows import joined_names
from skmultitest.io._formats.cells import as_text, parse_number, quoted, trimmed
from skmultitest.io._formats.limits import check_columns

__all__ = ["SAMPLE_ROWS", "Layout", "Row", "find_layout", "is_filler"]

SAMPLE_ROWS = 200

_NUMBER, _MISSING, _EMPTY, _TEXT = "n", "m", " ", "t"
_STARTS_LIKE_A_NUMBER = re.compile(r"[<>=\s]*[-+]?[.,]?[0-9]")


class Row(NamedTuple):
    """The cells that start on a line of a file, or fill a row of a sheet; the first is 1."""

    line: int
    cells: list[Any]


class Layout(NamedTuple):
    # The names as typed, one for each column; all are empty if the table has no header.
    header: list[str]
    # The first rows of the table proper.
    sample: list[Row]
    # Whether the header names a column of p-values, and how many rows have the table's shape.
    evidence: tuple[bool, int] = (False, 0)
    # The number of tests, in a list that starts with it.
    declared_rows: int | None = None
    notes: tuple[str, ...] = ()
    # The upper and the lower row as typed, if `header` joins the names of two.
    header_rows: tuple[list[str], ...] = ()


def find_layout(rows: Sequence[Row], wanted: str | None) -> Layout | None:
    """Return the layout of the table that starts in these rows, or None if they have no numbers."""
    rows = [row for row in rows if any(map(trimmed, row.cells)) or row.cells == QUOTED_NOTHING]
    rows = [row for row in rows if not is_rule(row.cells)]
    rows = [row for row in rows if not trimmed(row.cells[0]).startswith("#!{")]
    check_columns(max((len(row.cells) for row in rows), default=0))
    shape = _Shape(rows)
    named = shape.named_header(wanted)
    if named is None and not shape.has_numbers:
        return None
    at, start = (named, named + 1) if named is not None else shape.unnamed_header()
    two_rows = None if at is None else shape.two_row_header(at)
    if two_rows:
        at, start = two_rows.upper, two_rows.upper + 2
        # Below a header of two rows, pandas names the index in a row of its own.
        start += shape.names_only_the_index(start)
    sample = [row for row in rows[start:] if not is_filler(row.cells, shape.width)]
    above = rows[: start if at is None else at]
    declared = _declared_rows(above[-1]) if above and at is None else None
    notes = () if declared is not None else shape.notes_on_rows_above(len(above))
    header = [""] * shape.width
    typed: tuple[list[str], ...] = ()
    if two_rows:
        header = two_rows.names
        typed = tuple(shape.padded(i) for i in (two_rows.upper, two_rows.upper + 1))
    elif at is not None:
        names = with_upper_line(rows[at].cells, above[-1].cells if above else [])
        header, doubts = aligned(names, [row.cells for row in sample], shape.width)
        notes += doubts
    if (
        at is None
        and declared is None
        and above
        and not trimmed(above[-1].cells[0]).startswith("#")
    ):
        notes += (
            f"Row {above[-1].line} was taken for a title, as it does not have a name for each "
            "column. Check that the column taken holds raw p-values.",
        )
    return Layout(header, sample, (named is not None, shape.n_regular), declared, notes, typed)


class _TwoRows(NamedTuple):
    upper: int
    names: list[str]


class _Shape:
    """The usual width of the rows, and which of their columns hold numbers."""

    def __init__(self, rows: Sequence[Row]):
        self._rows = rows
        self._types = ["".join(map(_cell_type, row.cells)) for row in rows]
        body = [i for i, types in enumerate(self._types) if _NUMBER in types or _MISSING in types]
        self.has_numbers = bool(body)
        body = [i for i in body if not self._is_hashed(i)] or body or list(range(1, len(rows)))
        widths = Counter(len(self._types[i]) for i in body)
        self.width = max(widths, key=lambda width: (widths[width], width), default=0)
        self.n_regular = widths[self.width]
        regular = [self._types[i] for i in body if len(self._types[i]) == self.width]
        columns = ["".join(column) for column in zip(*regular, strict=True)]
        self._numeric = {
            position
            for position, types in enumerate(columns)
            if types.count(_NUMBER) + types.count(_MISSING) >= max(1, types.count(_TEXT))
        }
        self._empty = {position for position, types in enumerate(columns) if not types.strip()}

    def named_header(self, wanted: str | None) -> int | None:
        """Return the last row to name p-values before the numbers under that name begin."""
        found: int | None = None
        positions: list[int] = []
        for i, types in enumerate(self._types):
            is_row = len(types) >= self.width and not self._is_hashed(i)
            if is_row and any(types[position] in (_NUMBER, _MISSING) for position in positions):
                break
            if named := self._named_positions(i, wanted):
                found, positions = i, named
        return found

    def _named_positions(self, i: int, wanted: str | None) -> list[int]:
        cells, types = self._rows[i].cells, self._types[i]
        if not self._spans_table(i):
            return []
        is_short = len(cells) < self.width or 1 < len(types.rstrip()) == self.width - 1
        shifts: tuple[int, ...] = (0, 1) if is_short else (0,)
        if starts_with_lone_hash(cells, self.width):
            shifts = (-1,)
        return [
            position + shift
            for position, cell in enumerate(cells)
            for shift in shifts
            if types[position] == _TEXT
            and (position + shift in self._numeric or position + shift in self._empty)
            and _names_pvalues(trimmed(cell), wanted)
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
            if not 0 <= upper < len(self._rows) - 2 or self._is_hashed(upper):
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
            if names := joined_names(self.padded(upper), self.padded(upper + 1), upper == at):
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
        start = next((i for i in range(len(self._rows)) if self._is_data(i)), 0)
        if self._is_count(start):
            return None, start + 1
        names = list(map(trimmed, self._rows[start].cells))
        if len(names) > 1 and names == ["", *map(str, range(len(names) - 1))]:
            return start, start + 1  # pandas numbers the columns that have no name
        while start and self._is_mistyped_data(start - 1):
            start -= 1
        if (
            start
            and (self.width == 1 or self._spans_table(start - 1))
            and not self._is_count(start - 1)
        ):
            is_comment = self._is_hashed(start - 1) and len(self._types[start - 1]) != self.width
            if not is_comment and len(self._types[start - 1].rstrip()) <= self.width:
                return start - 1, start
        return None, start

    def _is_data(self, i: int) -> bool:
        types = self._types[i]
        if self._is_hashed(i) and len(types) != self.width:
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
        if count is None or any(map(self._is_data, range(i))):
            return False
        below = [parse_number(row.cells[0]) for row in self._rows[i + 1 :]]
        return self.width > 1 or not any(number and number.value > 1 for number in below)

    def _is_hashed(self, i: int) -> bool:
        return self._types[i][0] == _TEXT and trimmed(self._rows[i].cells[0]).startswith("#")

    def notes_on_rows_above(self, n_above: int) -> tuple[str, ...]:
        """Point out what was taken for a title but has the shape of a row."""
        for i, row in enumerate(self._rows[:n_above]):
            types = self._types[i]
            whole = len(types) == self.width and not self._is_hashed(i)
            if whole and {types[position] for position in self._numeric} == {_NUMBER}:
                text = quoted(" ".join(map(as_text, row.cells)))
                return (f"Rows above the header were not read, such as row {row.line}: {text}.",)
        return ()


def _cell_type(cell: Any) -> str:
    number = parse_number(cell)
    if number is None:
        return _TEXT
    if not math.isnan(number.value):
        return _NUMBER
    return _MISSING if trimmed(cell) else _EMPTY


def _exceeds_one(cells: Sequence[Any]) -> bool:
    return any(number and number.value > 1 for number in map(parse_number, cells))


def _names_pvalues(name: str, wanted: str | None) -> bool:
    if wanted is not None and name.lstrip("#").casefold() == wanted.strip().casefold():
        return True
    return interpret(name).kind is not Kind.OTHER


def _declared_rows(row: Row) -> int | None:
    first, *others = map(trimmed, row.cells)
    is_count = re.fullmatch("[0-9]{1,12}", first) and not any(others)
    return int(first) if is_count and int(first) > 1 else None
