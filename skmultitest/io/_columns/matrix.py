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
    """Return the positions of the matrix's columns, none of them in `skipped`, and any notes."""
    names = names_column(table)
    others = [i for i in range(len(table.labels)) if i not in skipped and i != names]
    mark = diagonal_mark(table)
    any_number = scale not in (None, "p")
    late = _starting_late(table, others)

    def has_the_mark(position: int) -> bool:
        return mark is not None and mark in map(trimmed, table.sample(position))

    found = [
        i for i in others if i in late or _holds_tests(table, i, any_number) or has_the_mark(i)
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
    # Numbers in the first column only count the rows, which needs no note.
    left = [
        table.labels[i] for i in others if i > 0 and i not in taken and sample_numbers(table, i)
    ]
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
    """Return whether a name is that of fractions which are no raw p-values."""
    return interpret(label).kind is Kind.ADJUSTED or bool(
        _OTHER_FRACTIONS.fullmatch(words_of(label))
    )


def _is_added(label: str, labels: set[str]) -> bool:
    """Return whether an earlier --output added this column, beside one of decisions."""
    prefix, _, rest = label.partition("_")
    return prefix in ("adjusted", "pvalue") and f"rejected_{rest}" in labels


def _holds_tests(table: Table, position: int, any_number: bool) -> bool:
    """Return whether the first cells could be p-values; with `any_number`, on some other scale."""
    numbers = sample_numbers(table, position)
    if not numbers:
        # A triangle leaves its last column empty.
        is_filled = any(map(trimmed, table.sample(position)))
        return share_fitting(table, position) == 1 and (is_filled or table.is_named(position))
    is_whole = not any(number % 1 for number in numbers)
    # On another scale, whole numbers may be statistics, unless each comes only once.
    may_be_statistics = any_number and len(set(numbers)) < len(numbers)
    if is_whole and max(numbers) > 1 and not may_be_statistics:
        return False  # it counts or names the rows
    # One bad cell must be an error, and not hide its column.
    return share_fitting(table, position, any_number) >= 0.5


# Which cells of a matrix are tests: each pair once if it compares items in pairs, or else all.

# A smaller table may look like a matrix of pairs by chance.
_LEAST_SIDE = 3
# The names of the rows are looked for in so many first and last columns.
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
    names = names_column(table)
    if names is None:
        return []
    columns = _places(list(map(trimmed, sample_cells(table, names))), table.labels)
    return [(row, int(column)) for row, column in enumerate(columns) if column not in (-1, names)]


def names_a_row(table: Table, position: int) -> bool:
    """Return whether a row has this column's name, so that a "P" is a variable of a matrix."""
    columns = {column for _, column in _diagonal(table)}
    return len(columns) >= _LEAST_SIDE and position in columns


def diagonal_mark(table: Table) -> str | None:
    """Return the text, such as "*", that fills the diagonal in place of numbers."""
    rows = [cells for _, cells in table.layout.sample]
    marks = {trimmed(rows[i][j]) if j < len(rows[i]) else "" for i, j in _diagonal(table)}
    if len(marks) != 1:
        return None
    [mark] = marks
    return mark if parse_number(mark) is None else None


def marks_a_triangle(table: Table, mark: str) -> bool:
    """Tell whether the diagonal's mark fills one triangle too, and no cell of the other."""
    rows = [cells for _, cells in table.layout.sample]
    items = _diagonal(table)
    # Whether each cell of a triangle is marked.
    upper: set[bool] = set()
    lower: set[bool] = set()
    for row, _ in items:
        for other_row, column in items:
            is_marked = column < len(rows[row]) and trimmed(rows[row][column]) == mark
            if row < other_row:
                upper.add(is_marked)
            elif row > other_row:
                lower.add(is_marked)
    return (upper, lower) in (({True}, {False}), ({False}, {True}))


def _places(names: Sequence[str], among: Sequence[str]) -> Array:
    """Return the position of each name among the others, by a loose match, or -1."""
    return positions(names, among, loosely=True)


def tests_in(values: Array, row_names: Sequence[str] | None, labels: Sequence[str]) -> Tests:
    """Return which cells are tests, of p-values with shape (n_rows, len(labels))."""
    side = len(labels)
    is_filled = ~np.isnan(values).all(axis=1)

    def are_the_matrix(rows: Array) -> bool:
        """Return whether these rows make a square, and any other is empty, as a footnote is."""
        is_square = len(set(rows)) == side > 1 and 0 <= rows.min() <= rows.max() < len(values)
        return is_square and not np.delete(is_filled, rows).any()

    # Find the row of each column's item: by name if that works, and else by position.
    same_names = False
    if row_names is not None:
        rows = _places(labels, row_names)
        same_names = are_the_matrix(rows)
    if not same_names:
        rows = np.flatnonzero(is_filled) if is_filled.sum() == side else np.arange(side)
    if are_the_matrix(rows) and (pairs := _pairs(values[rows], same_names)):
        return Tests(
            [(rows[pairs.rows], pairs.columns), (rows[pairs.columns], pairs.rows)],
            f"The matrix compares {side:,} items in pairs. Each pair is one test, and the diagonal "
            "is left out.",
        )
    is_test = np.ones(values.shape, bool)
    note = None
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
    """Return the pairs of a square matrix that is symmetric or has one triangle, and else None."""
    try:
        pairs = Pairs.of(values)
    except ValueError:
        return None
    diagonal = np.unique(np.diagonal(values))
    has_placeholder_diagonal = len(diagonal) == 1 and not 0 < diagonal[0] < 1
    if same_names or has_placeholder_diagonal:
        return pairs
    # R's pairwise.t.test fills one triangle with its diagonal, and has other names for its rows.
    tests = pairs.take(values)
    is_mirrored = are_mirrored(tests, pairs.take(values.T), atol=0)
    is_varied = len(set(tests[~np.isnan(tests)]) - {0, 1}) > 1
    return pairs if is_mirrored and is_varied else None


def looks_like_pairs(table: Table) -> bool:
    """Tell a symmetric or triangular matrix from its first rows, which may not be all."""
    n_rows = len(table.layout.sample)
    width = len(table.labels)
    # The squares to try, each as its rows, its columns, and whether their names agree. Without
    # names, a square may start after up to two columns of labels.
    squares = [
        (np.arange(n_rows), np.arange(start, start + n_rows), False)
        for start in range(3)
        if start + n_rows <= width
    ]
    if (names := names_column(table)) is not None:
        columns = _places(list(map(trimmed, sample_cells(table, names))), table.labels)
        rows = np.flatnonzero(columns >= 0)
        # With a name to spare on each side, this is the triangle of pairwise.t.test.
        is_shifted = list(columns) == [*range(names + 2, names + 1 + n_rows), -1]
        squares = [] if is_shifted else [(rows, columns[rows], True)]
    for rows, columns, same_names in squares:
        if len(rows) < _LEAST_SIDE:
            continue
        values = np.column_stack([sample_values(table, int(i)) for i in columns])[rows]
        is_varied = len(np.unique(values[~np.isnan(values)])) > 2
        has_no_text = same_names or not np.isnan(values[:, 0]).all()
        if is_varied and has_no_text and _pairs(values, same_names):
            return True
    return False
