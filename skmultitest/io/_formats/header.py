"""Find a table's header and first row among titles, comments and empty rows.

Each row is reduced to a string with a letter for each cell's type. Those strings show the table's
width and its columns of numbers. The header is then the row that names p-values above such a
column, or else the row above the first numbers.
"""

import math
import re
from collections import Counter
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from skmultitest.io._bytes.limits import check_columns
from skmultitest.io._cells import as_text, parse_amount, parse_number, quoted, trimmed
from skmultitest.io._formats.header_names import (
    aligned,
    joined_names,
    starts_with_lone_hash,
    with_upper_line,
)
from skmultitest.io._formats.names import Kind, heads_names, interpret
from skmultitest.io._formats.non_rows import QUOTED_NOTHING, is_no_row, is_rule
from skmultitest.io._formats.table import Layout, Row, Sought

# The letters for a cell's type. An empty cell is a space, so `rstrip` drops those at a row's end.
_NUMBER = "n"
_MISSING = "m"
_EMPTY = " "
_TEXT = "t"
# The cells of a row beyond this many are first tried all at once, as plain numbers.
_WIDE = 20
_STARTS_LIKE_A_NUMBER = re.compile(r"[<>=\s]*[-+]?[.,]?[0-9]")


def find_layout(rows: Sequence[Row], sought: Sought) -> Layout | None:
    """Return the layout of the table that starts in these rows, or None if they have no numbers."""
    rows = [row for row in rows if _has_content(row.cells)]
    check_columns(max((len(row.cells) for row in rows), default=0))
    if sought.holds == "text":
        return _layout_of_text(rows, sought)
    shape = _Shape(rows)
    named = shape.named_header(sought) if sought.holds == "pvalues" else None
    if named is None and not shape.has_numbers:
        return None

    # Find the header's row, if there is one, and the first row of data.
    header_at: int | None
    if named is None:
        header_at, start = shape.unnamed_header()
    else:
        header_at, start = named, named + 1
    two_rows = None if header_at is None else shape.two_row_header(header_at)
    if two_rows:
        header_at = two_rows.upper
        start = header_at + 2
        # Below a header of two rows, pandas names the index in a row of its own.
        if shape.names_only_the_index(start):
            start += 1
    sample = [row for row in rows[start:] if not is_no_row(row.cells, shape.width)]
    above = rows[:start] if header_at is None else rows[:header_at]
    # A title that happens to split into as many cells is no evidence.
    n_regular = sum(named is None or i > named for i in shape.regular_rows)
    evidence = named is not None, n_regular
    notes = shape.notes_on_rows_above(len(above))

    if header_at is None:
        no_names = [""] * shape.width
        declared = _declared_rows(above[-1]) if above else None
        if declared is not None:
            return Layout(no_names, sample, evidence, declared_rows=declared)
        if above and not shape.is_hashed(len(above) - 1):
            notes += (
                f"Row {above[-1].line} was taken for a title, as it does not have a name for each "
                "column. Check that the column taken holds raw p-values.",
            )
        return Layout(no_names, sample, evidence, notes=notes)

    header_rows: tuple[list[str], ...] = ()
    if two_rows:
        header = two_rows.names
        header_rows = shape.padded(header_at), shape.padded(header_at + 1)
    else:
        names = with_upper_line(rows[header_at].cells, above[-1].cells if above else [])
        header, doubts = aligned(names, [row.cells for row in sample], shape.width)
        notes += doubts
    if header[0] and shape.is_data(header_at) and named is None:
        notes += (f"Row {rows[header_at].line} was taken for a header of numbers.",)
    return Layout(header, sample, evidence, notes=notes, header_rows=header_rows)


def _has_content(cells: Sequence[object]) -> bool:
    """Return whether a row is more than empty cells, a rule, or Perseus's annotations."""
    is_filled = any(map(trimmed, cells)) or cells == QUOTED_NOTHING
    return is_filled and not is_rule(cells) and not trimmed(cells[0]).startswith("#!{")


