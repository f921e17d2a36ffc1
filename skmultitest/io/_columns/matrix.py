"""A table in which every cell is a p-value: its columns, and which cells are tests."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from skmultitest._shared.labels import loose_name, positions
from skmultitest._shared.symmetry import Pairs, are_mirrored
from skmultitest._shared.types import Array
from skmultitest.io._cells import listed, parse_number, trimmed
from skmultitest.io._columns.first_rows import (
    LenientReader,
    sample_cells,
    sample_numbers,
    sample_values,
    share_fitting,
)
from skmultitest.io._formats.names import Kind, interpret, words_of
from skmultitest.io._formats.table import SAMPLE_ROWS, Table

# These lie between 0 and 1 too.
_OTHER_FRACTIONS = re.compile(r"rank|[me]af|(?:a1 ?|allele )?freq(?:uency)?|info|r ?2|pct \d|auc")


def matrix_columns(
    table: Table, scale: str | None, skipped: list[int]
) -> tuple[list[int], list[str]]:
    """Return the columns of the matrix, and a note on those beside it."""
    names = names_column(table)
    others = [i for i in range(len(table.labels)) if i not in skipped and i != names]
    mark, any_number = diagonal_mark(table), scale not in (None, "p")
    late = _starting_late(table, others)
    found = [
        i
        for i in others
        if i in late
        or _holds_tests(table, i, any_number)
        or (mark and mark in map(trimmed, table.sample(i)))
    ]
    # What --output adds to a matrix is no part of it.
    labels = set(table.labels)
    found = [i for i in found if not _is_added(table.labels[i], labels)]
    # In a matrix of pairs, "q" or "FDR" is the name of a variable.
    if names is None:
        found = [i for i in found if not _names_other_numbers(table.labels[i])]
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


def _starting_late(table: Table, columns: list[int]) -> set[int]:
    """Return the columns that are empty in the first rows, and have numbers further down."""
    empty = [i for i in columns if not any(map(trimmed, table.sample(i)))]
    if not empty or len(table.layout.sample) < SAMPLE_ROWS // 2:
        return set()
    read = table.read(list(map(LenientReader, empty))).numbers
    return {i for i, values in zip(empty, read, strict=True) if not np.isnan(values).all()}


def _names_other_numbers(label: str) -> bool:
    return interpret(label).kind is Kind.ADJUSTED or bool(
        _OTHER_FRACTIONS.fullmatch(words_of(label))
    )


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


# Which cells of a matrix are tests: each pair once if it compares items in pairs, or else all.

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
    labels = {loose_name(label) for i, label in enumerate(table.labels) if table.is_named(i)}
    for position in sorted(ends):
        names = [loose_name(trimmed(cell)) for cell in sample_cells(table, position)]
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


def marks_a_triangle(table: Table, mark: str) -> bool:
    """Tell whether the diagonal's mark fills one triangle too, and no cell of the other."""
    rows, items = [cells for _, cells in table.layout.sample], _diagonal(table)
    sides = {
        (i < other, j < len(rows[i]) and trimmed(rows[i][j]) == mark)
        for i, _ in items
        for other, j in items
        if i != other
    }
    return sides in ({(True, True), (False, False)}, {(True, False), (False, True)})


def _places(names: Sequence[str], among: Sequence[str]) -> Array:
    return positions(names, among, loosely=True)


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
    is_mirrored = are_mirrored(tests, pairs.take(values.T), atol=0)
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
