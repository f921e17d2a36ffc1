"""From a table to its p-values."""

import os
from typing import NamedTuple

import numpy as np
import pandas as pd

from skmultitest._diagnose import looks_filtered
from skmultitest._shared.types import Array
from skmultitest._shared.warnings import warn
from skmultitest.io._columns.choosing import choose_column
from skmultitest.io._columns.column import PValueColumn
from skmultitest.io._columns.habits import notes_on_habits
from skmultitest.io._formats.cells import quoted
from skmultitest.io._formats.opening import open_table
from skmultitest.io._formats.table import Table


class Reading(NamedTuple):
    """One p-value, and perhaps one group label, for each row of a table."""

    pvalues: pd.Series
    groups: Array | None
    column: PValueColumn
    notes: list[str]


def read_pvalues(
    path: str | os.PathLike[str], column: str | None = None, *, sheet: str | None = None
) -> pd.Series:
    """Read the raw p-values from a result table.

    The format, encoding, separator, decimal mark and header are found from the file's content.
    A column of -log10 p is converted. A column of adjusted p-values is never taken unasked.

    Parameters
    ----------
    path : str or path-like
        Delimited text (which may be compressed), an xlsx workbook, or Parquet. "-" is standard
        input.
    column : str, optional
        The column's name. By default it is the only one that is named as raw p-values. Columns
        without a name are called V1, V2 ... by their place.
    sheet : str, optional
        The name of a workbook's sheet. By default it is the only one with p-values.

    Returns
    -------
    pandas.Series of shape (n_rows,)
        One value for each row of the table, in order, with NaN where it is missing. Its name is
        that of the column taken, or None if the column has none.

    Raises
    ------
    ValueError
        If the column or sheet is ambiguous, or a cell is neither a p-value nor missing.

    Warns
    -----
    MultipleTestingWarning
        If the list looks filtered, or was read under an assumption, as "<0.001" is.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "results.csv")
    ...     _ = path.write_text("gene;P.Value;FDR\\na;0,01;0,02\\nb;NA;NA\\nc;0,8;0,8\\n")
    ...     p = read_pvalues(path)
    >>> p.name, p.tolist()
    ('P.Value', [0.01, nan, 0.8])
    """
    for name, value in (("column", column), ("sheet", sheet)):
        if not isinstance(value, str | None):
            raise ValueError(f"{name} must be a name, or None to find it; got {value!r}.")
    with open_table(path, column, sheet) as table:
        pvalues, *_, notes = read_table(table, column)
    if looks_filtered(pvalues.to_numpy()):
        notes.append(
            "The list looks filtered, as it has no large p-values. Use the full table, or give "
            "the number of tests that were run as n_tests."
        )
    warn(*notes)
    return pvalues


def read_table(table: Table, column: str | None, by: str | None = None) -> Reading:
    reader = PValueColumn(table, choose_column(table, column))
    grouping = None if by is None else table.position_of(by)
    if grouping == reader.position:
        raise ValueError(f"Column {quoted(by)} holds the p-values, so it cannot name the groups.")
    pieces = list(table.pieces(reader, grouping))
    numbers = np.concatenate([numbers for numbers, _ in pieces])
    groups = None if by is None else np.concatenate([g for _, g in pieces if g is not None])
    del pieces
    _check_count(table, len(numbers))
    if np.isnan(numbers).all():
        raise ValueError(f"Column {quoted(reader.label)} has no p-values: all are missing.")
    notes = [*table.notes, *reader.notes(numbers), *notes_on_habits(table, grouping)]
    pvalues = reader.to_pvalues(numbers)
    np.minimum(pvalues, 1, out=pvalues)
    return Reading(pd.Series(pvalues, name=reader.name, copy=False), groups, reader, notes)


def _check_count(table: Table, n_rows: int) -> None:
    declared = table.layout.declared_rows
    if declared not in (None, n_rows):
        raise ValueError(
            f"The list starts with {declared}, which is no p-value, nor the number of rows below "
            f"it ({n_rows}). Remove that line; if it is the number of tests that were run, give "
            "it with --n-tests (n_tests= in Python)."
        )
