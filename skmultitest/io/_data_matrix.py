"""From a file to a matrix of samples by features, from which the tests' correlation is measured."""

import math
import os
import re
from collections.abc import Set
from typing import NamedTuple

import numpy as np

from skmultitest._shared.labels import loose_name
from skmultitest._shared.symmetry import is_symmetric
from skmultitest._shared.types import Array
from skmultitest.io._cells import listed, quoted
from skmultitest.io._data_scale import on_scale
from skmultitest.io._formats.names import (
    QUANTITIES,
    Kind,
    interpret,
    is_annotation,
    is_label,
    names_features,
    names_samples,
)
from skmultitest.io._grid import Grid, open_grids
from skmultitest.io._grid_numbers import MOST_LABELS

# A correlation needs so many samples, of so many features.
_FEWEST_SAMPLES = 3
_FEWEST_FEATURES = 2
# To save time, the kind of the values is judged from about so many of them.
_VALUES_JUDGED = 10**5


class DataMatrix(NamedTuple):
    # Samples in rows, with NaN where a value is missing.
    X: Array
    # Sentences on what was taken from the file.
    notes: list[str]


def read_matrix(
    path: str | os.PathLike[str], n_tests: int | None = None, ids: Set[str] = frozenset()
) -> DataMatrix:
    """Read the data behind some tests, whose number and ids help to tell which way it lies."""
    try:
        with open_grids(path) as grids:
            return _only_matrix(grids, n_tests, ids)
    except ValueError as error:
        raise ValueError(f"Cannot take {os.fspath(path)} for the data matrix. {error}") from error


def _only_matrix(sheets: list[Grid], n_tests: int | None, ids: Set[str]) -> DataMatrix:
    """Return the matrix of the one sheet that has one, and refuse none or several."""
    found, faults = {}, []
    for grid in sheets:
        try:
            found[str(grid.sheet)] = _matrix(grid, n_tests, ids)
        except ValueError as error:
            if len(sheets) == 1:
                raise
            faults.append(f"In {quoted(grid.sheet)}: {error}")
    if len(found) > 1:
        raise ValueError(f"Several sheets have a matrix: {listed(found)}. Save one alone.")
    if not found:
        raise ValueError(" ".join(["No sheet has one.", *faults[:1]]))
    name, matrix = found.popitem()
    if len(sheets) > 1:
        matrix.notes.append(f"It is in sheet {quoted(name)}.")
    return matrix


