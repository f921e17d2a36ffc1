"""Sums of squares of a block of columns under a design, as observed and under permutation.

Permuting the rows of the design against the residuals of the covariates is Freedman and Lane's
scheme. Where the covariates are constant within groups, it is the same as permuting y.
"""

from collections.abc import Iterator
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from skmultitest._shared.types import Array
from skmultitest.scores._base import ROUNDING, products
from skmultitest.scores._design import Design
from skmultitest.scores._matrix import (
    dense_blocks,
    inner_products,
    near_zero,
    split_missing,
    sum_of_squares,
)

# A difference of sums of squares below this share of them has lost too many digits.
_CANCELLED = 1e-6
# Below these, an explicit residual's square, and that of a unit column's new part, stand for 0.
_NO_RESIDUAL, _NO_DIRECTION = 1e-26, 1e-11


class Sums(NamedTuple):
    """What y explains beyond the covariates, what is left, and their degrees of freedom."""

    explained: Array
    residual: Array
    df1: Any
    df2: Any


class SharedFit:
    """Columns with every sample, which share the design. All follows from inner products."""

    def __init__(self, values: Any, at: Any, design: Design, squares: Array, coordinates: Array):
        self._block, self._at, self.design, self.squares = values, at, design, squares
        self.moving = coordinates[design.n_fixed : design.n_nuisance]
        self.total = squares - sum_of_squares(coordinates[: design.n_nuisance])
        self.explained = sum_of_squares(coordinates[design.n_nuisance :])

    @cached_property
    def values(self) -> Any:
        return near_zero(self._block if isinstance(self._at, slice) else self._block[:, self._at])

    def observed(self) -> Sums:
        residual = self.total - self.explained
        return Sums(self.explained, residual, self.design.rank, self.design.residual_df)

    def permuted(self, rows: Array) -> Sums:
        """Take a batch of `design.permuted`."""
        design = self.design
        parts = products(rows, self.values)
        total = self.total - ROUNDING * self.squares
        if design.n_moving:
            covariates = design.basis[:, design.n_fixed : design.n_nuisance]
            parts -= products(products(rows, covariates), self.moving)
        np.square(parts, out=parts)
        if design.n_moving:
            total = total - parts[: design.n_moving].sum(axis=0)
        explained = parts[-1] if design.rank == 1 else parts[design.n_moving :].sum(axis=0)
        residual = total - explained
        if residual.min() < 0:
            np.maximum(residual, 0, out=residual)
        return Sums(explained, residual, design.rank, design.residual_df)


class SeparateFits:
    """Columns that each get the design on their own samples, and explicit residuals."""

    def __init__(self, values: Array, design: Design):
        shifted, present = split_missing(values)
        self.design, self.present = design, present.astype(np.float64)
        self.n_present, self.floor = present.sum(axis=0), _NO_RESIDUAL * sum_of_squares(shifted)
        self.residuals, self.n_nuisance = self._regress(shifted, design.n_nuisance)
        total = sum_of_squares(self.residuals)
        self.total = np.where(total > self.floor, total, np.nan)

    @cached_property
    def _fixed(self) -> tuple[Array, Array]:
        return self._own_bases(self.design.n_fixed)

    def observed(self) -> Sums:
        left, rank = self._regress(self.residuals, self.design.basis.shape[1])
        residual = sum_of_squares(left)
        return self._sums(
            sum_of_squares(self.residuals - left),
            np.where(residual > self.floor, residual, 0),
            rank - self.n_nuisance,
            self.n_present - rank,
        )

    def permuted(self, rows: Array) -> Sums:
        """Take the moving columns in turn, each less those before it (Cholesky's factors)."""
        fixed, n_fixed = self._fixed
        factors = [[products(row, direction) for direction in fixed] for row in rows]
        inner = products(rows, self.residuals)
        parts, is_new = np.empty_like(inner), np.empty(inner.shape, dtype=bool)
        for i, row in enumerate(rows):
            pivot = products(row * row, self.present) - sum(f * f for f in factors[i])
            is_new[i] = pivot > _NO_DIRECTION
            scale = 1 / np.sqrt(np.where(is_new[i], pivot, np.inf))
            parts[i] = inner[i] * scale
            for j in range(i + 1, len(rows)):
                shared = sum(f * g for f, g in zip(factors[i], factors[j], strict=True))
                factors[j].append((products(row * rows[j], self.present) - shared) * scale)
                inner[j] -= factors[j][-1] * parts[i]
        np.square(parts, out=parts)
        return self._sums(
            parts[self.design.n_moving :].sum(axis=0),
            np.maximum(self.total * (1 - ROUNDING) - parts.sum(axis=0), 0),
            is_new[self.design.n_moving :].sum(axis=0),
            self.n_present - n_fixed - is_new.sum(axis=0),
        )

    def _sums(self, explained: Array, residual: Array, df1: Array, df2: Array) -> Sums:
        varies = ~np.isnan(self.total)
        return Sums(
            np.where(varies & (df1 > 0), explained, np.nan),
            np.where(varies & (df2 > 0), residual, 0),
            df1,
            df2 * varies,
        )

    def _own_bases(self, size: int) -> tuple[Array, Array]:
        """Make the design's first columns orthonormal on each feature's samples.

        Return the shape (size, samples, features), where lost directions are 0, and the ranks.
        """
        masked = self.present.T[:, :, np.newaxis] * self.design.basis[:, :size]
        squares, turn = np.linalg.eigh(masked.transpose(0, 2, 1) @ masked)
        kept = squares > _NO_DIRECTION
        bases = masked @ (turn / np.sqrt(np.where(kept, squares, np.inf))[:, np.newaxis])
        return np.ascontiguousarray(bases.T), kept.sum(axis=1)

    def _regress(self, values: Array, size: int) -> tuple[Array, Array]:
        bases, rank = self._own_bases(size)
        for _ in range(2):  # the second round removes what rounding left of the first
            values = values - np.einsum("kij,kj->ij", bases, np.einsum("kij,ij->kj", bases, values))
        return values, rank


def fit_block(
    columns: Array, values: Any, design: Design
) -> Iterator[tuple[Array, SharedFit | SeparateFits]]:
    """Fit each column in the cheapest way that is accurate for it. Constant ones may not come."""
    with np.errstate(invalid="ignore", over="ignore"):
        squares, coordinates = inner_products(values, design.basis)
        shared = squares - sum_of_squares(coordinates) > _CANCELLED * squares
    if shared.any():
        at = slice(None) if shared.all() else np.flatnonzero(shared)
        yield columns[at], SharedFit(values, at, design, squares[at], coordinates[:, at])
    for some, part in dense_blocks(columns, values, ~shared & (squares != 0), len(coordinates)):
        yield some, SeparateFits(part, design)
