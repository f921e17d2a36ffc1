"""The numbers in a column's first cells, and how finely they were written."""

import math
from decimal import Decimal
from typing import Any

import numpy as np

from skmultitest._shared.types import Array
from skmultitest.io._formats.cells import parse_number
from skmultitest.io._formats.table import Table

_ENOUGH_VALUES = 300


class LenientReader:
    """Reads a column that only gives evidence, so that its text is missing and no error."""

    def __init__(self, position: int):
        self.position = position

    def accepts(self, numbers: Array) -> bool:
        return True

    def number(self, cell: Any, place: str, line: int) -> float:
        return _value(cell)


def _value(cell: Any) -> float:
    number = parse_number(cell)
    return math.nan if number is None or number.relation else number.value


def sample_cells(table: Table, position: int) -> list[Any]:
    """Return a cell for each of the first rows, even a short one."""
    return [cells[position] if position < len(cells) else None for _, cells in table.layout.sample]


def sample_values(table: Table, position: int, n_rows: int | None = None) -> Array:
    """Return a number for each of the first rows, with NaN for text and for bounds."""
    return np.array(list(map(_value, sample_cells(table, position)[:n_rows])), float)


def sample_numbers(table: Table, position: int) -> list[float]:
    numbers = map(parse_number, table.sample(position))
    return [number.value for number in numbers if number and not math.isnan(number.value)]


def share_fitting(table: Table, position: int, any_number: bool = False) -> float:
    """Return the share of the first cells, missing ones aside, that could be p-values."""
    numbers = map(parse_number, table.sample(position))
    fits = [
        number is not None and (any_number or 0 <= number.value <= 1)
        for number in numbers
        if number is None or not math.isnan(number.value)
    ]
    return sum(fits) / len(fits) if fits else 1.0


def rounding_error(values: Array) -> Array:
    """Return how far each value may be from the number that was rounded to it.

    A column is written to so many decimals or to so many digits, so the larger error is allowed.
    """
    known = np.unique(np.abs(values[np.isfinite(values) & (values != 0)]))
    known = known[:: len(known) // _ENOUGH_VALUES + 1]
    written = [Decimal(str(value)).normalize().as_tuple() for value in known]
    last_decimal = min((int(number.exponent) for number in written), default=0)
    n_digits = min(12, max((len(number.digits) for number in written), default=1))
    with np.errstate(all="ignore"):
        first_digit = np.floor(np.log10(np.abs(np.where(np.isinf(values), 0.0, values))))
        return 0.5001 * 10.0 ** np.maximum(min(last_decimal, 0), first_digit - n_digits + 1)
