"""Choose the column of raw p-values, or say why the user must."""

import math

from skmultitest.io._columns.names import Kind, interpret
from skmultitest.io._formats.cells import listed, parse_number, quoted
from skmultitest.io._formats.table import Table

_HOW = "with --column (column= in Python)"
# One good cell is enough under a clear name, so that the bad ones become errors.
_LEAST_SHARE = {Kind.RAW: 0.0, Kind.PERHAPS: 0.5}


def choose_column(table: Table, wanted: str | None) -> int:
    """Return the position of the wanted column, or of the only one with raw p-values."""
    if wanted is not None:
        return table.position_of(wanted)
    kinds = [interpret(label).kind for label in table.labels]
    found = candidates(table) or [i for i, kind in enumerate(kinds) if kind is Kind.RAW]
    if len(found) == 1 and kinds[found[0]] is Kind.RAW:
        return found[0]
    if len(found) > 1:
        names = listed(table.labels[position] for position in found)
        raise ValueError(f"Several columns could hold the p-values: {names}. Choose one {_HOW}.")
    if not found and Kind.ADJUSTED in kinds:
        raise ValueError(
            f"Column {quoted(table.labels[kinds.index(Kind.ADJUSTED)])} is already adjusted for "
            "multiple testing, and raw p-values are needed. Export them too, or if they are here, "
            f"name them {_HOW}. The columns are {listed(table.labels)}."
        )
    only = _only_possible_column(table)
    if only is None:
        raise ValueError(
            f"No column is clearly named as raw p-values. Choose one {_HOW}. "
            f"The columns are {listed(table.labels)}."
        )
    return only


def candidates(table: Table) -> list[int]:
    """Return the columns whose names and first cells are those of raw p-values."""
    meanings = dict(enumerate(map(interpret, table.labels)))
    found = [
        position
        for position, meaning in meanings.items()
        if meaning.kind in _LEAST_SHARE
        and _share_fitting(table, position, bool(meaning.log)) > _LEAST_SHARE[meaning.kind]
    ]
    # A column and its logarithm are one test.
    plain = {meanings[i].subject for i in found if not meanings[i].log}
    return [i for i in found if not (meanings[i].log and meanings[i].subject in plain)]


def sample_numbers(table: Table, position: int) -> list[float]:
    numbers = map(parse_number, table.sample(position))
    return [number.value for number in numbers if number and not math.isnan(number.value)]


def _share_fitting(table: Table, position: int, is_log: bool) -> float:
    """Return the share of the first cells, missing ones aside, that could be p-values."""
    numbers = map(parse_number, table.sample(position))
    fits = [
        number is not None and (is_log or 0 <= number.value <= 1)
        for number in numbers
        if number is None or not math.isnan(number.value)
    ]
    return sum(fits) / len(fits) if fits else 1.0


def _only_possible_column(table: Table) -> int | None:
    """Find the p-values of a bare list, which may have row names and any one header."""
    positions = range(len(table.labels))
    named = [position for position in positions if table.is_named(position)]
    if len(table.labels) == 1:
        return 0
    if len(named) > 1:
        return None
    possible = [
        position
        for position in positions
        # Whole numbers beside the p-values only count or flag the rows.
        if any(number % 1 for number in sample_numbers(table, position))
        and _share_fitting(table, position, False) >= 0.5
    ]
    return possible[0] if len(possible) == 1 and named in ([], possible) else None
