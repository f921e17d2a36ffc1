"""From a file to a matrix of samples by features."""

import os
from contextlib import closing
from pathlib import Path
from typing import NamedTuple

import numpy as np

from skmultitest._shared.types import Array
from skmultitest.io._formats.cells import listed, quoted
from skmultitest.io._formats.opening import Document, open_document, open_table
from skmultitest.io._formats.scratch import Scratch
from skmultitest.io._formats.signatures import Format
from skmultitest.io._formats.source import blocks_from
from skmultitest.io._formats.table import Table
from skmultitest.io._matrix import choosing
from skmultitest.io._matrix.grid import Grid
from skmultitest.io._matrix.mistakes import (
    WHAT_IS_NEEDED,
    looks_like_pvalues,
    refuse_pairs,
    refuse_results,
    refuse_unlike_samples,
)
from skmultitest.io._matrix.scale import on_scale

_FEWEST_SAMPLES, _FEWEST_FEATURES = 3, 2
_MOST_LISTED = 8


class DataMatrix(NamedTuple):
    # Samples in rows, with NaN where a value is missing.
    X: Array
    # Sentences on what was taken from the file.
    notes: list[str]


def read_matrix(path: str | os.PathLike[str], n_tests: int | None = None) -> DataMatrix:
    """Read the data behind a family of tests, whose size helps to tell which way the file lies."""
    try:
        with open_document(path) as document:
            if _is_from_geo(document):
                return _geo_matrix(document.path, n_tests)
            return _only_matrix(document.tables(), n_tests)
    except ValueError as error:
        raise ValueError(f"Cannot take {os.fspath(path)} for the data matrix. {error}") from error


def _is_from_geo(document: Document) -> bool:
    if document.format is not Format.TEXT:
        return False
    with closing(blocks_from(document.path, 1)) as blocks:
        first = next(blocks, None)
    return first is not None and first.data.startswith(b"!Series_")


def _geo_matrix(path: Path, n_tests: int | None) -> DataMatrix:
    """Read a series matrix without the lines about its samples, which look like rows of data."""
    with Scratch() as scratch:
        n_lines = 0
        with scratch.new_file() as (copy, file):
            for block in blocks_from(path, 1):
                lines = [b"" if line[:1] == b"!" else line for line in block.data.split(b"\n")]
                n_lines += sum(bool(line.strip()) for line in lines)
                file.write(b"\n".join(lines))
        if n_lines < 2:
            raise ValueError(
                "It is a GEO series matrix without values, as is usual for sequencing. Take the "
                "counts from the supplementary files of the series."
            )
        with open_table(copy, None, None) as table:
            return _matrix(table, n_tests)


def _only_matrix(sheets: list[Table], n_tests: int | None) -> DataMatrix:
    found, faults = {}, []
    for table in sheets:
        try:
            found[str(table.sheet)] = _matrix(table, n_tests)
        except ValueError as error:
            if len(sheets) == 1:
                raise
            faults.append(f"In {quoted(table.sheet)}: {error}")
    if len(found) > 1:
        raise ValueError(f"Several sheets have a matrix: {listed(found)}. Save one alone.")
    if not found:
        raise ValueError(" ".join(["No sheet has one.", *faults[:1]]))
    name, matrix = found.popitem()
    if len(sheets) > 1:
        matrix.notes.append(f"It is in sheet {quoted(name)}.")
    return matrix


def _matrix(table: Table, n_tests: int | None) -> DataMatrix:
    grid = Grid(table)
    in_rows = choosing.has_features_in_rows(grid, n_tests)
    refuse_pairs(grid)
    refuse_results(grid, in_rows)
    rows = choosing.data_rows(grid, in_rows)
    columns = (choosing.sample_columns if in_rows else choosing.feature_columns)(grid, rows)
    grid.check_numbers(rows, columns)
    is_filled = ~np.isnan(grid.values)[np.ix_(rows, columns)]
    rows, columns = rows[is_filled.any(axis=1)], columns[is_filled.any(axis=0)]
    X = grid.values[np.ix_(rows, columns)]
    X = X.T if in_rows else X
    n_samples, n_features = X.shape
    if n_samples < _FEWEST_SAMPLES or n_features < _FEWEST_FEATURES:
        raise ValueError(
            f"It has {n_samples:,} sample(s) of {n_features:,} feature(s), and a correlation needs "
            f"at least {_FEWEST_SAMPLES} of {_FEWEST_FEATURES}. {WHAT_IS_NEEDED}"
        )
    if in_rows:
        refuse_unlike_samples(X)
    notes = [_what_was_taken(grid, columns, X, in_rows), *grid.notes]
    notes += _what_was_left(grid, rows, columns)
    if n_missing := np.count_nonzero(np.isnan(X)):
        notes.append(f"{n_missing:,} of its {X.size:,} values are missing.")
    if n_tests is not None and not n_tests / 2 <= n_features <= 5 * n_tests:
        notes.append(f"There are {n_tests:,} tests: check that these are the data behind them.")
    if n_samples > n_features:
        notes.append(
            "It has more samples than features. If it is the other way round, head the column of "
            f"names with {'sample' if in_rows else 'gene'!r}."
        )
    if looks_like_pvalues(X):
        notes.append(
            f"Its values are spread as p-values are. If so, it is the wrong file. {WHAT_IS_NEEDED}"
        )
    X, scale = on_scale(X)
    return DataMatrix(X, [*notes, scale])


def _what_was_taken(grid: Grid, columns: Array, X: Array, in_rows: bool) -> str:
    features, samples = f"{X.shape[1]:,} features", f"{X.shape[0]:,} samples"
    down, across = (features, samples) if in_rows else (samples, features)
    first, last = (quoted(grid.labels[position], 30) for position in columns[[0, -1]])
    return f"The matrix has {down} in rows and {across} in columns ({first} to {last})."


def _what_was_left(grid: Grid, rows: Array, columns: Array) -> list[str]:
    return [
        f"These {kind} were not taken for data: {listed(left, _MOST_LISTED)}."
        for kind, names, taken in (("columns", grid.labels, columns), ("rows", grid.names, rows))
        if (left := [names[i] for i in np.setdiff1d(np.arange(len(names)), taken)])
    ]
