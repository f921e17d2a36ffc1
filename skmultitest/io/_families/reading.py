"""Open the tables of a request, read their families, and name them."""

import os
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from functools import partial

import numpy as np
import pandas as pd

from skmultitest._shared.runtime import require
from skmultitest._shared.types import Array
from skmultitest._shared.warnings import reader_option, spelled
from skmultitest.io._cells import listed, quoted
from skmultitest.io._columns.choosing import (
    candidates,
    choose_column,
    notes_on_passed_over,
)
from skmultitest.io._columns.column import NumberColumn, PValueColumn
from skmultitest.io._columns.matrix import (
    diagonal_mark,
    looks_like_pairs,
    marks_a_triangle,
    matrix_columns,
    names_a_row,
    names_column,
    tests_in,
)
from skmultitest.io._columns.row_labels import notes_on_odd_rows, position_columns
from skmultitest.io._columns.scales import (
    PLAIN,
    Conversion,
    Scale,
    far_logs,
    finished,
    in_order,
    notes_on,
)
from skmultitest.io._families.evidence import inspect_table, note_implied_tests
from skmultitest.io._families.model import FamilySet, Request, Source, TableFamily
from skmultitest.io._formats.names import Kind, interpret
from skmultitest.io._formats.opening import STANDARD_INPUT, Document, open_document
from skmultitest.io._formats.parquet import ParquetTable
from skmultitest.io._formats.table import Sought, Table, unique_labels


@contextmanager
def open_families(request: Request) -> Iterator[FamilySet]:
    """Read the families. Their tables can be written until the block ends."""
    if request.lazy and STANDARD_INPUT in request.files:
        raise ValueError(_NOT_PARQUET)
    opened = FamilySet([])
    with ExitStack() as stack:
        for file in (os.fspath(file) for file in request.files):
            _open_file(file, request, opened, stack)
        _tell_sources_apart(opened.sources)
        for source in opened.sources:
            with _blaming(source.name):
                opened.families += _read_families(source, request)
        _name_families(opened, request)
        note_implied_tests(opened.families, request.n_tests)
        if request.n_tests and len(opened.families) > 1:
            opened.notes.append(f"Every family was taken to have {request.n_tests:,} tests.")
        yield opened


def _open_file(file: str, request: Request, opened: FamilySet, stack: ExitStack) -> None:
    """Add the file's tables and notes to `opened`. The stack keeps the file open."""
    name = file if len(request.files) > 1 else ""
    members: Sequence[str | None] = [*request.members] or [None]
    with _blaming(name):
        for member in members:
            document = stack.enter_context(open_document(file, member, request.every))
            opened.sources += [Source(file, table) for table in _tables(document, request)]
            opened.notes += [_within(name, note) for note in document.notes]


def _within(name: str, message: str) -> str:
    return f"In {quoted(name, 200)}: {message}" if name else message


@contextmanager
def _blaming(name: str) -> Iterator[None]:
    """Put the name of a file or table, if there is one, before any ValueError of the block."""
    try:
        yield
    except ValueError as error:
        if not name:
            raise
        raise ValueError(_within(name, str(error))) from error


def _tables(document: Document, request: Request) -> list[Table]:
    """Return the named sheets, or every table with p-values if asked, or else the only one."""
    column = next(iter(request.columns), None)
    tables, passed = document.tables(Sought(column=column), request.sheets)
    if request.sheets:
        return tables
    found = _with_pvalues(tables, column, request) if len(tables) > 1 else tables
    if len(found) > 1 and not request.every:
        raise ValueError(
            f"Several sheets have p-values: {listed(table.name for table in found)}. Choose one "
            f"with {reader_option('sheet')}, or give the command --all."
        )
    if not found:
        sought = "named as raw p-values" if column is None else quoted(column)
        kind = "member" if document.is_archive else "sheet"
        raise ValueError(
            f"No {kind} has a column {sought}. Choose one of "
            f"{listed(table.name for table in tables)} with {reader_option(kind)} to see its "
            "columns."
        )
    passed += [table.name for table in tables if table not in found]
    if request.every and passed:
        document.notes.append(f"No p-values were found in {listed(passed)}.")
    pairs = []
    if len(found) > 1 and not request.matrix:
        pairs = list(filter(looks_like_pairs, found))
    if 0 < len(pairs) < len(found):
        document.notes.append(
            f"{listed(table.sheet or table.name for table in pairs)} was passed over as a "
            "symmetric matrix. If it holds p-values, run it alone with --matrix."
        )
        return [table for table in found if table not in pairs]
    return found


