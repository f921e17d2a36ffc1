"""From a file to a matrix of samples by features, from which the tests' correlation is measured."""

import os
from collections.abc import Callable
from contextlib import closing
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.stats import skew

from skmultitest._shared.types import Array
from skmultitest.io._bytes.archive import Scratch
from skmultitest.io._bytes.signatures import Format
from skmultitest.io._bytes.streams import blocks_from
from skmultitest.io._cells import listed, quoted
from skmultitest.io._formats.names import Kind, interpret
from skmultitest.io._formats.opening import Document, open_document
from skmultitest.io._formats.table import Table
from skmultitest.io._formats.text import TextTable
from skmultitest.io._grid import (
    QUANTITIES,
    Grid,
    is_annotation,
    is_label,
    is_tally,
    is_whole,
    names_features,
    names_samples,
)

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
            return _only_matrix(document.tables()[0], n_tests)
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
        return _matrix(TextTable(copy, None), n_tests)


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
    in_rows = _has_features_in_rows(grid, n_tests)
    _refuse_pairs(grid)
    _refuse_results(grid, in_rows)
    rows = _data_rows(grid, in_rows)
    columns = (_sample_columns if in_rows else _feature_columns)(grid, rows)
    grid.check_numbers(rows, columns)
    is_filled = ~np.isnan(grid.values)[np.ix_(rows, columns)]
    rows, columns = rows[is_filled.any(axis=1)], columns[is_filled.any(axis=0)]
    X = grid.values[np.ix_(rows, columns)]
    X = X.T if in_rows else X
    n_samples, n_features = X.shape
    if n_samples < _FEWEST_SAMPLES or n_features < _FEWEST_FEATURES:
        raise ValueError(
            f"It has {n_samples:,} sample(s) of {n_features:,} feature(s), and a correlation needs "
            f"at least {_FEWEST_SAMPLES} of {_FEWEST_FEATURES}. {_WHAT_IS_NEEDED}"
        )
    if in_rows:
        _refuse_unlike_samples(X)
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
    if _looks_like_pvalues(X):
        notes.append(
            f"Its values are spread as p-values are. If so, it is the wrong file. {_WHAT_IS_NEEDED}"
        )
    X, scale = _on_scale(X)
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


# Find which way a matrix lies, and which of its rows and columns are data.

_MOST_LABELS, _MOST_UPPER_ROWS = 10, 100
_ROWS_COMPARED, _COLUMNS_COMPARED = 2000, 200
_FEWEST_ROWS_COMPARED = 30


def _has_features_in_rows(grid: Grid, n_tests: int | None) -> bool:
    """Weigh the number of tests and the names in the header; else the longer side has features."""
    n_rows = sum(not is_tally(name) for name in grid.names)
    n_columns = len(grid.number_columns)
    heads = [grid.labels[position] for position in {0, *grid.text_columns[:_MOST_LABELS]}]
    for_rows = 2 * any(map(names_features, heads)) + int(n_rows >= n_columns)
    for_columns = 2 * any(map(names_samples, heads)) + int(n_rows < n_columns)
    if n_tests is not None:
        n_labels = sum(is_label(grid.labels[i]) for i in grid.number_columns[:_MOST_LABELS])
        for_rows += _agreement(n_rows, n_columns, n_tests)
        for_columns += max(
            _agreement(n, n_rows, n_tests) for n in (n_columns, n_columns - n_labels)
        )
    return for_rows >= for_columns


def _agreement(n_features: int, n_samples: int, n_tests: int) -> int:
    # A short list of top hits may by chance be about as long as there are samples.
    is_near = abs(n_features - n_tests) <= 0.2 * n_tests and n_samples < 20 * n_features
    return 2 if n_features == n_tests or is_near else 0


def _sample_columns(grid: Grid, rows: Array) -> Array:
    """Return the columns that hold samples, where the features are in rows."""
    columns = grid.number_columns
    for start in QUANTITIES:
        if len(found := [i for i in columns if grid.labels[i].startswith(start)]) > 2:
            return np.array(found)
    others = [i for i in columns if not is_annotation(grid.labels[i])]
    return _without_odd_ends(grid, rows, np.array(others, int), lambda _: False, by_profile=True)


def _feature_columns(grid: Grid, rows: Array) -> Array:
    """Return the columns that hold features, where the samples are in rows."""
    columns = np.array([i for i in grid.number_columns if not is_tally(grid.labels[i])], int)
    return _without_odd_ends(grid, rows, columns, is_label, by_profile=False)


def _data_rows(grid: Grid, features_in_rows: bool) -> Array:
    """Return all the rows but tallies, and those at the top that describe the columns."""
    top = range(min(len(grid.names), _MOST_UPPER_ROWS))
    upper = {row for row in top if grid.is_text_row(row)}
    if features_in_rows:
        upper |= {row for row in top[: len(upper) + _MOST_LABELS] if is_label(grid.names[row])}
    is_data = [row not in upper and not is_tally(name) for row, name in enumerate(grid.names)]
    return np.flatnonzero(is_data)