def _layout_of_text(rows: Sequence[Row], sought: Sought) -> Layout | None:
    """With no numbers to go by, the header is the row that names the column, or else the first."""
    has_one_width = len({len(row.cells) for row in rows}) == 1

    def names_the_column(cells: Sequence[object]) -> bool:
        may_be_header = len(cells) > 1 or has_one_width
        return may_be_header and any(sought.is_column(trimmed(cell)) for cell in cells)

    named = next((i for i, row in enumerate(rows[:-1]) if names_the_column(row.cells)), None)
    if named is None:
        # A title fills only its first cell.
        header_at = next((i for i, row in enumerate(rows) if any(map(trimmed, row.cells[1:]))), 0)
    else:
        header_at = named
    if len(rows) < header_at + 2:
        return None
    names = list(map(as_text, rows[header_at].cells))
    # QIIME gives the types of the columns in a row.
    body = [row for row in rows[header_at + 1 :] if not trimmed(row.cells[0]).startswith("#q2:")]
    body = [row for row in body if not is_no_row(row.cells, len(names))]
    widths = Counter(len(row.cells) for row in body)
    width = max(widths, key=widths.__getitem__, default=0)
    header, notes = aligned(names, [row.cells for row in body], width)
    # Any delimiter leaves the lines whole as one column, so that is no evidence.
    n_regular = widths[width] if width > 1 else 0
    return Layout(header, body, (named is not None, n_regular), notes=notes)


class _TwoRows(NamedTuple):
    """A header of two rows: the number of the upper one, and the names that both make."""

    upper: int
    names: list[str]


