"""Refuse the tables that are given in place of a data matrix by mistake."""

import numpy as np

from skmultitest._shared.types import Array
from skmultitest.io._columns.names import Kind, interpret
from skmultitest.io._formats.cells import quoted
from skmultitest.io._matrix.grid import Grid

WHAT_IS_NEEDED = (
    "Give the data that were tested, with a value for each feature in each sample, such as the "
    "counts or the expression matrix."
)
_WIDEST_RESULT = 50
_LARGEST_RATIO_OF_SPREADS = 100


def refuse_results(grid: Grid, features_in_rows: bool) -> None:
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
                f"{WHAT_IS_NEEDED} If this table has such columns too, save them alone."
            )


def refuse_pairs(grid: Grid) -> None:
    """Refuse a square matrix that is symmetric, or of which only a triangle is filled."""
    size = len(grid.values)
    if size < 2 or not 0 <= len(grid.number_columns) - size <= 1:
        return
    square = grid.values[:, grid.number_columns[-size:]]
    if not (np.abs(square - square.T) > 1e-6 * np.abs(square) + 1e-12).any():
        raise ValueError(
            "It is symmetric, as a matrix of correlations or distances is. " + WHAT_IS_NEEDED
        )


def refuse_unlike_samples(X: Array) -> None:
    """Refuse "samples" that are in different units, as the columns of a result table are."""
    spreads = np.nanstd(X, axis=1)
    low, high = np.quantile(spreads[spreads > 0], [0.25, 0.75]) if spreads.any() else (0, 0)
    if high > _LARGEST_RATIO_OF_SPREADS * low:
        raise ValueError(
            "Its columns differ too much in scale to be samples, as those of a table of results "
            f"do. {WHAT_IS_NEEDED} If the samples are in rows, head their names with 'sample'."
        )


def looks_like_pvalues(X: Array) -> bool:
    """Tell values between 0 and 1 whose density is flat above the smallest, or falls gently."""
    if np.nanmin(X) < 0 or np.nanmax(X) > 1:
        return False
    counts, _ = np.histogram(X, bins=4, range=(0.2, 1))
    return bool(counts.max() < 1.3 * counts.min())