def _without_odd_ends(
    grid: Grid, rows: Array, columns: Array, is_named_so: Callable[[str], bool], by_profile: bool
) -> Array:
    """Drop columns from each end, for as long as their names or values show that they are no data.

    Annotation stands beside the data, so an odd sample in the midst of the others is safe.
    """
    if len(columns) < 3 or not len(rows):
        return columns
    rows = rows[:: len(rows) // _ROWS_COMPARED + 1]
    usual = _Usual(grid.values[np.ix_(rows, columns[:: len(columns) // _COLUMNS_COMPARED + 1])])

    def is_odd(position: int) -> bool:
        values = grid.values[rows, position]
        if is_named_so(grid.labels[position]) or usual.is_id(values):
            return True
        return by_profile and usual.is_unlike_a_sample(values)

    kept = list(columns)
    for end in (0, -1):
        while kept and is_odd(kept[end]):
            kept.pop(end)
    return np.array(kept, int)


class _Usual:
    """What most of the columns are like."""

    def __init__(self, values: Array):
        self._frame = pd.DataFrame(values)
        self._share_whole = np.mean([is_whole(column) for column in values.T])
        self._profile = self._frame.median(axis=1)
        self._low, self._high = (self._frame.quantile(q).median() for q in (0, 1))

    def is_id(self, values: Array) -> bool:
        """Tell whole numbers among measurements, and the numbers of the rows."""
        if np.isnan(values).all() or not is_whole(values):
            return False
        steps = np.diff(values)
        is_running = len(steps) > 4 and steps[0] > 0 and (steps == steps[0]).all()
        return bool(is_running or (self._share_whole < 0.5 and np.nanmax(values) > 0))

    def is_unlike_a_sample(self, values: Array) -> bool:
        """Tell values of another size, or that ignore which features are high in every sample."""
        if np.count_nonzero(~np.isnan(values)) < _FEWEST_ROWS_COMPARED:
            return False
        spread = self._high - self._low
        if not self._low - spread <= np.nanmedian(values) <= self._high + spread:
            return True
        likeness = self._likeness(pd.DataFrame(values))
        return bool(likeness < 0.4 and self._likeness(self._frame) > 0.85)

    def _likeness(self, frame: pd.DataFrame) -> float:
        with np.errstate(invalid="ignore", divide="ignore"):  # a constant column
            return float(frame.rank().corrwith(self._profile.rank()).fillna(0).median())


# Refuse the tables that are given in place of a data matrix by mistake.

_WHAT_IS_NEEDED = (
    "Give the data that were tested, with a value for each feature in each sample, such as the "
    "counts or the expression matrix."
)
_WIDEST_RESULT = 50
_LARGEST_RATIO_OF_SPREADS = 100


def _refuse_results(grid: Grid, features_in_rows: bool) -> None:
    if not features_in_rows and len(grid.number_columns) > _WIDEST_RESULT:
        return
    for position in grid.number_columns:
        label, values = grid.labels[position], grid.values[:, position]
        # P may be phosphorus, and Illumina's arrays give each sample a "Detection Pval".
        if (len(label) <= 2 and not features_in_rows) or "detection" in label.lower():
            continue
        meaning = interpret(label)
        if meaning.kind not in (Kind.RAW, Kind.ADJUSTED):
            continue
        if meaning.log or not ((values < 0) | (values > 1)).any():
            raise ValueError(
                f"It is a table of results, with p-values in column {quoted(label)}. "
                f"{_WHAT_IS_NEEDED} If this table has such columns too, save them alone."
            )


def _refuse_pairs(grid: Grid) -> None:
    """Refuse a square matrix that is symmetric, or of which only a triangle is filled."""
    size = len(grid.values)
    if size < 2 or not 0 <= len(grid.number_columns) - size <= 1:
        return
    square = grid.values[:, grid.number_columns[-size:]]
    if not (np.abs(square - square.T) > 1e-6 * np.abs(square) + 1e-12).any():
        raise ValueError(
            "It is symmetric, as a matrix of correlations or distances is. " + _WHAT_IS_NEEDED
        )


def _refuse_unlike_samples(X: Array) -> None:
    """Refuse "samples" that are in different units, as the columns of a result table are."""
    spreads = np.nanstd(X, axis=1)
    low, high = np.quantile(spreads[spreads > 0], [0.25, 0.75]) if spreads.any() else (0, 0)
    if high > _LARGEST_RATIO_OF_SPREADS * low:
        raise ValueError(
            "Its columns differ too much in scale to be samples, as those of a table of results "
            f"do. {_WHAT_IS_NEEDED} If the samples are in rows, head their names with 'sample'."
        )


def _looks_like_pvalues(X: Array) -> bool:
    """Tell values between 0 and 1 whose density is flat above the smallest, or falls gently."""
    if np.nanmin(X) < 0 or np.nanmax(X) > 1:
        return False
    counts, _ = np.histogram(X, bins=4, range=(0.2, 1))
    return bool(counts.max() < 1.3 * counts.min())


# Put counts and other raw abundances on the scale on which their correlation is measured.

_LEAST_MEAN_COUNT = 10
_MILLION = 1e6
# Nothing larger is the logarithm of an abundance, or a rating or number of copies.
_LARGEST_LOG, _LARGEST_SCORE = 40, 10
_MISSING_GENOTYPES = (-9, -1, 9)
# With fewer features, a sample's total would take away the correlation that is to be measured.
_FEWEST_FOR_A_TOTAL = 50
_FEWEST_EXPRESSED = 10
_VALUES_JUDGED = 10**6


def _on_scale(X: Array) -> tuple[Array, str]:
    """Return the matrix, with samples in rows, and a sentence on its scale. X may be changed."""
    values = X[:, :: X.size // _VALUES_JUDGED + 1]
    values = values[~np.isnan(values)]
    if np.isin(values, (0, 1, 2, *_MISSING_GENOTYPES)).all() and (values == 2).any():
        is_code = np.isin(X, _MISSING_GENOTYPES)
        codes = " and ".join(f"{code:g}" for code in np.unique(X[is_code]))
        X[is_code] = np.nan
        missing = f", with {codes} for a missing one" if codes else ""
        return X, f"The values look like genotypes{missing}, and were taken as they are."
    is_large = values.max() > _LARGEST_LOG
    if values.min() >= 0 and is_whole(values) and (is_large or _is_sparse(values)):
        return _log_of_expressed(X, "counts")
    if values.min() >= 0 and _is_skewed(values) and not is_large and _has_equal_totals(X):
        return _log_of_expressed(_per_million(X), "shares", "per million")
    if not (is_large and _is_skewed(values)) or np.mean(values < 0) > 0.3:
        return X, "The values were taken as they are."
    np.maximum(X, 0, out=X)
    if np.mean(np.nanmean(X, axis=0) >= _LEAST_MEAN_COUNT) < 0.05:
        return _log_of_expressed(_per_million(X), "unlogged abundances", "per million")
    return _log_of_expressed(X, "estimated counts or other unlogged abundances")


def _is_sparse(counts: Array) -> bool:
    return counts.max() > _LARGEST_SCORE and _is_skewed(counts)


def _is_skewed(values: Array) -> bool:
    """Ask for more where the values may be logarithms or percentages."""
    least = 0.5 if values.max() > 100 else 1.5
    return bool(values.min() < values.max() and skew(values) > least)


def _has_equal_totals(X: Array) -> bool:
    totals = np.nansum(X, axis=1)
    return bool(np.ptp(totals) < 0.01 * totals.max())


def _per_million(X: Array) -> Array:
    totals = np.nansum(X, axis=1, keepdims=True)
    return X * (_MILLION / np.where(totals > 0, totals, 1))


def _log_of_expressed(X: Array, kind: str, unit: str = "") -> tuple[Array, str]:
    """Return log2 counts per million, with half a count added as in Law et al.'s voom."""
    n_features = X.shape[1]
    totals = np.nansum(X, axis=1, keepdims=True)
    is_expressed = np.nanmean(X, axis=0) >= _LEAST_MEAN_COUNT
    n_expressed = np.count_nonzero(is_expressed)
    least = f"a mean of {_LEAST_MEAN_COUNT} {unit}".rstrip() + " or more"
    if n_expressed < max(2, min(_FEWEST_EXPRESSED, n_features // 2)):
        raise ValueError(
            f"Its values look like {kind}, but only {n_expressed} of {n_features:,} features have "
            f"{least}. Give the normalised values that were tested, on a log scale."
        )
    has_reads = totals[:, 0] > 0
    X, totals = X[np.ix_(has_reads, is_expressed)], totals[has_reads]
    more = "" if has_reads.all() else f" {np.sum(~has_reads):,} sample(s) of zeros were left out."
    if (X == 0).any() and X[X > 0].min() > 100 and not unit:
        X[X == 0] = np.nan
        more += " Zeros were taken to be missing, as all other values are far larger."
    X += 0.5
    scale = "a log scale"
    if n_features >= _FEWEST_FOR_A_TOTAL:
        X *= _MILLION / (totals + 1)
        scale += " (log counts per million)"
    return np.log2(X, out=X), (
        f"The values look like {kind}, so they were put on {scale}, and only the "
        f"{n_expressed:,} features with {least} were kept.{more}"
    )
