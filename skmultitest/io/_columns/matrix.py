"""A table in which every cell is a p-value."""

import re
from typing import NamedTuple

import numpy as np

from skmultitest._family.pairs import Pairs
from skmultitest._shared.types import Array
from skmultitest.io._columns.names import Kind, interpret
from skmultitest.io._columns.sampling import sample_numbers, share_fitting, values_of
from skmultitest.io._formats.cells import listed, trimmed
from skmultitest.io._formats.table import Table

_LEAST_SIDE = 3


class Cells(NamedTuple):
    """The rows and the columns of the cells that are tests, and what to say of them."""

    rows: Array
    columns: Array
    are_pairs: bool
    note: str | None


def matrix_columns(
    table: Table, scale: str | None, skipped: list[int]
) -> tuple[list[int], list[str]]:
    """Return the columns of the matrix, and a note on those beside it."""
    others = [position for position in range(len(table.labels)) if position not in skipped]
    found = [i for i in others if _holds_tests(table, i, any_number=scale not in (None, "p"))]
    # What --output adds to a matrix is no part of it.
    labels = set(table.labels)
    found = [i for i in found if not _is_added(table.labels[i], labels)]
    if not _names_match(_row_names(table, found), [table.labels[i] for i in found]):
        found = [i for i in found if interpret(table.labels[i]).kind is not Kind.ADJUSTED]
    if not found:
        raise ValueError(f"No column holds raw p-values. The columns are {listed(table.labels)}.")
    taken = set(found)
    left = [table.labels[i] for i in others if i not in taken and sample_numbers(table, i) and i]
    notes = [f"These columns were not taken for p-values: {listed(left, 8)}."] if left else []
    kinds = {interpret(table.labels[i]).kind for i in found if len(table.labels[i]) > 1}
    if Kind.RAW in kinds and Kind.OTHER in kinds:
        notes.append(
            f"Only some of the columns taken are named as p-values: "
            f"{listed((table.labels[i] for i in found), 8)}. If the others hold something else, "
            "name each column of the matrix with --column."
        )
    return found, notes


def _is_added(label: str, labels: set[str]) -> bool:
    prefix, _, rest = label.partition("_")
    return prefix in ("adjusted", "pvalue") and f"rejected_{rest}" in labels


def _holds_tests(table: Table, position: int, any_number: bool) -> bool:
    numbers = sample_numbers(table, position)
    if not numbers:
        # A triangle leaves its last column empty.
        is_filled = any(map(trimmed, table.sample(position)))
        return share_fitting(table, position) == 1 and (is_filled or table.is_named(position))
    is_whole = not any(number % 1 for number in numbers)
    if is_whole and max(numbers) > 1 and (not any_number or len(set(numbers)) == len(numbers)):
        return False  # it counts or names the rows
    # One bad cell must be an error, and not hide its column.
    return share_fitting(table, position, any_number) >= 0.5


def _row_names(table: Table, positions: list[int]) -> list[str] | None:
    before = min(positions, default=0) - 1
    return None if before < 0 else list(map(trimmed, table.sample(before)))


def _names_match(rows: list[str] | None, columns: list[str]) -> bool:
    """Compare the first names, less what R changes in the name of a column."""
    if not rows:
        return False
    pairs = zip(rows, columns, strict=False)
    return all(len({re.sub(r"^x|[\W_]", "", name.lower()) for name in pair}) == 1 for pair in pairs)


def has_one_set_of_names(table: Table, positions: list[int]) -> bool:
    return _names_match(_row_names(table, positions), [table.labels[i] for i in positions])


def tests_in(values: Array, same_names: bool) -> Cells:
    """Find the tests of a matrix: each pair once if it holds pairs, and else every cell."""
    n_rows, n_columns = values.shape
    is_square = n_rows == n_columns > 1
    if is_square and (pairs := _pairs(values, same_names)):
        note = (
            f"The matrix compares {n_rows:,} items in pairs. Each pair is one test, and the "
            "diagonal is left out."
        )
        return Cells(pairs.rows, pairs.columns, True, note)
    rows, columns = np.divmod(np.arange(values.size), n_columns)
    if not (is_square and same_names):
        return Cells(rows, columns, False, None)
    note = (
        "The rows and columns have the same names, but the matrix is not symmetric, so both "
        "triangles are tests. If one holds something else, such as adjusted values, empty it."
    )
    if not (np.diagonal(values) == 0).all():
        return Cells(rows, columns, False, note)
    off = rows != columns
    return Cells(rows[off], columns[off], False, f"{note} The diagonal of zeros is left out.")


def _pairs(values: Array, same_names: bool) -> Pairs | None:
    try:
        pairs = Pairs.of(values)
    except ValueError:
        return None
    diagonal = np.unique(np.diagonal(values))
    if same_names or (len(diagonal) == 1 and not 0 < diagonal[0] < 1):
        return pairs
    # R's pairwise.t.test fills one triangle with its diagonal, and has other names for its rows.
    tests = pairs.take(values)
    is_mirrored = np.allclose(tests, pairs.take(values.T), rtol=1e-3, atol=0, equal_nan=True)
    return (
        pairs if is_mirrored and len(set(tests[~np.isnan(tests)].tolist()) - {0, 1}) > 1 else None
    )


def looks_like_pairs(table: Table) -> bool:
    """Tell a symmetric or triangular matrix from its first rows."""
    n_rows, width = len(table.layout.sample), len(table.labels)
    # The rows of a large matrix are not all in the sample.
    for side in (width - 1, width, width - 2):
        if not _LEAST_SIDE <= n_rows <= side:
            continue
        positions = list(range(width - side, width))
        corner = [values_of(table.sample(position)) for position in positions[:n_rows]]
        if any(len(column) != n_rows for column in corner):
            continue
        values = np.column_stack(corner)
        is_varied = len(np.unique(values[~np.isnan(values)])) > 2
        is_named = has_one_set_of_names(table, positions)
        if (
            is_varied
            and (is_named or not np.isnan(values[:, 0]).all())
            and _pairs(values, is_named)
        ):
            return True
    return False