class _Shape:
    """The usual width of the rows, and which of their columns hold numbers.

    Its methods know a row by its place `i` in the list that it was given.
    """

    def __init__(self, rows: Sequence[Row]):
        self._rows = rows
        self._types = [_types_of(row.cells) for row in rows]

        # The width is judged from the rows with numbers, and of those from all but comments.
        with_numbers = [
            i for i, types in enumerate(self._types) if _NUMBER in types or _MISSING in types
        ]
        self.has_numbers = bool(with_numbers)
        uncommented = [i for i in with_numbers if not self.is_hashed(i)]
        body = uncommented or with_numbers or list(range(1, len(rows)))
        widths = Counter(len(self._types[i]) for i in body)
        self.width = max(widths, key=lambda width: (widths[width], width), default=0)
        self.regular_rows = [i for i in body if len(self._types[i]) == self.width]

        n_regular = len(self.regular_rows)
        letters = "".join(self._types[i] for i in self.regular_rows).encode()
        grid = np.frombuffer(letters, np.uint8).reshape(n_regular, self.width)
        n_text = (grid == ord(_TEXT)).sum(axis=0)
        n_empty = (grid == ord(_EMPTY)).sum(axis=0)
        n_numbers = n_regular - n_text - n_empty
        # The positions of the columns that are mostly numbers, and of those that are all empty.
        self._numeric = set(np.flatnonzero(n_numbers >= n_text.clip(1)).tolist())
        self._empty = set(np.flatnonzero(n_empty == n_regular).tolist())

    def named_header(self, sought: Sought) -> int | None:
        """Return the last row to name p-values before the numbers under that name begin."""
        found: int | None = None
        positions: list[int] = []
        for i, types in enumerate(self._types):
            is_row = len(types) >= self.width and not self.is_hashed(i)
            if is_row and any(types[position] in (_NUMBER, _MISSING) for position in positions):
                break
            if named := self._named_positions(i, sought):
                found = i
                positions = named
        return found

    def _named_positions(self, i: int, sought: Sought) -> list[int]:
        """Return the columns of numbers that this row names as p-values, or as the one sought."""
        cells = self._rows[i].cells
        types = self._types[i]
        if not self._spans_table(i):
            return []
        # The names of a short header may belong one column to the right, as R writes them.
        is_short = len(cells) < self.width or 1 < len(types.rstrip()) == self.width - 1
        shifts: tuple[int, ...] = (0, 1) if is_short else (0,)
        if starts_with_lone_hash(cells, self.width):
            shifts = (-1,)
        found = []
        for position, cell in enumerate(cells):
            if types[position] != _TEXT:
                continue
            columns = [position + shift for shift in shifts]
            columns = [j for j in columns if j in self._numeric or j in self._empty]
            name = trimmed(cell)
            if columns and (sought.is_column(name) or interpret(name).kind is not Kind.OTHER):
                found += columns
        return found

    def _spans_table(self, i: int) -> bool:
        """Return whether a row is wide and full enough to be a header, and so is no title."""
        cells = self._rows[i].cells
        types = self._types[i]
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
            over_numbers = [lower[position] for position in self._numeric if position < len(lower)]
            has_values = _NUMBER in over_numbers or _MISSING in over_numbers
            is_names = over_numbers.count(_TEXT) > 1 and not has_values
            is_numbered = upper == at and self._numbers_the_columns(at + 1)
            filled_width = max(len(self._types[upper].rstrip()), len(lower.rstrip()))
            fits_the_table = filled_width <= self.width <= len(lower)
            if not ((is_names or is_numbered) and fits_the_table):
                continue
            if upper == at and not is_numbered and self._is_mistyped_data(at + 1):
                continue
            names = joined_names(self.padded(upper), self.padded(upper + 1), upper == at)
            if names:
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
        """Return a row's cells as text, cut or padded to the table's width."""
        cells = list(map(as_text, self._rows[i].cells[: self.width]))
        return cells + [""] * (self.width - len(cells))

    def names_only_the_index(self, i: int) -> bool:
        """Return whether a row has only a first cell, below two rows that lack theirs."""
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
        if start and self._may_be_header(start - 1):
            return start - 1, start
        return None, start

    def _may_be_header(self, i: int) -> bool:
        """Return whether the row just above the data has the shape of a header."""
        if not (self.width == 1 or self._spans_table(i)) or self._is_count(i):
            return False
        is_comment = self.is_hashed(i) and len(self._types[i]) != self.width
        return not is_comment and len(self._types[i].rstrip()) <= self.width

    def _is_header_of_numbers(self, i: int) -> bool:
        """Tell doses, days or numbered items from the first row of data, by the cell before."""
        corner, *names = map(trimmed, self._rows[i].cells)
        if not corner and names and names == list(map(str, range(len(names)))):
            return True  # pandas numbers the columns that have no name
        is_below_names = i > 0 and self._spans_table(i - 1) and not self.is_hashed(i - 1)
        row_names = [trimmed(row.cells[0]) for row in self._rows[i + 1 :]]
        all_rows_are_named = bool(row_names) and all(row_names)
        if is_below_names or self._types[i].count(_NUMBER) < 2 or not all_rows_are_named:
            return False
        # A matrix of pairs has the same names along both sides.
        first_names = row_names[: len(names)]
        are_all_one = first_names == [row_names[0]] * len(names)
        mirrors_the_rows = names[: len(row_names)] == first_names and not are_all_one
        if not corner or mirrors_the_rows:
            return True
        if self._types[i][0] != _TEXT or corner in row_names or len(set(names)) < len(names):
            return False
        # As "dose" is unlike "gene1", "gene2" and so on.
        is_unlike = (
            len(row_names) > 4 and not _has_digit(corner) and all(map(_has_digit, row_names))
        )
        steps = np.diff([n.value for n in map(parse_number, names) if n and n.value >= 0])
        is_in_order = len(steps) > 1 and bool((steps > 0).all() or (steps < 0).all())
        return heads_names(corner) or (is_unlike and is_in_order)

    def is_data(self, i: int) -> bool:
        """Return whether a row has numbers, or only missing values, in the columns of numbers."""
        types = self._types[i]
        if self.is_hashed(i) and len(types) != self.width:
            return False
        found = {types[position] for position in self._numeric if position < len(types)}
        return _NUMBER in found or (_MISSING in found and _TEXT not in found)

    def _is_mistyped_data(self, i: int) -> bool:
        """Return whether a row is data despite its text, as with "0.05*" where numbers belong."""
        cells = self._rows[i].cells
        if len(cells) != self.width or self._is_count(i):
            return False
        texts = [trimmed(cells[position]) for position in self._numeric]
        # The first row of a triangle has only the mark of its diagonal.
        if not "".join(texts).strip("*"):
            return True
        return all(_STARTS_LIKE_A_NUMBER.match(text) for text in texts)

    def _is_count(self, i: int) -> bool:
        """Return whether a row gives only the number of tests, as some lists do at the top."""
        count = _declared_rows(self._rows[i])
        if count is None or any(map(self.is_data, range(i))):
            return False
        below = [parse_number(row.cells[0]) for row in self._rows[i + 1 :]]
        return self.width > 1 or not any(number and number.value > 1 for number in below)

    def is_hashed(self, i: int) -> bool:
        """Return whether a row starts with "#", as comments and some headers do."""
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


def _cell_type(cell: object) -> str:
    number = parse_number(cell) or parse_amount(cell, ".") or parse_amount(cell, ",")
    if number is None:
        return _TEXT
    if not math.isnan(number.value):
        return _NUMBER
    return _MISSING if trimmed(cell) else _EMPTY


def _has_digit(text: str) -> bool:
    return any(map(str.isdigit, text))


def _exceeds_one(cells: Sequence[object]) -> bool:
    return any(number and number.value > 1 for number in map(parse_number, cells))


def _declared_rows(row: Row) -> int | None:
    """Return the number in a row that holds only a whole number above 1, and else None."""
    first, *others = map(trimmed, row.cells)
    is_count = re.fullmatch("[0-9]{1,12}", first) and not any(others)
    return int(first) if is_count and int(first) > 1 else None
