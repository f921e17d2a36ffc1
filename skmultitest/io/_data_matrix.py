"""From a file to a matrix of samples by features, from which the tests' correlation is measured."""

import os
import re
from collections.abc import Set
from typing import NamedTuple

import numpy as np
from scipy.stats import skew

from skmultitest._shared.labels import loose_name
from skmultitest._shared.symmetry import is_symmetric
from skmultitest._shared.types import Array
from skmultitest.io._cells import listed, quoted
from skmultitest.io._formats.names import (
    QUANTITIES,
    Kind,
    interpret,
    is_annotation,
    is_label,
    names_features,
    names_samples,
)
from skmultitest.io._grid import MOST_LABELS, Grid, is_whole, open_grids

_FEWEST_SAMPLES, _FEWEST_FEATURES = 3, 2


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
    _refuse_pairs(grid)
    in_rows = _has_features_in_rows(grid, n_tests, ids)
    rows = grid.data_rows(in_rows)
    if in_rows:
        columns = _sample_columns(grid, rows)
    else:
        columns = grid.feature_columns(rows, _without_results(grid, in_rows))
    X = grid.numbers(rows, columns)
    is_filled = ~np.isnan(X)
    has_row, has_column = is_filled.any(axis=1), is_filled.any(axis=0)
    if not (has_row.all() and has_column.all()):
        X, rows, columns = X[np.ix_(has_row, has_column)], rows[has_row], columns[has_column]
    X = X.T if in_rows else X
    n_samples, n_features = X.shape
    if n_samples < _FEWEST_SAMPLES or n_features < _FEWEST_FEATURES:
        raise ValueError(
            f"It has {n_samples:,} sample(s) of {n_features:,} feature(s), and a correlation needs "
            f"at least {_FEWEST_SAMPLES} of {_FEWEST_FEATURES}. {_WHAT_IS_NEEDED}"
        )
    some = X[:, :: X.size // _VALUES_JUDGED + 1]
    if in_rows:
        _refuse_unlike_samples(some)
    notes = [_what_was_taken(grid, columns, X, in_rows), *grid.notes, *grid.left_out(rows, columns)]
    if n_missing := X.size - np.count_nonzero(is_filled):
        notes.append(f"{n_missing:,} of its {X.size:,} values are missing.")
    if n_tests is not None and not n_tests / 2 <= n_features <= 5 * n_tests:
        notes.append(f"There are {n_tests:,} tests: check that these are the data behind them.")
    if n_samples > n_features:
        notes.append(
            "It has more samples than features. If it is the other way round, head the column of "
            f"names with {'sample' if in_rows else 'gene'!r}."
        )
    if _looks_like_pvalues(some):
        notes.append(
            f"Its values are spread as p-values are. If so, it is the wrong file. {_WHAT_IS_NEEDED}"
        )
    X, scale = _on_scale(X, some[~np.isnan(some)])
    X, seen = _often_seen(X)
    return DataMatrix(X, [*notes, scale, *seen])


def _what_was_taken(grid: Grid, columns: Array, X: Array, in_rows: bool) -> str:
    features, samples = f"{X.shape[1]:,} features", f"{X.shape[0]:,} samples"
    down, across = (features, samples) if in_rows else (samples, features)
    first, last = (quoted(grid.labels[position], 30) for position in columns[[0, -1]])
    return f"The matrix has {down} in rows and {across} in columns ({first} to {last})."


def _often_seen(X: Array) -> tuple[Array, list[str]]:
    """Leave out features with few values: they correlate with nothing, and so would lower r."""
    least = max(_FEWEST_SAMPLES, -(-len(X) // 2))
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

_FEWEST_IDS = 3


def _has_features_in_rows(grid: Grid, n_tests: int | None, ids: Set[str]) -> bool:
    """The tests' ids decide. Else weigh their number, the words of the header, and the shape."""
    known = {*ids, *map(loose_name, ids)}
    if known:
        down = max(len(known.intersection(names)) for names in grid.row_names.values())
        across = len(known.intersection(map(loose_name, grid.labels)))
        if max(down, across) >= max(_FEWEST_IDS, 4 * min(down, across)):
            return down > across
    n_rows, n_columns = len(grid.data_rows(False)), len(grid.number_columns)
    heads = [grid.labels[position] for position in {0, *grid.text_columns[:MOST_LABELS]}]
    lead = 2 * any(map(names_features, heads)) - 2 * any(map(names_samples, heads))
    if n_tests is not None:
        n_labels = sum(is_label(grid.labels[i]) for i in grid.number_columns[:MOST_LABELS])
        down = _agreement(n_rows, n_columns, n_tests)
        across = max(_agreement(n, n_rows, n_tests) for n in (n_columns, n_columns - n_labels))
        if down == across > 0 and not lead:
            raise ValueError(
                f"It has {n_rows:,} rows and {n_columns:,} columns of numbers, and either may be "
                f"the features of {n_tests:,} tests. Head the column of names with 'gene' or with "
                "'sample', to say what the rows are."
            )
        lead += 2 * int(np.sign(down - across))
    return lead + (1 if n_rows >= n_columns else -1) >= 0


def _agreement(n_features: int, n_samples: int, n_tests: int) -> int:
    # A short list of top hits may by chance be about as long as there are samples.
    is_near = abs(n_features - n_tests) <= 0.2 * n_tests and n_samples < 20 * n_features
    return 2 if n_features == n_tests else int(is_near)


def _sample_columns(grid: Grid, rows: Array) -> Array:
    """Return the columns that hold samples, where the features are in rows."""
    for start in QUANTITIES:
        if len(found := [i for i in grid.number_columns if grid.labels[i].startswith(start)]) > 2:
            return np.array(found)
    others = [i for i in _without_results(grid, True) if not is_annotation(grid.labels[i])]
    return grid.without_odd_ends(rows, np.array(others, int), are_samples=True)


# Refuse the tables that are given in place of a data matrix by mistake.

_WHAT_IS_NEEDED = (
    "Give the data that were tested, with a value for each feature in each sample, such as the "
    "counts or the expression matrix."
)
_WIDEST_RESULT = 50
_LARGEST_RATIO_OF_SPREADS = 100
# In proteomics a q-value says how surely the protein was identified.
_Q_VALUE = re.compile(r"q\W?value", re.IGNORECASE)
_OF_PROTEOMICS = re.compile(r"protein|peptide|psm|\bpg\b", re.IGNORECASE)


def _without_results(grid: Grid, features_in_rows: bool) -> Array:
    """Return the columns of numbers, and refuse a table that has p-values among them."""
    if not features_in_rows and len(grid.number_columns) > _WIDEST_RESULT:
        return grid.number_columns
    scores = []
    for position in grid.number_columns:
        label, values = grid.labels[position], grid.values[:, position]
        # P may be phosphorus, and Illumina's arrays give each sample a "Detection Pval".
        if (len(label) <= 2 and not features_in_rows) or "detection" in label.lower():
            continue
        meaning = interpret(label)
        if meaning.kind not in (Kind.RAW, Kind.ADJUSTED):
            continue
        if _Q_VALUE.search(label) and any(map(_OF_PROTEOMICS.search, grid.labels)):
            scores.append(position)
        elif meaning.log or not ((values < 0) | (values > 1)).any():
            raise ValueError(
                f"It is a table of results, with p-values in column {quoted(label)}. "
                f"{_WHAT_IS_NEEDED} If this table has such columns too, save them alone."
            )
    return np.setdiff1d(grid.number_columns, np.array(scores, int))


def _refuse_pairs(grid: Grid) -> None:
    """Refuse a square matrix that is symmetric, or of which only a triangle is filled."""
    size = len(grid.values)
    if size < 2 or not 0 <= len(grid.number_columns) - size <= 1:
        return
    square = grid.values[:, grid.number_columns[-size:]]
    if is_symmetric(square, rtol=1e-6, gaps_agree=True):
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
_AS_THEY_ARE = "The values were taken as they are."
_ZEROS = "Zeros were taken to be missing, as all other values are far larger."
_VALUES_JUDGED = 10**5


def _on_scale(X: Array, values: Array) -> tuple[Array, str]:
    """Return the matrix and a sentence on its scale, judged by some values. X may be changed."""
    if np.isin(values, (0, 1, 2, *_MISSING_GENOTYPES)).all() and (values == 2).any():
        is_code = np.isin(X, _MISSING_GENOTYPES)
        codes = " and ".join(f"{code:g}" for code in np.unique(X[is_code]))
        X[is_code] = np.nan
        missing = f", with {codes} for a missing one" if codes else ""
        return X, f"The values look like genotypes{missing}, and were taken as they are."
    if _are_like_logs(values):
        if not (values == 0).any() or values[values > 0].min() <= _LARGEST_SCORE:
            return X, _AS_THEY_ARE
        X[X == 0] = np.nan
        return X, f"{_AS_THEY_ARE} {_ZEROS}"
    is_large = values.max() > _LARGEST_LOG
    if values.min() >= 0 and is_whole(values) and (is_large or _is_sparse(values)):
        return _log_of_expressed(X, "counts")
    if values.min() >= 0 and _is_skewed(values) and _are_shares(X, is_large):
        return _log_of_expressed(_per_million(X), "shares", "per million")
    if not (is_large and _is_skewed(values)) or np.mean(values < 0) > 0.3:
        return X, _AS_THEY_ARE
    np.maximum(X, 0, out=X)
    if np.mean(np.nanmean(X, axis=0) >= _LEAST_MEAN_COUNT) < 0.05:
        return _log_of_expressed(_per_million(X), "unlogged abundances", "per million")
    return _log_of_expressed(X, "estimated counts or other unlogged abundances")


def _are_like_logs(values: Array) -> bool:
    """Tell moderate values that keep well away from 0. Counts and shares have many small ones."""
    if values.min() < 0 or not 0 < values.max() <= _LARGEST_LOG * (1 if is_whole(values) else 1.5):
        return False
    low, middle = np.quantile(values[values > 0], [0.05, 0.5])
    return bool(low > max(1, middle / 2))


def _is_sparse(counts: Array) -> bool:
    return counts.max() > _LARGEST_SCORE and _is_skewed(counts)


def _is_skewed(values: Array) -> bool:
    """Ask for more where the values may be logarithms or percentages."""
    least = 0.5 if values.max() > 100 else 1.5
    return bool(values.min() < values.max() and skew(values) > least)


def _are_shares(X: Array, is_large: bool) -> bool:
    """Tell parts of 1 or of 100, of which some may have been dropped, or of a round total."""
    totals = np.nansum(X, axis=1)
    if totals.max() <= 1.01 or (totals.max() <= 101 and np.median(totals) > 80):
        return True
    return not is_large and np.allclose(totals, 10 ** np.log10(totals.max()).round(), rtol=0.01)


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
        more += f" {_ZEROS}"
    X += 0.5
    scale = "a log scale"
    if n_features >= _FEWEST_FOR_A_TOTAL:
        X *= _MILLION / (totals + 1)
        scale += " (log counts per million)"
    return np.log2(X, out=X), (
        f"The values look like {kind}, so they were put on {scale}, and only the "
        f"{n_expressed:,} features with {least} were kept.{more}"
    )
