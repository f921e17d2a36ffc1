"""What a column's first cells show: their numbers, their rounding, and if another restates them."""

import math
from decimal import Decimal
from typing import NamedTuple

import numpy as np

from skmultitest._shared.types import Array
from skmultitest.io._cells import parse_number
from skmultitest.io._columns.scales import (
    LN,
    LOG10,
    MANTISSA,
    MINUS_LN,
    MINUS_LOG10,
    PLAIN,
    Scale,
    pvalues_or_logs,
)
from skmultitest.io._formats.names import Kind, interpret, without_part
from skmultitest.io._formats.table import Table

# So many of a column's values show how it was rounded.
_ENOUGH_VALUES = 300


class LenientReader:
    """Reads a column that only gives evidence, so that its text is missing and no error."""

    def __init__(self, position: int):
        self.position = position

    def accepts(self, numbers: Array) -> bool:
        return True

    def number(self, cell: object, place: str, line: int) -> float:
        return _value(cell)


def _value(cell: object) -> float:
    number = parse_number(cell)
    return math.nan if number is None or number.relation else number.value


def sample_cells(table: Table, position: int) -> list[object]:
    """Return a cell for each of the first rows, even a short one."""
    return [cells[position] if position < len(cells) else None for _, cells in table.layout.sample]


def sample_values(table: Table, position: int, n_rows: int | None = None) -> Array:
    """Return a number for each of the first rows, with NaN for text and for bounds."""
    return np.array(list(map(_value, sample_cells(table, position)[:n_rows])), float)


def sample_numbers(table: Table, position: int) -> list[float]:
    """Return the numbers and bounds in the first rows, without text and missing values."""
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
        # Half a unit of the last place, and a little for the error of floats.
        return 0.5001 * 10.0 ** np.maximum(min(last_decimal, 0), first_digit - n_digits + 1)


# Columns that give the same p-values twice, on two scales or with more and fewer digits.

# The scales that a logarithm in a column's name may stand for.
_BASES = {
    "log10": (MINUS_LOG10, LOG10),
    "ln": (LN, MINUS_LN),
    "log": (MINUS_LOG10, LOG10, LN, MINUS_LN),
}
# A wide table has too many pairs to try, so only the nearest columns of p-values are.
_MOST_NEIGHBOURS = 12
_REACH = 50
# Agreement in fewer rows than this may be chance.
_FEWEST_ROWS = 3
# A column is coarse if its rounding moved a p-value by more than this factor.
_COARSE = 1.05
# Below this, a plain column is 0 for lack of range, and not by rounding.
_UNDERFLOW = 1e-300


class Restatement(NamedTuple):
    """A column of plain p-values, and another that agrees with it in the first rows."""

    # The positions of the two.
    plain: int
    other: int
    # That of the other column.
    scale: Scale
    plain_is_coarse: bool


def part_beside(table: Table, position: int, part: str) -> int | None:
    """Return the column with the "mantissa" or the "exponent" of the same p-values."""
    stem = without_part(table.labels[position])
    for other, label in enumerate(table.labels):
        if interpret(label).part == part and without_part(label) == stem:
            return other
    return None


def restatements_of(table: Table, position: int) -> list[Restatement]:
    """Return the pairs that this column is one of."""
    near = range(max(0, position - _REACH), min(len(table.labels), position + _REACH + 1))
    named = [i for i in near if interpret(table.labels[i]).kind in (Kind.RAW, Kind.PERHAPS)]
    if position not in named:
        return []
    by_distance = sorted(named, key=lambda i: abs(i - position))
    nearest = sorted(by_distance[1 : _MOST_NEIGHBOURS + 1])
    pairs = [pair for i in nearest for pair in ((position, i), (i, position))]
    return [restated for pair in pairs if (restated := _restatement(table, *pair))]


def _restatement(table: Table, plain: int, other: int) -> Restatement | None:
    """Return how the column at `other` restates the plain one, if exactly one scale makes it so."""
    plain_name = interpret(table.labels[plain])
    other_name = interpret(table.labels[other])
    if plain_name.log or plain_name.part == "mantissa":
        return None
    scales: tuple[Scale, ...]
    exponents = None
    if other_name.part == "mantissa":
        exponent = part_beside(table, other, "exponent")
        if exponent is None:
            return None
        scales = (MANTISSA,)
        exponents = sample_values(table, exponent)
    elif other_name.log:
        scales = _BASES.get(other_name.log, ())
    elif _plainly_differ(table, plain, other):
        return None
    else:
        scales = (PLAIN,)

    given, low, high = _allowed_by(sample_cells(table, plain))
    numbers = sample_values(table, other)
    both = ~np.isnan(given + numbers)
    other_has_gaps = (np.isnan(numbers) & ~np.isnan(given)).any()
    if both.sum() < _FEWEST_ROWS or other_has_gaps:
        return None
    n_distinct = len(np.unique(given[both]))

    # In each row, the plain cell allows p-values from low to high, and the other one from least
    # to most. The columns agree if those ranges always overlap.
    error = rounding_error(numbers)
    agreeing = []
    for scale in scales:
        ends = [
            pvalues_or_logs(scale, end, exponents) for end in (numbers - error, numbers + error)
        ]
        least, most = np.sort(np.clip(ends, 0, None), axis=0)
        disagrees = (least > high) | (most < low) | (least > 1)
        if disagrees[both].any():
            continue
        was_raised = given > most * _COARSE
        was_lowered = (given < least / _COARSE) & (least > _UNDERFLOW)
        other_is_finer = len(np.unique(least[both])) >= n_distinct
        is_coarse = bool((was_raised | was_lowered)[both].any()) and other_is_finer
        agreeing.append(Restatement(plain, other, scale, is_coarse))
    if len(agreeing) != 1:
        return None
    [found] = agreeing
    # Zeros agree with any small p-values, so a second plain column must show that it was rounded.
    is_rounded = found.plain_is_coarse and n_distinct >= _FEWEST_ROWS
    return found if found.scale != PLAIN or is_rounded else None


def _plainly_differ(table: Table, first: int, second: int) -> bool:
    """Return whether five rows already differ by more than rounding to one decimal explains.

    That spares most pairs of a wide table the full comparison. 1 and 0.1 tell nothing, as they may
    be a bare power of ten.
    """
    a, b = (sample_values(table, position, 5) for position in (first, second))
    return bool(((np.abs(a - b) > 0.051) & (a != 1) & (a != 0.1)).any())


def _allowed_by(cells: list[object]) -> tuple[Array, Array, Array]:
    """Return plain p-values as written, and the least and the most that each may stand for."""
    numbers = list(map(parse_number, cells))
    given = np.array([number.value if number else np.nan for number in numbers], float)
    # A table for print gives each value as many digits as it needs, as in 0.03 and 0.005.
    own = [rounding_error(given[[i]])[0] if 0 < p < 1 else 0 for i, p in enumerate(given)]
    error = np.maximum(rounding_error(given), own)
    low = given - error
    high = given + error
    logs = np.log10(given[given > 0])
    if len(logs) and np.allclose(logs, logs.round(), rtol=0, atol=1e-9):
        # HOMER writes only the power of ten.
        low = given / 10
        high = np.where(given > 0, given * 10, high)
    relations = np.array([number.relation if number else "" for number in numbers], object)
    return given, np.where(relations == "<", 0, low), np.where(relations == ">", 1, high)
