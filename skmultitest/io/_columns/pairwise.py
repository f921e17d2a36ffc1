"""Which cells of a matrix are tests: each pair once if it compares items in pairs, or else all."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from skmultitest._family.pairs import Pairs
from skmultitest._shared.types import Array
from skmultitest.io._columns.sampling import sample_cells, sample_values
from skmultitest.io._formats.cells import parse_number, trimmed
from skmultitest.io._formats.table import Table

_LEAST_SIDE = 3
_COLUMNS_AT_EACH_END = 4


class Tests(NamedTuple):
    """The rows and the columns of the tests, then of their mirrors if they are pairs."""

    cells: list[tuple[Array, Array]]
    note: str | None = None


def names_column(table: Table) -> int | None:
    """Return the column that names the rows as the header names the columns, if there is one."""
    width = len(table.labels)
    ends = {*range(width)[:_COLUMNS_AT_EACH_END], *range(width)[-_COLUMNS_AT_EACH_END:]}
    labels = {_loose(label) for i, label in enumerate(table.labels) if table.is_named(i)}
    for position in sorted(ends):
        names = [_loose(trimmed(cell)) for cell in sample_cells(table, position)]
        if 2 * len(labels.intersection(names)) > max(2, len(names)):
            return position
    return None


def _diagonal(table: Table) -> list[tuple[int, int]]:
    """Return the row and column of each item in the first rows that is named on both sides."""
    if (names := names_column(table)) is None:
        return []
    columns = _places(list(map(trimmed, sample_cells(table, names))), table.labels)
    return [(row, int(column)) for row, column in enumerate(columns) if column not in (-1, names)]


def names_a_row(table: Table, position: int) -> bool:
    """Tell a variable of a matrix, such as phosphorus, from a column of p-values."""
    columns = {column for _, column in _diagonal(table)}
    return len(columns) >= _LEAST_SIDE and position in columns


def diagonal_mark(table: Table) -> str | None:
    """Return the text, such as "*", that fills the diagonal in place of numbers."""
    rows = [cells for _, cells in table.layout.sample]
    marks = {trimmed(rows[i][j]) if j < len(rows[i]) else "" for i, j in _diagonal(table)}
    return mark if len(marks) == 1 and parse_number(mark := marks.pop()) is None else None


def _loose(name: str) -> str:
    """Drop what R changes in the name of a column."""
    return re.sub(r"^x|[\W_]", "", name.lower())


def _places(names: Sequence[str], among: Sequence[str]) -> Array:
    """Return where each name is among the others, or -1."""
    exact = {name: place for place, name in enumerate(among)}
    loose = {_loose(name): place for place, name in enumerate(among)}
    return np.array([exact.get(name, loose.get(_loose(name), -1)) for name in names], int)


def tests_in(values: Array, row_names: Sequence[str] | None, labels: Sequence[str]) -> Tests:
    side = len(labels)
    is_filled = ~np.isnan(values).all(axis=1)
    # The row of each column's item. Any other row must be empty, as that of a footnote is.
    rows = np.arange(side) if row_names is None else _places(labels, row_names)
    is_square = len(set(rows)) == side > 1 and 0 <= rows.min() <= rows.max() < len(values)
    same_names = row_names is not None and is_square and not np.delete(is_filled, rows).any()
    if not same_names:
        rows = np.flatnonzero(is_filled) if is_filled.sum() == side else np.arange(side)
        is_square = len(values) >= side > 1 and not np.delete(is_filled, rows).any()
    if is_square and (pairs := _pairs(values[rows], same_names)):
        return Tests(
            [(rows[pairs.rows], pairs.columns), (rows[pairs.columns], pairs.rows)],
            f"The matrix compares {side:,} items in pairs. Each pair is one test, and the diagonal "
            "is left out.",
        )
    is_test, note = np.ones(values.shape, bool), None
    if same_names:
        note = (
            "The rows and columns have the same names, but the matrix is not symmetric, so both "
            "triangles are tests. If one holds something else, such as adjusted values, empty it."
        )
        if (values[rows, np.arange(side)] == 0).all():
            is_test[rows, np.arange(side)] = False
            note += " The diagonal of zeros is left out."
    test_rows, test_columns = np.nonzero(is_test)
    return Tests([(test_rows, test_columns)], note)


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
    return pairs if is_mirrored and len(set(tests[~np.isnan(tests)]) - {0, 1}) > 1 else None


def looks_like_pairs(table: Table) -> bool:
    """Tell a symmetric or triangular matrix from its first rows, which may not be all."""
    n_rows, width = len(table.layout.sample), len(table.labels)
    corners = [
        (np.arange(n_rows), np.arange(start, start + n_rows), False)
        for start in range(3)
        if start + n_rows <= width
    ]
    if (names := names_column(table)) is not None:
        columns = _places(list(map(trimmed, sample_cells(table, names))), table.labels)
        rows = np.flatnonzero(columns >= 0)
        # With a name to spare on each side, this is the triangle of pairwise.t.test.
        is_shifted = list(columns) == [*range(names + 2, names + 1 + n_rows), -1]
        corners = [] if is_shifted else [(rows, columns[rows], True)]
    for rows, columns, same_names in corners:
        if len(rows) < _LEAST_SIDE:
            continue
        values = np.column_stack([sample_values(table, int(i)) for i in columns])[rows]
        is_varied = len(np.unique(values[~np.isnan(values)])) > 2
        has_no_text = same_names or not np.isnan(values[:, 0]).all()
        if is_varied and has_no_text and _pairs(values, same_names):
            return True
    return False