def _with_pvalues(tables: list[Table], column: str | None, request: Request) -> list[Table]:
    """Return the tables with a column named as p-values, or else all that could be read."""

    def is_readable(table: Table) -> bool:
        try:
            if request.matrix and column is None:
                matrix_columns(table, request.scale, [])
            elif column is not None or not candidates(table, request.scale):
                choose_column(table, column, request.scale)
        except ValueError:
            return False
        return True

    # The names of the columns do not tell which sheets hold a matrix or another scale.
    by_name = column is None and not (request.matrix or request.scale)
    named = list(filter(candidates, tables)) if by_name else []
    return named or list(filter(is_readable, tables))


def _tell_sources_apart(sources: list[Source]) -> None:
    """Put in each source's key those of its file, member and sheet that tell it from others."""
    parts: dict[str, list[str | None]] = {
        "file": [source.file for source in sources],
        "member": [source.table.member for source in sources],
        "sheet": [source.table.sheet for source in sources],
    }
    # Each source's names so far. A part is kept if it makes more of them distinct.
    within: list[tuple[str | None, ...]] = [() for _ in sources]
    for part, names in parts.items():
        finer = [(*outer, name) for outer, name in zip(within, names, strict=True)]
        if len(set(finer)) > len(set(within)):
            for source, name in zip(sources, names, strict=True):
                if name is not None:
                    source.key[part] = name
        within = finer


def _name_families(opened: FamilySet, request: Request) -> None:
    """Give each family a unique name, and record what the names are made of."""
    keys = {part: None for source in opened.sources for part in source.key}
    columns = {(family.source, family.columns[0].position) for family in opened.families}
    # With --all, even a lone family has a name, and only its column can give one.
    has_no_other_name = request.every and not (keys or request.by)
    by_column = len(columns) > len(opened.sources) or has_no_other_name
    if by_column:
        keys["matrix" if request.matrix else "column"] = None
    opened.named_by = [*keys, *opened.families[0].group]
    names = [" / ".join(_name_parts(family, by_column)) for family in opened.families]
    if len(set(names)) < len(names):
        names = unique_labels(names)
    for family, name in zip(opened.families, names, strict=True):
        family.name = name


def _name_parts(family: TableFamily, by_column: bool) -> Iterator[str]:
    if family.source:
        yield from family.source.key.values()
    if by_column:
        yield "all cells" if family.is_matrix else family.columns[0].label
    yield from family.group.values()


# Read the families of one table.

# A group's label in each column of `Request.by`, and its rows.
_Group = tuple[dict[str, str], Array | slice]


def _read_families(source: Source, request: Request) -> list[TableFamily]:
    """Return a family for each column and group, from one pass over the table."""
    table = source.table
    by = list(dict.fromkeys(table.position_of(name) for name in request.by))
    texts = {key: table.position_of(name) for key, name in request.texts.items()}
    numbers = {key: table.position_of(name) for key, name in request.numbers.items()}
    columns = _chosen_columns(source, request, [*by, *texts.values(), *numbers.values()])
    if request.lazy:
        return [_lazy_family(source, column) for column in columns]

    readers = [reader for column in columns for reader in column.readers]
    readers += [NumberColumn(table, position, "a number") for position in numbers.values()]
    read = table.read(readers, [*by, *texts.values()])
    source.n_rows = len(read.numbers[0])
    _check_count(table, source.n_rows)
    # The arrays come in the order of the readers: first the p-values', then the carried ones.
    arrays = iter(read.numbers)
    values = [_values(source, column, [next(arrays) for _ in column.readers]) for column in columns]
    carried = dict(zip(numbers, arrays, strict=True))
    carried.update(zip(texts, read.texts[len(by) :], strict=True))

    # Among several tables, one without any p-value is a family without tests, and no error.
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
        source.notes += notes_on_odd_rows(table, by)
        inspect_table(source, families, by, request)
    for family in families:
        family.carried = {key: column[family.rows] for key, column in carried.items()}
    source.notes[:0] = [*table.notes, *_notes_on_title(source, columns)]
    return families


