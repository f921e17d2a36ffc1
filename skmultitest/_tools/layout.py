"""From an array of any shape to what a controller takes, one family in each column, and back."""

import math
from typing import Any

import numpy as np
import pandas as pd

from skmultitest._family.values import inspect_block, is_dask
from skmultitest._shared.labels import axis_labels, differ, is_reordered, is_xarray
from skmultitest._shared.symmetry import Pairs, are_mirrored, triangles
from skmultitest._shared.types import Array, PValuesLike
from skmultitest._shared.warnings import Note, warn
from skmultitest._side_inputs import SideInput
from skmultitest._side_inputs.per_test import cells_of
from skmultitest._tools.containers import Axis, aligned_with, axis_numbers, values_of


class Families:
    """The user's p-values, laid out for a controller in `pvalues`.

    This base class is for those that a controller takes as they are.
    """

    def __init__(self, pvalues: PValuesLike):
        self.pvalues = pvalues

    def side_input(self, declared: SideInput, value: object) -> object:
        """Lay out a side input as the p-values were."""
        return value

    def restore(self, result: Array, fill: float) -> Array:
        """Return a result in the user's shape, with `fill` in the cells that were no test."""
        return result


class _AlongAxes(Families):
    """A family runs along some axes, and there is one for each position along the others.

    For the shape (3, 4, 5) and the axes (0, 2), the controller gets the shape (15, 4).
    """

    def __init__(self, p: object, values: Array, axes: tuple[int, ...]):
        self._p = p
        self._shape = values.shape
        self._axes = axes
        others = [number for number in range(values.ndim) if number not in axes]
        self._order = (*axes, *others)
        self._m = math.prod(self._shape[number] for number in axes)
        n_families = math.prod(self._shape[number] for number in others)
        self._shape_in_columns = (self._m, n_families) if others else (self._m,)
        # Marks the families that have a test, which alone go to the controller. None is all.
        self._tested: Array | None = None
        if not is_dask(values):
            _check_pvalues(np.atleast_1d(values))
            if others:
                self._tested = np.asarray(~np.isnan(self._in_columns(values)).all(axis=0))
        # A controller would take a single row for a mistake, so it gets one more without tests.
        self._pads = self._m == 1 and bool(others)
        columns = self._in_columns(values)
        self.pvalues = np.concatenate([columns, columns * np.nan]) if self._pads else columns

    def _in_columns(self, values: Array) -> Array:
        columns = values.transpose(self._order).reshape(self._shape_in_columns)
        if self._tested is None or self._tested.all():
            return columns
        return columns[:, self._tested]

    def side_input(self, declared: SideInput, value: object) -> object:
        return declared.rearranged(value, self._arrange)

    def _arrange(self, name: str, value: object) -> Array:
        """Lay out values that have the shape of p, or that of one family."""
        aligned = aligned_with(self._p, name, value, self._axes)
        along_family = tuple(self._shape[number] for number in self._axes)
        if np.shape(aligned) == self._shape:
            arranged = self._in_columns(cells_of(aligned))
        elif np.shape(aligned) == along_family:
            arranged = aligned if np.ndim(aligned) == 1 else cells_of(aligned).ravel()
        else:
            shapes = " or ".join(map(str, dict.fromkeys([self._shape, along_family])))
            raise ValueError(
                f"{name} must have one value for each p-value, shape {shapes}; got "
                f"{np.shape(aligned)}."
            )
        return np.repeat(cells_of(arranged), 2, axis=0) if self._pads else arranged

    def restore(self, result: Array, fill: float) -> Array:
        result = result[: self._m]
        if result.shape != self._shape_in_columns:
            tested = result
            result = np.full(self._shape_in_columns, fill, dtype=tested.dtype)
            result[:, self._tested] = tested
        moved = result.reshape([self._shape[number] for number in self._order])
        return moved.transpose(np.argsort(self._order).tolist())


