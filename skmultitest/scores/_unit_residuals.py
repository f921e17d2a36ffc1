"""Each feature's residuals at length 1, from which the correlation and hidden factors are read."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import sparse

from skmultitest._data.matrix import (
    Features,
    Matrix,
    Sparse,
    check_finite,
    column_blocks,
    inner_products,
    near_zero,
    origin_of,
    sum_of_squares,
)
from skmultitest._shared.types import Array
from skmultitest.scores._least_squares import CANCELLED, NO_RESIDUAL
from skmultitest.scores._own_samples import blocks_by_gaps, own_samples

_TINY = np.finfo(float).tiny
# A smaller sum of squares is too near underflow to be trusted.
_LEAST_SQUARES = _TINY / NO_RESIDUAL
# A feature varies about the basis if its residuals' squares are above this share of the fit's.
_LEAST_SHARE = CANCELLED**3


class UnitResiduals(NamedTuple):
    """A block of `width` features that vary about a basis of shape (n, k).

    The unit residuals of a feature x are (x - origin) * scale - basis @ coefficients, and 0 in a
    gap. Dense `values` are just that. Sparse ones are x * scale, so that they stay sparse: whoever
    reads them must still take the basis out.
    """

    # The positions in X, of shape (width,).
    columns: Array
    # Of shape (n, width).
    values: Matrix
    origin: Array | float
    scale: Array
    # Of shape (k, width).
    coefficients: Array
    # Marks the samples that have a value in any of these features. True stands for all.
    has_data: Array | np.bool_ | bool = True


def unit_residuals(X: Features, basis: Array, shifts: bool = True) -> Iterator[UnitResiduals]:
    """Yield, in blocks, the features that vary about an orthonormal basis of shape (n, k).

    Pass `shifts=False` if the basis does not span the mean.
    """
    for columns, values in column_blocks(X):
        if isinstance(values, np.ndarray):
            needs_dense = np.ones(len(columns), dtype=bool)
        else:
            unit, needs_dense = _of_sparse(columns, values, basis)
            if unit is not None:
                yield unit
        for some, part in blocks_by_gaps(columns, values, needs_dense, basis.shape[1]):
            unit = _of_dense(some, part, basis, shifts)
            if len(unit.columns):
                yield unit


def _of_sparse(columns: Array, values: Sparse, basis: Array) -> tuple[UnitResiduals | None, Array]:
    """Scale the features whose residual length follows accurately from inner products, if any.

    Also return the mask of the others that store a value, which need explicit residuals.
    """
    with np.errstate(invalid="ignore", over="ignore"):
        squares, coefficients = inner_products(values, basis)
        residual = squares - sum_of_squares(coefficients)
    is_accurate = residual > CANCELLED * squares + _LEAST_SQUARES
    stores_any = np.bincount(values.indices, minlength=len(columns)) > 0
    needs_dense = stores_any & ~is_accurate
    at = np.flatnonzero(is_accurate)
    if not len(at):
        return None, needs_dense
    scale = 1 / np.sqrt(residual[at])
    scaled = values[:, at] @ sparse.diags_array(scale)
    return UnitResiduals(columns[at], scaled, 0.0, scale, coefficients[:, at] * scale), needs_dense


def _of_dense(columns: Array, values: Array, basis: Array, shifts: bool) -> UnitResiduals:
    check_finite(values)
    present = ~np.isnan(values)
    is_complete = bool(present.all())
    shifted = near_zero(values, shifts)
    # In units of its largest value, a column's squares neither overflow nor vanish.
    sizes = np.fmax(np.fmax.reduce(np.abs(shifted)), _TINY)
    shifted = shifted / sizes
    if is_complete:
        coefficients = basis.T @ shifted
        residuals = shifted - basis @ coefficients
    else:
        shifted[~present] = 0
        coefficients = own_samples(present, basis).coefficients(shifted)
        residuals = (shifted - basis @ coefficients) * present

    squares = sum_of_squares(residuals)
    varying = np.flatnonzero(squares > _LEAST_SHARE * sum_of_squares(coefficients))
    if len(varying) < len(columns):
        residuals = residuals[:, varying]
    to_unit = 1 / np.sqrt(squares[varying])
    return UnitResiduals(
        columns=columns[varying],
        values=residuals * to_unit,
        origin=origin_of(values, shifts)[varying],
        scale=to_unit / sizes[varying],
        coefficients=coefficients[:, varying] * to_unit,
        has_data=True if is_complete else present[:, varying].any(axis=1),
    )