def _chosen_columns(source: Source, request: Request, others: list[int]) -> list[PValueColumn]:
    """Return the columns of p-values, as named or as found. Those at `others` serve other ends."""
    table = source.table
    scale = request.scale
    advice = spelled("Use the command's --matrix, or pairs=True", "Use --matrix")
    if not request.matrix and looks_like_pairs(table):
        raise ValueError(
            "The table is a symmetric matrix, or one triangle of it, so no column is a family of "
            f"tests. {advice}, which counts each pair once, if its cells are p-values."
        )
    positions = [table.position_of(name) for name in request.columns]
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
                f"its cells are p-values, or else name a column with {reader_option('column')}."
            )
        source.notes += notes_on_passed_over(table, scale, positions, request.every)
        source.notes += _notes_on_unclear(table, positions)
    for name in request.by:
        if table.position_of(name) in positions:
            raise ValueError(
                f"Column {quoted(name)} holds the p-values, so it cannot name the groups."
            )
    columns = [
        PValueColumn(table, position, scale, request.df, trusts_name=not request.matrix)
        for position in dict.fromkeys(positions)
    ]
    if request.matrix and (mark := diagonal_mark(table)):
        repeats = marks_a_triangle(table, mark)
        for column in columns:
            column.placeholder = mark
            column.placeholder_repeats = repeats
    # A mantissa and its exponent, if both were named, have become the same column.
    return list({column.position: column for column in columns}.values())


def _notes_on_unclear(table: Table, positions: list[int]) -> list[str]:
    """Return a note if some of the columns, but not all, have a name that may mean otherwise."""
    labels = [table.labels[position] for position in positions]
    # As typed, since a second "P" has the label "P_2".
    kinds = (interpret(table.layout.header[position]).kind for position in positions)
    unclear = [label for label, kind in zip(labels, kinds, strict=True) if kind is Kind.PERHAPS]
    if not 0 < len(unclear) < len(labels):
        return []
    return [f"Check that {listed(unclear, 8)} hold(s) p-values: the name does not clearly say so."]


def _notes_on_title(source: Source, columns: list[PValueColumn]) -> list[str]:
    """Where no column is named as p-values, the name of the table may say what it holds."""
    table = source.table
    title = table.sheet or os.path.basename(table.member or source.file)
    is_named = any(interpret(column.label).kind is Kind.RAW for column in columns)
    if is_named or interpret(title.partition(".")[0]).kind is not Kind.ADJUSTED:
        return []
    return [
        f"The name {quoted(title)} suggests that the values are already adjusted for multiple "
        "testing. The results hold for raw p-values only."
    ]


def _values(source: Source, column: PValueColumn, numbers: list[Array]) -> Array:
    """Return a column's `pvalues_or_logs` from its readers' numbers, and record its notes."""
    source.notes += column.notes(numbers[0])
    return column.conversion.apply(*numbers)


def _groups(labels: list[str], columns: list[Array]) -> Iterator[_Group]:
    """Yield each combination of labels with its rows, in the order in which they first appear."""
    if not columns:
        yield {}, slice(None)
        return
    codes = np.zeros(len(columns[0]), np.int64)
    for column in columns:
        # Number the combinations of the columns so far with this one.
        own_codes, _ = pd.factorize(column)
        codes, _ = pd.factorize(codes * len(codes) + own_codes)
    rows_by_group = np.argsort(codes, kind="stable")
    ends = np.cumsum(np.bincount(codes))
    for rows in np.split(rows_by_group, ends[:-1]):
        yield {label: column[rows[0]] for label, column in zip(labels, columns, strict=True)}, rows


