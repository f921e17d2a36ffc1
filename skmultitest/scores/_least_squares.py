"""SumsOfSquares of squares of a block of columns under a design, as observed and under draws.

Drawing the rows of the design against the residuals of the covariates is Freedman and Lane's
scheme. Where the draws leave the covariates as they are, it is the same as permuting y.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from skmultitest._data.matrix import (
    check_finite,
    column_blocks,
    dense_blocks,
    inner_products,
    near_zero,
    origin_of,
    products,
    split_missing,
    sum_of_squares,
)
from skmultitest._shared.types import Array
from skmultitest.scores._design import LinearDesign

# Under a draw a residual sum of squares is a difference. It is lowered by this share of what it is
# taken from, so that rounding never breaks a tie with the observed statistic in its favour.
ROUNDING = 1e-13
# A difference of sums of squares below this share of them has lost too many digits.
_CANCELLED = 1e-6
# Below these, an explicit residual's square, and that of a unit column's new part, stand for 0.
_NO_RESIDUAL, _NO_DIRECTION = 1e-26, 1e-11
_SMALL_SYSTEM = 8


class SumsOfSquares(NamedTuple):
    """What y explains beyond the covariates, what is left, and their degrees of freedom.

    In a one-sided design, what is explained has the sign of the coefficient.
    """

    explained: Array
    residual: Array
    df1: Any
    df2: Any


def fit_block(
    columns: Array, values: Any, design: LinearDesign
) -> Iterator[tuple[Array, "SharedFit | SeparateFits"]]:
    """Fit each column in the cheapest way that is accurate for it. Constant ones may not come."""
    with np.errstate(invalid="ignore", over="ignore"):
        squares, coordinates = inner_products(values, design.basis, design.has_mean)
        shared = squares - sum_of_squares(coordinates) > _CANCELLED * squares
    if shared.any():
        at = slice(None) if shared.all() else np.flatnonzero(shared)
        yield columns[at], SharedFit(values, at, design, squares[at], coordinates[:, at])
    for some, part in _by_gaps(columns, values, ~shared & (squares != 0), len(coordinates)):
        yield some, SeparateFits(part, design)


def _signed(design: LinearDesign, explained: Array, coefficient: Array) -> Array:
    return np.copysign(explained, coefficient) if design.is_one_sided else explained


class SharedFit:
    """Columns with every sample, which share the design. All follows from inner products."""

    has_gaps, copies = False, 1

    def __init__(
        self, values: Any, at: Any, design: LinearDesign, squares: Array, coordinates: Array
    ):
        self._block, self._at, self.design = values, at, design
        self.squares, self.coordinates = squares, coordinates
        self.total = squares - sum_of_squares(coordinates[: design.n_nuisance])

    @cached_property
    def values(self) -> Any:
        block = self._block if isinstance(self._at, slice) else self._block[:, self._at]
        return near_zero(block, self.design.has_mean)

    def observed(self) -> SumsOfSquares:
        design = self.design
        explained = sum_of_squares(self.coordinates[design.n_nuisance :])
        signed = _signed(design, explained, self.coordinates[-1])
        return SumsOfSquares(signed, self.total - explained, design.rank, design.residual_df)

    def coefficient(self) -> tuple[Array, Any]:
        """Return that of the design's last column, and its variance for errors of variance 1."""
        return self.coordinates[-1], 1.0

    def resampled(self, rows: Array) -> SumsOfSquares:
        """Take a batch of `design.drawn`, perhaps with more nuisance before the tested columns."""
        design, k = self.design, len(rows) - self.design.rank
        parts = products(rows, self.values)
        if design.n_moving:
            moving = slice(design.n_fixed, design.n_nuisance)
            parts -= products(products(rows, design.basis[:, moving]), self.coordinates[moving])
        last = parts[-1].copy() if design.is_one_sided else parts[-1]
        np.square(parts, out=parts)
        total = self.total - ROUNDING * self.squares
        if k:
            total = total - parts[:k].sum(axis=0)
        explained = parts[-1] if design.rank == 1 else parts[k:].sum(axis=0)
        residual = total - explained
        if residual.min() < 0:
            np.maximum(residual, 0, out=residual)
        df2 = design.residual_df + design.n_moving - k
        return SumsOfSquares(_signed(design, explained, last), residual, design.rank, df2)


