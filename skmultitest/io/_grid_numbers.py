"""Read every cell of a data matrix as a number, and mark those that are text."""

import math
import re
from contextlib import closing
from functools import lru_cache
from typing import Any

import numpy as np

from skmultitest._shared.types import Array
from skmultitest.io._cells import decimal_mark, parse_amount, reads_either_way, trimmed
from skmultitest.io._formats.table import Table

# The value that stands for a cell of text. NaN stands for a missing one.
TEXT = np.finfo(float).max
# So many columns of text, or of numbers with a name like "id", are considered as names of rows.
MOST_LABELS = 10
# What instruments write in place of a value that is below their limit of detection.
_NOT_MEASURED = re.compile("filtered|not found|undetermined|undetected|bdl|<? ?l?lo[dq]", re.I)
# The parsers of blocks spend time on each column, so wider text is read row by row.
_WIDEST_BY_COLUMNS = 500


def read_numbers(table: Table) -> tuple[Array, dict[int, Array]]:
    """Return all the cells as numbers, and some of the columns as text.

    The numbers have shape (n_rows, n_columns), with NaN for a missing cell and `TEXT` for one of
    text. The dict has the text of the first column, and perhaps of others, by position.

    If the first rows show no decimal mark but later ones do, the table is read again with it.
    """
    parser = _CellParser(table.decimal_mark)
    values, texts = _read_with(table, parser)
    if table.decimal_mark:
        return values, texts
    mark_may_matter = parser.has_met_a_mark or (table.is_text and not is_whole(values))
    mark = _mark_of_all_rows(table) if mark_may_matter else ""
    if not mark:
        return values, texts
    table.decimal_mark = mark
    return _read_with(table, _CellParser(mark))


def is_whole(values: Array) -> bool:
    """Return whether every value is a whole number or NaN."""
    return not (np.abs(values - np.rint(values)) > 0).any()


class _CellParser:
    """Turns cells into numbers, given their decimal mark, or "" if that is not known."""

    def __init__(self, decimal: str):
        self.decimal = decimal
        # Whether some cell had a mark that could be read in another way.
        self.has_met_a_mark = False
        self.value = lru_cache(maxsize=4096)(self._value)

    def _value(self, text: str) -> float:
        if number := parse_amount(text, self.decimal):
            self.has_met_a_mark |= "," in text
            return number.value
        self.has_met_a_mark |= bool(decimal_mark([text]))
        return math.nan if _NOT_MEASURED.fullmatch(text) else TEXT

    def of_row(self, cells: list[Any]) -> Array:
        """Return a number for each cell."""
        if self.decimal == ",":
            cells = [self.value(trimmed(cell)) if type(cell) is str else cell for cell in cells]
        numbers: list[float] = []
        # `float` is fast, and takes most cells. Where it fails, that one cell is parsed in full,
        # and the iterator goes on from the next.
        floats = map(float, cells)
        while len(numbers) < len(cells):
            try:
                numbers.extend(floats)
            except (ValueError, TypeError, OverflowError):
                failed = cells[len(numbers)]
                numbers.append(self.value(trimmed(failed)))
        return np.array(numbers)

    def is_mostly_text(self, cells: list[object]) -> bool:
        """Return whether more than half of the cells that are not missing are text."""
        values = self.of_row(cells)
        return bool(2 * np.sum(values == TEXT) > np.sum(~np.isnan(values)))


class _ColumnReader:
    """A `CellReader` for one column of measurements, in which any number is allowed."""

    def __init__(self, position: int, parser: _CellParser):
        self.position = position
        self._value = parser.value

    def accepts(self, numbers: Array) -> bool:
        return True

    def number(self, cell: object, place: str, line: int) -> float:
        if isinstance(cell, bool):
            return float(cell)
        return self._value(trimmed(cell))


def _mark_of_all_rows(table: Table) -> str:
    """Return the decimal mark that any row shows, or "".

    If the only marks are in cells like 1,234, they separate thousands when a tenth of the numbers
    have no mark. With three decimals throughout, every number would have one.
    """
    n_marked = {".": 0, ",": 0}
    n_plain = 0
    with closing(row.cells[1:] for row in table.rows()) as rows:
        for cells in rows:
            if mark := decimal_mark(cells):
                return mark
            for text in (cell.strip() for cell in cells if isinstance(cell, str)):
                n_plain += text.isdigit()
                if reads_either_way(text):
                    n_marked[text[-4]] += 1
    commoner = max(n_marked, key=n_marked.__getitem__)
    separates_thousands = 0 < n_marked[commoner] < 9 * n_plain
    if not separates_thousands:
        return ""
    return "," if commoner == "." else "."


def _read_with(table: Table, parser: _CellParser) -> tuple[Array, dict[int, Array]]:
    """Make one pass over the table, and return what `read_numbers` does."""
    width = len(table.labels)
    if width > _WIDEST_BY_COLUMNS and table.schema is None:
        rows = [(trimmed(cells[0]), parser.of_row(cells)) for _, cells in table.rows()]
        names, numbers = zip(*rows, strict=True)
        return _without_infinities(np.stack(numbers)), {0: np.array(names, object)}

    text_columns = [i for i in range(width) if parser.is_mostly_text(table.sample(i))]
    number_columns = np.delete(np.arange(width), text_columns).tolist()
    kept_as_text = sorted({0, *text_columns[:MOST_LABELS]})
    read = table.read([_ColumnReader(i, parser) for i in number_columns], kept_as_text)
    values = np.full((len(read.texts[0]), width), TEXT, order="F")
    for position, column in zip(number_columns, read.numbers, strict=True):
        values[:, position] = column
    return _without_infinities(values), dict(zip(kept_as_text, read.texts, strict=True))


def _without_infinities(values: Array) -> Array:
    """Make infinite numbers missing, in place. In such data they are the logarithm of 0."""
    values[np.isinf(values)] = np.nan
    return values