def _of_column(
    source: Source, column: PValueColumn, values: Array, groups: list[_Group]
) -> list[TableFamily]:
    """Return a family for each group of one column's rows."""
    pvalues, notes = finished(values)
    source.notes += notes
    return [
        TableFamily(pvalues[rows], source, [column], [(rows, 0)], group) for group, rows in groups
    ]


def _of_matrix(
    source: Source, columns: list[PValueColumn], values: Array, groups: list[_Group]
) -> list[TableFamily]:
    """Return a family for each group of a matrix's rows. `values` has shape (n_rows, n_columns)."""
    pvalues, notes = finished(values)
    source.notes += notes
    position = names_column(source.table)
    labels = [column.label for column in columns]
    names = None if position is None else source.table.read([], [position]).texts[0]
    families = []
    for group, rows in groups:
        row_names = None if names is None else list(names[rows])
        tests = tests_in(pvalues[rows], row_names, labels)
        # The tests' rows are counted within the group, and a family's within the table.
        in_table = np.arange(len(pvalues))[rows]
        cells = [(in_table[in_group], places) for in_group, places in tests.cells]
        family = TableFamily(pvalues[cells[0]], source, columns, cells, group, is_matrix=True)
        if tests.note:
            family.notes.append(tests.note)
        families.append(family)
    return families


def _check_count(table: Table, n_rows: int) -> None:
    """Refuse a list that starts with a number of tests other than its own length."""
    declared = table.layout.declared_rows
    if declared not in (None, n_rows):
        raise ValueError(
            f"The list starts with {declared}, which is no p-value, nor the number of rows below "
            f"it ({n_rows}). Remove that line; if it is the number of tests that were run, give "
            f"it with {reader_option('n_tests')}."
        )


# A family that stays on Dask.

_NOT_PARQUET = "--scheduler reads a Parquet file or folder. Leave it out for this input."


def _lazy_family(source: Source, column: PValueColumn) -> TableFamily:
    """Return the family of a Parquet column, with its p-values as a Dask series."""
    table = source.table
    if not isinstance(table, ParquetTable):
        raise ValueError(_NOT_PARQUET)
    dataframe = require("dask.dataframe", "dask", "--scheduler")
    for reader in column.readers:
        if not table.holds_numbers(reader.position):
            raise ValueError(
                "--scheduler needs a column stored as numbers, and "
                f"{quoted(table.labels[reader.position])} is not. Leave --scheduler out."
            )
    pvalues, *others = (table.lazy_column(reader.position) for reader in column.readers)
    source.notes += column.notes()
    source.positions = position_columns(table)
    if column.scale != PLAIN or others:
        in_each_part = partial(dataframe.map_partitions, meta=(None, float), align_dataframes=False)
        values = in_each_part(_converted, pvalues, *others, conversion=tuple(column.conversion))
        # Only the few p-values that are too small for a float are gathered, to be put in order.
        logs = in_each_part(_far_logs, values).compute().to_numpy()
        source.notes += notes_on(logs)
        pvalues = in_each_part(_in_order, values, logs=np.unique(logs))
    return TableFamily(pvalues, source, [column])


def _converted(
    *parts: pd.Series, conversion: tuple[str, Scale, float | None, Scale | None]
) -> pd.Series:
    """Return `pvalues_or_logs` of one partition, given the fields of a `Conversion`."""
    converter = Conversion(*conversion)
    numbers, *others = (part.to_numpy(float, na_value=np.nan) for part in parts)
    is_outside = (numbers < converter.scale.low) | (numbers > converter.scale.high)
    converter.refuse(numbers, is_outside, "it is out of range")
    return pd.Series(converter.apply(numbers, *others))


def _far_logs(values: pd.Series) -> pd.Series:
    return pd.Series(far_logs(values.to_numpy()))


def _in_order(values: pd.Series, logs: Array) -> pd.Series:
    return pd.Series(in_order(values.to_numpy(), logs))
