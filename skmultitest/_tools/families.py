"""From an array of any shape to what a controller takes, one family a column, and back."""

import math
from typing import Any

import numpy as np
import pandas as pd

from skmultitest._family.convert import is_dask, is_xarray
from skmultitest._family.pairs import Pairs, are_mirrored
from skmultitest._family.validation import inspect_block
from skmultitest._inputs import SideInput
from skmultitest._inputs.per_test import cells_of
from skmultitest._shared.types import Array
from skmultitest._tools.containers import aligned_with, axis_numbers, values_of
from skmultitest._tools.pairwise import check_diagonal, check_order, warn_of_pairs


class Families:
    """`pvalues` is for the controller, which here can take them as they are."""

    def __init__(self, pvalues: Any):
        self.pvalues = pvalues

    def side_input(self, declared: SideInput, value: Any) -> Any:
        return value

    def restore(self, result: Any, fill: Any) -> Any:
        return result


class _AlongAxes(Families):
    def __init__(self, p: Any, values: Any, axes: tuple[int, ...]):
        self._p, self._shape, self._axes = p, values.shape, axes
        others = [number for number in range(values.ndim) if number not in self._axes]
        self._order = (*self._axes, *others)
        self._m = math.prod(self._shape[number] for number in self._axes)
        n_families = math.prod(self._shape[number] for number in others)
        self._columns = (self._m, n_families) if others else (self._m,)
        self._tested: Any = ...
        if not is_dask(values):
            inspect_block(np.atleast_1d(values))[0].raise_if_invalid("p")
            if others:
                self._tested = ~np.isnan(self._in_columns(values)).all(axis=0)
        # A controller would take a single row for a mistake, so it gets one more without tests.
        self._pads = self._m == 1 and bool(others)
        self.pvalues = self._in_columns(values)
        if self._pads:
            self.pvalues = np.concatenate([self.pvalues, self.pvalues * np.nan])

    def _in_columns(self, values: Any) -> Any:
        columns = values.transpose(self._order).reshape(self._columns)
        return columns if self._tested is ... or self._tested.all() else columns[:, self._tested]

    def side_input(self, declared: SideInput, value: Any) -> Any:
        return declared.rearranged(value, self._arrange)

    def _arrange(self, name: str, value: Any) -> Any:
        value = aligned_with(self._p, name, value, self._axes)
        along_family = tuple(self._shape[number] for number in self._axes)
        if np.shape(value) == self._shape:
            arranged = self._in_columns(cells_of(value))
        elif np.shape(value) == along_family:
            arranged = value if np.ndim(value) == 1 else cells_of(value).ravel()
        else:
            shapes = " or ".join(map(str, dict.fromkeys([self._shape, along_family])))
            raise ValueError(
                f"{name} must have one value for each p-value, shape {shapes}; got "
                f"{np.shape(value)}."
            )
        return np.repeat(cells_of(arranged), 2, axis=0) if self._pads else arranged

    def restore(self, result: Any, fill: Any) -> Any:
        result = result[: self._m]
        if result.shape != self._columns:
            tested, result = result, np.full(self._columns, fill, dtype=result.dtype)
            result[:, self._tested] = tested
        moved = result.reshape([self._shape[number] for number in self._order])
        return moved.transpose(np.argsort(self._order).tolist())


class _OfPairs(Families):
    def __init__(self, p: Any, matrix: Any):
        if is_dask(p):
            raise ValueError("pairs=True needs the matrix in memory. Pass p.compute().")
        check_order(p)
        self._p, self._pairs = p, Pairs.of(matrix)
        self.pvalues = self._pairs.take(matrix)
        self._is_symmetric = are_mirrored(self.pvalues, self._pairs.take(matrix.T))
        if not self._is_symmetric:
            check_diagonal(p, matrix)
        inspect_block(self._pairs.spread(self.pvalues, np.nan))[0].raise_if_invalid("p")

    def side_input(self, declared: SideInput, value: Any) -> Any:
        return declared.rearranged(value, self._arrange)

    def _arrange(self, name: str, value: Any) -> Array:
        matrix = cells_of(aligned_with(self._p, name, value, (0, 1)))
        if matrix.shape != (shape := (self._pairs.size,) * 2):
            raise ValueError(f"{name} must be a matrix like p, shape {shape}; got {matrix.shape}.")
        own = self._pairs.take(matrix)
        if not (self._is_symmetric or _is_blank(own)):
            return own
        upper, lower = (side[np.triu_indices(len(matrix), 1)] for side in (matrix, matrix.T))
        if _is_blank(upper) or _is_blank(lower):
            return lower if _is_blank(upper) else upper
        if not _are_alike(upper, lower):
            raise ValueError(
                f"{name} is not symmetric, so a pair has two values. Make it so, or make one "
                "triangle missing."
            )
        return own

    def restore(self, result: Array, fill: Any) -> Array:
        return self._pairs.spread(result, fill)


def _is_blank(triangle: Array) -> bool:
    return set(pd.unique(triangle[~pd.isna(triangle)]).tolist()) <= {0, ""}


def _are_alike(upper: Array, lower: Array) -> bool:
    if upper.dtype.kind == "f":
        return are_mirrored(upper, lower)
    return bool(pd.Series(upper).equals(pd.Series(lower)))


def families_in(p: Any, axis: Any, pairs: Any) -> Families:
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
        return Families(p if isinstance(p, pd.Series) or is_xarray(p) else values)
    if is_lazy_frame or np.isnan(values.shape).any():
        raise ValueError(
            "The shape of this Dask collection is not known. Pass p.to_dask_array(lengths=True) "
            "for a frame, or p.compute_chunk_sizes() for an array."
        )
    if len(axes) == values.ndim and not is_dask(values):
        warn_of_pairs(values)
    return _AlongAxes(p, values, axes)