class _OfPairs(Families):
    """A square matrix of pairwise tests, of which the controller gets each pair once."""

    def __init__(self, p: object, matrix: Array):
        if is_dask(p):
            raise ValueError("pairs=True needs the matrix in memory. Pass p.compute().")
        _check_order(p)
        self._p = p
        self._pairs = Pairs.of(matrix)
        self.pvalues = pvalues = self._pairs.take(matrix)
        self._is_symmetric = are_mirrored(pvalues, self._pairs.take(matrix.T))
        if not self._is_symmetric:
            _check_diagonal(p, matrix)
        _check_pvalues(self._pairs.spread(pvalues, np.nan))

    def side_input(self, declared: SideInput, value: object) -> object:
        return declared.rearranged(value, self._arrange)

    def _arrange(self, name: str, value: object) -> Array:
        """Return each pair's value, from a matrix that is symmetric or half filled."""
        matrix = cells_of(aligned_with(self._p, name, value, (0, 1)))
        if matrix.shape != (shape := (self._pairs.size,) * 2):
            raise ValueError(f"{name} must be a matrix like p, shape {shape}; got {matrix.shape}.")
        own = self._pairs.take(matrix)
        if not (self._is_symmetric or _is_blank(own)):
            return own
        upper, lower = triangles(matrix)
        if _is_blank(upper) or _is_blank(lower):
            return lower if _is_blank(upper) else upper
        if not _are_alike(upper, lower):
            raise ValueError(
                f"{name} is not symmetric, so a pair has two values. Make it so, or make one "
                "triangle missing."
            )
        return own

    def restore(self, result: Array, fill: float) -> Array:
        return self._pairs.spread(result, fill)


def _check_pvalues(values: Array) -> None:
    """Refuse what is no p-value here, where the error can give its position in the user's array."""
    validity, _ = inspect_block(values)
    validity.raise_if_invalid("p")


def _is_blank(triangle: Array) -> bool:
    return set(pd.unique(triangle[~pd.isna(triangle)]).tolist()) <= {0, ""}


def _are_alike(upper: Array, lower: Array) -> bool:
    if upper.dtype.kind == "f":
        return are_mirrored(upper, lower)
    return bool(pd.Series(upper).equals(pd.Series(lower)))


def families_in(p: Any, axis: Axis, pairs: bool) -> Families:
    """Lay out p as the arguments of `adjust` ask."""
    if not isinstance(pairs, bool | np.bool_):
        raise ValueError(f"pairs must be True or False; got {pairs!r}.")
    values = values_of(p)
    if pairs:
        if axis is not None:
            raise ValueError("With pairs=True all the pairs are one family. Leave axis out.")
        return _OfPairs(p, values)
    axes = axis_numbers(p, axis, values.ndim)
    is_lazy_frame = is_dask(values) and not hasattr(values, "chunks")
    if values.ndim == 1 or (is_lazy_frame and axes == (0,)):
        has_labels = isinstance(p, pd.Series) or is_xarray(p)
        return Families(p if has_labels else values)
    if is_lazy_frame or np.isnan(values.shape).any():
        raise ValueError(
            "The shape of this Dask collection is not known. Pass p.to_dask_array(lengths=True) "
            "for a frame, or p.compute_chunk_sizes() for an array."
        )
    if len(axes) == values.ndim and not is_dask(values):
        _warn_of_pairs(values)
    return _AlongAxes(p, values, axes)


# Square matrices that are not what the caller took them for

# A statistic of a variable with itself can round to a tiny p-value, in place of 0.
_TINY = 1e-8


def _unequal_labels(p: object) -> list[pd.Index]:
    """Return the labels of the rows and of the columns if they differ, and else nothing."""
    labels = axis_labels(p)
    return labels if len(labels) == 2 and differ(*labels) else []


def _check_order(p: object) -> None:
    if (labels := _unequal_labels(p)) and is_reordered(*labels):
        raise ValueError(
            "p has its rows and its columns in different orders. Sort them alike, as p[p.index] "
            "does for a DataFrame."
        )


def _check_diagonal(p: object, triangle: Array) -> None:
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
    if filled.max() > _TINY and filled.max() > filled.min():
        text = f"The diagonal seems to hold p-values, and pairs=True leaves them out. {cause}"
        warn(Note("pairs_on_diagonal", text))


def _warn_of_pairs(values: Array) -> None:
    """Point out a matrix of pairwise tests in which every cell is about to count."""
    if values.ndim != 2 or not 3 <= len(values) == values.shape[1]:
        return
    # The first row and column rule out nearly every other matrix, at no cost.
    row, column = values[0, 1:], values[1:, 0]
    if row.any() and column.any() and not are_mirrored(row, column):
        return
    upper, lower = triangles(values)
    if not (_is_varied(upper) or _is_varied(lower)):
        return
    if are_mirrored(upper, lower):
        found = "is symmetric, so each pair counts twice and the diagonal counts too"
    elif not (upper.any() and lower.any()):
        found = "has only zeros in one triangle, and they count as certain effects"
    else:
        return
    warn(
        Note("looks_pairwise", f"p {found}. If it is a matrix of pairwise tests, pass pairs=True.")
    )


def _is_varied(values: Array) -> bool:
    """Return whether there are enough distinct p-values for symmetry to be no accident."""
    return len(np.unique(values[(values > _TINY) & (values < 1)])) >= 3