def _matrix(grid: Grid, n_tests: int | None, ids: Set[str]) -> DataMatrix:
    """Take the data from one table, or raise a ValueError that says why it holds none."""
    _refuse_pairs(grid)
    features_in_rows = _has_features_in_rows(grid, n_tests, ids)
    rows = grid.data_rows(features_in_rows)
    if features_in_rows:
        columns = _sample_columns(grid, rows)
    else:
        columns = grid.feature_columns(rows, _without_results(grid, features_in_rows))
    X = grid.numbers(rows, columns)

    # Empty rows and columns are left out.
    is_filled = ~np.isnan(X)
    row_has_values = is_filled.any(axis=1)
    column_has_values = is_filled.any(axis=0)
    if not (row_has_values.all() and column_has_values.all()):
        X = X[np.ix_(row_has_values, column_has_values)]
        rows = rows[row_has_values]
        columns = columns[column_has_values]
    if features_in_rows:
        X = X.T

    n_samples, n_features = X.shape
    if n_samples < _FEWEST_SAMPLES or n_features < _FEWEST_FEATURES:
        raise ValueError(
            f"It has {n_samples:,} sample(s) of {n_features:,} feature(s), and a correlation needs "
            f"at least {_FEWEST_SAMPLES} of {_FEWEST_FEATURES}. {_WHAT_IS_NEEDED}"
        )
    some_features = X[:, :: X.size // _VALUES_JUDGED + 1]
    if features_in_rows:
        _refuse_unlike_samples(some_features)

    notes = [_what_was_taken(grid, columns, X, features_in_rows)]
    notes += grid.notes + grid.left_out(rows, columns)
    if n_missing := X.size - np.count_nonzero(is_filled):
        notes.append(f"{n_missing:,} of its {X.size:,} values are missing.")
    notes += _doubts_about_shape(n_samples, n_features, n_tests, features_in_rows)
    if _looks_like_pvalues(some_features):
        notes.append(
            f"Its values are spread as p-values are. If so, it is the wrong file. {_WHAT_IS_NEEDED}"
        )
    X, note_on_scale = on_scale(X, some_features[~np.isnan(some_features)])
    X, notes_on_rare = _often_seen(X)
    return DataMatrix(X, [*notes, note_on_scale, *notes_on_rare])


def _doubts_about_shape(
    n_samples: int, n_features: int, n_tests: int | None, features_in_rows: bool
) -> list[str]:
    """Return a note for each sign that it is the wrong matrix, or lies the other way round."""
    notes = []
    if n_tests is not None and not n_tests / 2 <= n_features <= 5 * n_tests:
        notes.append(f"There are {n_tests:,} tests: check that these are the data behind them.")
    if n_samples > n_features:
        heading = "sample" if features_in_rows else "gene"
        notes.append(
            "It has more samples than features. If it is the other way round, head the column of "
            f"names with {heading!r}."
        )
    return notes


def _what_was_taken(grid: Grid, columns: Array, X: Array, features_in_rows: bool) -> str:
    samples = f"{X.shape[0]:,} samples"
    features = f"{X.shape[1]:,} features"
    down, across = (features, samples) if features_in_rows else (samples, features)
    first = quoted(grid.labels[columns[0]], 30)
    last = quoted(grid.labels[columns[-1]], 30)
    return f"The matrix has {down} in rows and {across} in columns ({first} to {last})."


def _often_seen(X: Array) -> tuple[Array, list[str]]:
    """Return X without the features that most samples lack, and a note if there were any.

    Those correlate with nothing, and so would lower the measured correlation.
    """
    least = max(_FEWEST_SAMPLES, math.ceil(len(X) / 2))
    is_kept = (~np.isnan(X)).sum(axis=0) >= least
    if is_kept.all():
        return X, []
    if is_kept.sum() < _FEWEST_FEATURES:
        raise ValueError(
            f"Only {is_kept.sum()} feature(s) have a value in {least:,} or more of its {len(X):,} "
            "samples, so a correlation cannot be measured. Give it as a number."
        )
    return X[:, is_kept], [
        f"{np.sum(~is_kept):,} feature(s) were seen in fewer than {least:,} of the {len(X):,} "
        f"samples, and were left out, so the correlation is that of the other {is_kept.sum():,}."
    ]


# Which way it lies, and which of its columns are samples

# So many of the tests' ids must be found on one side, for that side to be the features.
_FEWEST_IDS = 3


def _has_features_in_rows(grid: Grid, n_tests: int | None, ids: Set[str]) -> bool:
    """Return whether the rows are features, and not samples.

    The tests' ids decide, if one side has clearly more of them. Otherwise there is a vote: two
    for what the header calls the rows, two for the side that is as long as there are tests, and
    one for the longer side.
    """
    known = {*ids, *map(loose_name, ids)}
    if known:
        ids_down = max(len(known.intersection(names)) for names in grid.row_names.values())
        ids_across = len(known.intersection(map(loose_name, grid.labels)))
        if max(ids_down, ids_across) >= max(_FEWEST_IDS, 4 * min(ids_down, ids_across)):
            return ids_down > ids_across

    n_rows = len(grid.data_rows(features_in_rows=False))
    n_columns = len(grid.number_columns)
    headings = [grid.labels[position] for position in {0, *grid.text_columns[:MOST_LABELS]}]
    votes_for_rows = 0
    if any(map(names_features, headings)):
        votes_for_rows += 2
    if any(map(names_samples, headings)):
        votes_for_rows -= 2

    if n_tests is not None:
        # Some columns of numbers, such as "id" or "class", may not be features.
        n_labels = sum(is_label(grid.labels[i]) for i in grid.number_columns[:MOST_LABELS])
        down = _agreement(n_rows, n_columns, n_tests)
        across = max(_agreement(n, n_rows, n_tests) for n in (n_columns, n_columns - n_labels))
        if down == across > 0 and votes_for_rows == 0:
            raise ValueError(
                f"It has {n_rows:,} rows and {n_columns:,} columns of numbers, and either may be "
                f"the features of {n_tests:,} tests. Head the column of names with 'gene' or with "
                "'sample', to say what the rows are."
            )
        votes_for_rows += 2 * int(np.sign(down - across))
    votes_for_rows += 1 if n_rows >= n_columns else -1
    return votes_for_rows >= 0


def _agreement(n_features: int, n_samples: int, n_tests: int) -> int:
    """Return 2 if there are as many features as tests, 1 if about as many, and else 0."""
    if n_features == n_tests:
        return 2
    is_near = abs(n_features - n_tests) <= 0.2 * n_tests
    # A short list of top hits may by chance be about as long as there are samples.
    has_plausible_shape = n_samples < 20 * n_features
    return int(is_near and has_plausible_shape)


def _sample_columns(grid: Grid, rows: Array) -> Array:
    """Return the columns that hold samples, where the features are in rows."""
    # Proteomics programs start each sample's column with the quantity, as in "LFQ intensity A".
    for quantity in QUANTITIES:
        found = [i for i in grid.number_columns if grid.labels[i].startswith(quantity)]
        if len(found) > 2:
            return np.array(found)
    candidates = _without_results(grid, features_in_rows=True)
    others = [i for i in candidates if not is_annotation(grid.labels[i])]
    return grid.without_odd_ends(rows, np.array(others, int), are_samples=True)


# Refuse the tables that are given in place of a data matrix by mistake.

_WHAT_IS_NEEDED = (
    "Give the data that were tested, with a value for each feature in each sample, such as the "
    "counts or the expression matrix."
)
# No table of results has more columns of numbers than this.
_WIDEST_RESULT = 50
# Among samples, the upper quartile of the standard deviations is within this factor of the lower.
_LARGEST_RATIO_OF_SPREADS = 100
# In proteomics a q-value says how surely the protein was identified.
_Q_VALUE = re.compile(r"q\W?value", re.IGNORECASE)
_OF_PROTEOMICS = re.compile(r"protein|peptide|psm|\bpg\b", re.IGNORECASE)


def _without_results(grid: Grid, features_in_rows: bool) -> Array:
    """Return the columns of numbers, and refuse a table that has p-values among them."""
    if not features_in_rows and len(grid.number_columns) > _WIDEST_RESULT:
        return grid.number_columns
    identification_scores = []
    for position in grid.number_columns:
        label, values = grid.labels[position], grid.values[:, position]
        # A feature P may be phosphorus, and Illumina's arrays give each sample a "Detection Pval".
        may_be_a_feature = len(label) <= 2 and not features_in_rows
        if may_be_a_feature or "detection" in label.lower():
            continue
        meaning = interpret(label)
        if meaning.kind not in (Kind.RAW, Kind.ADJUSTED):
            continue
        if _Q_VALUE.search(label) and any(map(_OF_PROTEOMICS.search, grid.labels)):
            identification_scores.append(position)
        elif meaning.log or not ((values < 0) | (values > 1)).any():
            raise ValueError(
                f"It is a table of results, with p-values in column {quoted(label)}. "
                f"{_WHAT_IS_NEEDED} If this table has such columns too, save them alone."
            )
    return np.setdiff1d(grid.number_columns, np.array(identification_scores, int))


def _refuse_pairs(grid: Grid) -> None:
    """Refuse a square matrix that is symmetric, or of which only a triangle is filled."""
    size = len(grid.values)
    # One more column of numbers may name the rows.
    is_square = len(grid.number_columns) in (size, size + 1)
    if size < 2 or not is_square:
        return
    square = grid.values[:, grid.number_columns[-size:]]
    if is_symmetric(square, rtol=1e-6, gaps_agree=True):
        raise ValueError(
            "It is symmetric, as a matrix of correlations or distances is. " + _WHAT_IS_NEEDED
        )


def _refuse_unlike_samples(X: Array) -> None:
    """Refuse "samples" that are in different units, as the columns of a result table are."""
    spreads = np.nanstd(X, axis=1)
    if not spreads.any():
        return
    low, high = np.quantile(spreads[spreads > 0], [0.25, 0.75])
    if high > _LARGEST_RATIO_OF_SPREADS * low:
        raise ValueError(
            "Its columns differ too much in scale to be samples, as those of a table of results "
            f"do. {_WHAT_IS_NEEDED} If the samples are in rows, head their names with 'sample'."
        )


def _looks_like_pvalues(X: Array) -> bool:
    """Return whether the values lie between 0 and 1, with a nearly flat density above 0.2."""
    if np.nanmin(X) < 0 or np.nanmax(X) > 1:
        return False
    counts, _ = np.histogram(X, bins=4, range=(0.2, 1))
    return bool(counts.max() < 1.3 * counts.min())