class SeparateFits:
    """Columns that each get the design on their own samples, and explicit residuals."""

    def __init__(self, values: Array, design: LinearDesign):
        shifted, self.present = split_missing(values, design.has_mean)
        self.design, self.n_present = design, self.present.sum(axis=0)
        self.has_gaps, self.floor = not self.present.all(), _NO_RESIDUAL * sum_of_squares(shifted)
        self._null = self._on_own_samples(design.n_nuisance)
        self.residuals = self._null.residuals(shifted)
        total = sum_of_squares(self.residuals)
        varies = (total > self.floor) & (np.fmin.reduce(values) < np.fmax.reduce(values))
        self.total = np.where(varies, total, np.nan)

    def _on_own_samples(self, size: int) -> "OwnSamples":
        return own_samples(self.present, self.design.basis[:, :size])

    @cached_property
    def _fixed(self) -> "OwnSamples":
        return self._on_own_samples(self.design.n_fixed) if self.design.n_moving else self._null

    @property
    def copies(self) -> int:
        return self._fixed.side

    def observed(self) -> SumsOfSquares:
        full = self._on_own_samples(self.design.basis.shape[1])
        left = full.residuals(self.residuals)
        residual, fitted = sum_of_squares(left), self.residuals - left
        return self._sums(
            _signed(self.design, sum_of_squares(fitted), self.design.basis[:, -1] @ fitted),
            np.where(residual > self.floor, residual, 0),
            full.rank - self._null.rank,
            self.n_present - full.rank,
        )

    def coefficient(self) -> tuple[Array, Array]:
        own = self._null.residuals(self.design.basis[:, -1:] * self.present)
        variance = 1 / np.maximum(sum_of_squares(own), _NO_DIRECTION)
        return np.einsum("ij,ij->j", own, self.residuals) * variance, variance

    def resampled(self, rows: Array) -> SumsOfSquares:
        """Take the moving columns in turn, each less those before it (Cholesky's factors)."""
        gram, parts = self._fixed.gram(rows), products(rows, self.residuals)
        is_new, k = np.empty(parts.shape, dtype=bool), len(rows) - self.design.rank
        for i in range(len(rows)):
            is_new[i] = gram[i, i] > _NO_DIRECTION
            scale = 1 / np.sqrt(np.where(is_new[i], gram[i, i], np.inf))
            parts[i] *= scale
            for j in range(i + 1, len(rows)):
                gram[i, j] *= scale
                parts[j] -= gram[i, j] * parts[i]
                for between in range(i + 1, j + 1):
                    gram[between, j] -= gram[i, between] * gram[i, j]
        squares = parts**2
        return self._sums(
            _signed(self.design, squares[k:].sum(axis=0), parts[-1]),
            np.maximum(self.total * (1 - ROUNDING) - squares.sum(axis=0), 0),
            is_new[k:].sum(axis=0),
            self.n_present - self._fixed.rank - is_new.sum(axis=0),
        )

    def _sums(self, explained: Array, residual: Array, df1: Array, df2: Array) -> SumsOfSquares:
        varies = ~np.isnan(self.total)
        return SumsOfSquares(
            np.where(varies & (df1 > 0), explained, np.nan),
            np.where(varies & (df2 > 0), residual, 0),
            df1,
            df2 * varies,
        )


# Least squares on each feature's own samples


def _by_gaps(columns: Array, values: Any, chosen: Array, depth: int) -> Iterator[tuple[Array, Any]]:
    """Yield the chosen columns in dense blocks, each with systems of about one size to solve."""
    for some, part in dense_blocks(columns, values, chosen):
        sides = np.minimum(np.maximum(np.isnan(part).sum(axis=0), _SMALL_SYSTEM), depth)
        octaves = np.ceil(np.log2(np.maximum(sides, 1)))
        for is_alike in octaves == np.unique(octaves)[:, np.newaxis]:
            yield from dense_blocks(some, part, is_alike, max(sides[is_alike].max(), 1))


def own_samples(present: Array, basis: Array) -> "OwnSamples":
    n_gaps = len(present) - int(present.sum(axis=0).min())
    is_few = n_gaps < basis.shape[1] and (basis.shape[1] > _SMALL_SYSTEM or not n_gaps)
    return _FewGaps(present, basis, n_gaps) if is_few else _FewColumns(present, basis)


class OwnSamples(ABC):
    """An orthonormal basis, on the samples that each feature has. Missing cells hold 0.

    Each feature needs a system whose `side` is the size of the basis or its number of gaps,
    whichever is less.
    """

    present: Array
    basis: Array
    side: int
    rank: Array

    @abstractmethod
    def coefficients(self, values: Array) -> Array: ...

    @abstractmethod
    def gram(self, rows: Array) -> dict[tuple[int, int], Array]:
        """Return, for i <= j, the products of drawn columns once the basis is taken out of them.

        On all the samples they are orthogonal to it. The shape is (draws, features).
        """

    def residuals(self, values: Array) -> Array:
        for _ in range(2):  # the second round removes what rounding left of the first
            values = (values - self.basis @ self.coefficients(values)) * self.present
        return values


def _inverse_roots(matrices: Array) -> tuple[Array, Array]:
    """Return W such that W W' is each pseudo-inverse, and the number of directions it lacks."""
    squares, turn = np.linalg.eigh(matrices)
    is_lost = squares <= _NO_DIRECTION
    return turn / np.sqrt(np.where(is_lost, np.inf, squares))[:, np.newaxis], is_lost.sum(axis=1)


def _solved(roots: Array, sums: Array) -> Array:
    return np.einsum("fij,fj->fi", roots, np.einsum("fij,fi->fj", roots, sums))


