"""Square matrices that are not what the caller took them for."""

from typing import Any

import numpy as np

from skmultitest._family.convert import axis_labels
from skmultitest._family.pairs import are_mirrored
from skmultitest._inputs.per_test import is_reordered
from skmultitest._shared.types import Array
from skmultitest._shared.warnings import warn

# A statistic of a variable with itself can round to a tiny p-value, in place of 0.
_TINY = 1e-8


def _unequal_labels(p: Any) -> list[Any]:
    labels = [axis for axis in axis_labels(p) if axis is not None]
    return labels if len(labels) == 2 and not labels[0].equals(labels[1]) else []


def check_order(p: Any) -> None:
    if (labels := _unequal_labels(p)) and is_reordered(*labels):
        raise ValueError(
            "p has its rows and its columns in different orders. Sort them alike, as p[p.index] "
            "does for a DataFrame."
        )


def check_diagonal(p: Any, triangle: Array) -> None:
    """Check that the diagonal of a half-filled matrix holds no pairs."""
    diagonal = np.diagonal(triangle)
    filled = diagonal[(diagonal > 0) & (diagonal < 1 - _TINY)]
    if not filled.size:
        return
    cause = (
        "R's pairwise tests leave out the first row and the last column, which puts pairs on the "
        "diagonal. Such a table holds each pair once: make its empty cells missing, and leave "
        "pairs=True out."
    )
    if (labels := _unequal_labels(p)) and set(labels[0]) & set(labels[1]):
        raise ValueError(f"The rows of p are not the same items as its columns. {cause}")
    if _TINY < filled.max() > filled.min():
        warn(f"The diagonal seems to hold p-values, and pairs=True leaves them out. {cause}")


def warn_of_pairs(values: Array) -> None:
    """Point out a matrix of pairwise tests in which every cell is about to count."""
    if values.ndim != 2 or not 3 <= len(values) == values.shape[1]:
        return
    # The first row and column rule out nearly every other matrix, at no cost.
    row, column = values[0, 1:], values[1:, 0]
    if row.any() and column.any() and not are_mirrored(row, column):
        return
    above = np.triu_indices(len(values), 1)
    upper, lower = values[above], values.T[above]
    if not (_is_varied(upper) or _is_varied(lower)):
        return
    if are_mirrored(upper, lower):
        found = "is symmetric, so each pair counts twice and the diagonal counts too"
    elif not (upper.any() and lower.any()):
        found = "has only zeros in one triangle, and they count as certain effects"
    else:
        return
    warn(f"p {found}. If it is a matrix of pairwise tests, pass pairs=True.")


def _is_varied(values: Array) -> bool:
    return len(np.unique(values[(values > _TINY) & (values < 1)])) >= 3
