"""Read the families of one table."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from skmultitest._shared.types import Array
from skmultitest.io._columns.choosing import (
    candidates,
    choose_column,
    notes_on_passed_over,
    position_of,
)
from skmultitest.io._columns.column import NumberColumn, PValueColumn
from skmultitest.io._columns.conversion import finished
from skmultitest.io._columns.habits import notes_on_habits
from skmultitest.io._columns.matrix import matrix_columns
from skmultitest.io._columns.names import Kind, interpret
from skmultitest.io._columns.pairwise import (
    diagonal_mark,
    looks_like_pairs,
    names_a_row,
    names_column,
    tests_in,
)
from skmultitest.io._formats.cells import listed, quoted
from skmultitest.io._formats.table import Table
from skmultitest.io._options import in_command, option
from skmultitest.io._study.evidence import inspect_table
from skmultitest.io._study.lazy import lazy_family
from skmultitest.io._study.model import Request, Source, TableFamily

_Group = tuple[dict[str, str], Array | slice]


def read_families(source: Source, request: Request) -> list[TableFamily]:
    """Return a family for each column and group, from one pass over the table."""
    table = source.table
    by = list(dict.fromkeys(position_of(table, name) for name in request.by))
    texts = {key: position_of(table, name) for key, name in request.texts.items()}
    numbers = {key: position_of(table, name) for key, name in request.numbers.items()}
    columns = _columns(source, request, [*by, *texts.values(), *numbers.values()])
    if request.lazy:
        return [lazy_family(source, column) for column in columns]
    read = table.read(
        [
            *(reader for column in columns for reader in column.readers),
            *(NumberColumn(table, position, "a number") for position in numbers.values()),
        ],
        [*by, *texts.values()],
    )
    source.n_rows = len(read.numbers[0])
    _check_count(table, source.n_rows)
    arrays = iter(read.numbers)
    values = [_values(source, column, [next(arrays) for _ in column.readers]) for column in columns]
    # Among several tables, such a one is a family without tests.
    if not source.key and all(np.isnan(column).all() for column in values):
        names = listed(column.label for column in columns)
        raise ValueError(f"Column {names} has no p-values: all are missing.")
    groups = list(_groups([table.labels[position] for position in by], read.texts[: len(by)]))
    if request.matrix:
        families = _of_matrix(source, columns, np.column_stack(values), groups)
    else:
        families = [
            family
            for column, numbers_read in zip(columns, values, strict=True)
            for family in _of_column(source, column, numbers_read, groups)
        ]
        source.notes += notes_on_habits(table, by)
        inspect_table(source, families, by, request)
    carried = dict(zip([*numbers, *texts], [*arrays, *read.texts[len(by) :]], strict=True))
    for family in families:
        family.carried = {key: column[family.cells[0][0]] for key, column in carried.items()}
    source.notes[:0] = table.notes
    return families


def _columns(source: Source, request: Request, others: list[int]) -> list[PValueColumn]:
    table, scale = source.table, request.scale
    advice = "Use --matrix" if in_command() else "Use the command's --matrix, or pairs=True"
    if not request.matrix and looks_like_pairs(table):
        raise ValueError(
            "The table is a symmetric matrix, or one triangle of it, so no column is a family of "
            f"tests. {advice}, which counts each pair once, if its cells are p-values."
        )
    positions = [position_of(table, name) for name in request.columns]
    if request.matrix and not positions:
        positions, notes = matrix_columns(table, scale, others)
        source.notes += notes
    elif not positions:
        positions = candidates(table, scale) if request.every else []
        positions = positions or [choose_column(table, None, scale)]
        if names_a_row(table, positions[0]):
            raise ValueError(
                "The rows of the table have the names of its columns, so it is a matrix, and "
                f"{quoted(table.labels[positions[0]])} is one of its variables. {advice} if all "
                f"its cells are p-values, or else name a column with {option('column')}."
            )
        source.notes += notes_on_passed_over(table, scale, positions, request.every)
        source.notes += _notes_on_unclear(table, positions)
    for name in request.by:
        if position_of(table, name) in positions:
            raise ValueError(
                f"Column {quoted(name)} holds the p-values, so it cannot name the groups."
            )
    columns = [PValueColumn(table, i, scale, request.df, not request.matrix) for i in positions]
    if request.matrix and (mark := diagonal_mark(table)):
        for column in columns:
            column.placeholder = mark
    return list({column.position: column for column in columns}.values())


def _notes_on_unclear(table: Table, positions: list[int]) -> list[str]:
    labels = [table.labels[position] for position in positions]
    # As typed, since a second "P" has the label "P_2".
    kinds = (interpret(table.layout.header[position]).kind for position in positions)
    unclear = [label for label, kind in zip(labels, kinds, strict=True) if kind is Kind.PERHAPS]
    if not 0 < len(unclear) < len(labels):
        return []
    return [f"Check that {listed(unclear, 8)} hold(s) p-values: the name does not clearly say so."]


def _values(source: Source, column: PValueColumn, numbers: list[Array]) -> Array:
    source.notes += column.notes(numbers[0])
    return column.conversion.apply(*numbers)


def _groups(labels: list[str], columns: list[Array]) -> Iterator[_Group]:
    """Yield each combination of labels with its rows, in the order in which they first appear."""
    if not columns:
        yield {}, slice(None)
        return
    codes = np.zeros(len(columns[0]), np.int64)
    for column in columns:
        codes = pd.factorize(codes * len(codes) + pd.factorize(column)[0])[0]
    for rows in np.split(np.argsort(codes, kind="stable"), np.cumsum(np.bincount(codes))[:-1]):
        yield {label: column[rows[0]] for label, column in zip(labels, columns, strict=True)}, rows


def _of_column(
    source: Source, column: PValueColumn, values: Array, groups: list[_Group]
) -> list[TableFamily]:
    pvalues, notes = finished(values)
    source.notes += notes
    return [
        TableFamily(pvalues[rows], source, [column], [(rows, 0)], group) for group, rows in groups
    ]


def _of_matrix(
    source: Source, columns: list[PValueColumn], values: Array, groups: list[_Group]
) -> list[TableFamily]:
    pvalues, notes = finished(values)
    source.notes += notes
    position, labels = names_column(source.table), [column.label for column in columns]
    names = None if position is None else source.table.read([], [position]).texts[0]
    families = []
    for group, rows in groups:
        tests = tests_in(pvalues[rows], None if names is None else list(names[rows]), labels)
        lines = np.arange(len(pvalues))[rows]
        cells = [(lines[within], places) for within, places in tests.cells]
        family = TableFamily(pvalues[cells[0]], source, columns, cells, group, is_matrix=True)
        family.notes += filter(None, [tests.note])
        families.append(family)
    return families


def _check_count(table: Table, n_rows: int) -> None:
    declared = table.layout.declared_rows
    if declared not in (None, n_rows):
        raise ValueError(
            f"The list starts with {declared}, which is no p-value, nor the number of rows below "
            f"it ({n_rows}). Remove that line; if it is the number of tests that were run, give "
            f"it with {option('n_tests')}."
        )