class _FewColumns(OwnSamples):
    def __init__(self, present: Array, basis: Array):
        self.present, self.basis, self.side = present.astype(np.float64), basis, basis.shape[1]
        self._masked = self.present.T[:, :, np.newaxis] * basis
        self._roots, n_lost = _inverse_roots(basis.T @ self._masked)
        self.rank = self.side - n_lost

    @cached_property
    def _own_bases(self) -> Array:
        return np.ascontiguousarray((self._masked @ self._roots).T)

    def coefficients(self, values: Array) -> Array:
        return _solved(self._roots, values.T @ self.basis).T

    def gram(self, rows: Array) -> dict[tuple[int, int], Array]:
        along = [products(rows, directions) for directions in self._own_bases]
        return {
            (i, j): products(rows[i] * rows[j], self.present) - sum(a[i] * a[j] for a in along)
            for j in range(len(rows))
            for i in range(j + 1)
        }


class _FewGaps(OwnSamples):
    """Leaving a sample out is the same as giving it a column of its own."""

    def __init__(self, present: Array, basis: Array, n_gaps: int):
        self.present, self.basis, self.side = present, basis, n_gaps
        self._gaps = np.argsort(present, axis=0, kind="stable")[:n_gaps].T
        is_gap = ~np.take_along_axis(present.T, self._gaps, axis=1)[:, :, np.newaxis]
        self._at_gaps = basis[self._gaps] * is_gap
        roots, n_lost = _inverse_roots(
            np.eye(n_gaps) - self._at_gaps @ self._at_gaps.swapaxes(1, 2)
        )
        self._roots, self.rank = roots * is_gap, basis.shape[1] - n_lost

    def coefficients(self, values: Array) -> Array:
        plain = values.T @ self.basis
        filling = _solved(self._roots, np.einsum("fgk,fk->fg", self._at_gaps, plain))
        return (plain + np.einsum("fgk,fg->fk", self._at_gaps, filling)).T

    def gram(self, rows: Array) -> dict[tuple[int, int], Array]:
        along = [row[:, self._gaps].swapaxes(0, 1) @ self._roots for row in rows]
        return {
            (i, j): np.einsum("bn,bn->b", rows[i], rows[j])[:, np.newaxis]
            - np.einsum("fbg,fbg->bf", along[i], along[j])
            for j in range(len(rows))
            for i in range(j + 1)
        }


# Residuals of length 1, from which the correlation and the hidden factors are read


class UnitResiduals(NamedTuple):
    """Columns that vary about a basis: (x - origin) scale - basis coefficients, and 0 in a gap.

    Dense `values` are just that. Sparse ones are x scale, and still hold their part in the basis.
    """

    columns: Array
    values: Any
    origin: Any
    scale: Array
    coefficients: Array
    # Marks the samples that have a value in any of these columns.
    has_data: Any = True


def unit_residuals(X: Any, basis: Array, shifts: bool = True) -> Iterator[UnitResiduals]:
    for columns, values in column_blocks(X):
        is_left = np.ones(len(columns), dtype=bool)
        if sparse.issparse(values):
            with np.errstate(invalid="ignore", over="ignore"):
                squares, coefficients = inner_products(values, basis)
                left = squares - sum_of_squares(coefficients)
            is_plain = left > _CANCELLED * squares + np.finfo(float).tiny / _NO_RESIDUAL
            is_left = ~is_plain & (np.bincount(values.indices, minlength=len(columns)) > 0)
            if len(at := np.flatnonzero(is_plain)):
                scale = 1 / np.sqrt(left[at])
                scaled = values[:, at] @ sparse.diags_array(scale)
                yield UnitResiduals(columns[at], scaled, 0.0, scale, coefficients[:, at] * scale)
        for some, part in _by_gaps(columns, values, is_left, basis.shape[1]):
            if len((unit := _dense_unit_residuals(some, part, basis, shifts)).columns):
                yield unit


def _dense_unit_residuals(
    columns: Array, values: Array, basis: Array, shifts: bool
) -> UnitResiduals:
    check_finite(values)
    shifted, present = near_zero(values, shifts), ~np.isnan(values)
    # In units of its largest value, a column's squares neither overflow nor vanish.
    sizes = np.fmax(np.fmax.reduce(np.abs(shifted)), np.finfo(float).tiny)
    shifted = shifted / sizes
    if present.all():
        coefficients = basis.T @ shifted
        residuals = shifted - basis @ coefficients
    else:
        shifted[~present] = 0
        coefficients = own_samples(present, basis).coefficients(shifted)
        residuals = (shifted - basis @ coefficients) * present
    squares = sum_of_squares(residuals)
    at = np.flatnonzero(squares > _CANCELLED**3 * sum_of_squares(coefficients))
    unit = 1 / np.sqrt(squares[at])
    return UnitResiduals(
        columns[at],
        (residuals if len(at) == len(columns) else residuals[:, at]) * unit,
        origin_of(values, shifts)[at],
        unit / sizes[at],
        coefficients[:, at] * unit,
        present.all() or present[:, at].any(axis=1),
    )
