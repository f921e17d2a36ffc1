"""The sums of squares of a block of features under a design, as observed and under draws.

Most features are complete, and get a `SharedFit`, which needs only inner products with the basis.
Those with missing cells, or with almost no residual, get `SeparateFits`.

A draw moves the rows of the design, and leaves a feature's residuals about the nuisance in place.
That is Freedman and Lane's scheme. If the draws leave the nuisance as it is, it is the same as
permuting y. A block has n samples and `width` features.
"""

from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from skmultitest._data.matrix import (
    Matrix,
    inner_products,
    near_zero,
    products,
    split_missing,
    sum_of_squares,
    takes_two_values,
)
from skmultitest._resampling.statistics import DegreesOfFreedom
from skmultitest._shared.types import Array
from skmultitest.scores._design import LinearDesign
from skmultitest.scores._own_samples import NO_DIRECTION, OwnSamples, blocks_by_gaps, own_samples

# Under a draw a residual sum of squares is a difference. It is lowered by this share of what it is
# taken from, so that rounding never breaks a tie with the observed statistic in its favour.
ROUNDING = 1e-13
# A difference of sums of squares below this share of them has lost too many digits.
CANCELLED = 1e-6
# Explicit residuals whose squares are below this share of the feature's own are rounding error.
NO_RESIDUAL = 1e-26


class SumsOfSquares(NamedTuple):
    """What y explains beyond the nuisance, what is left, and their degrees of freedom.

    The sums have the shape (width,) as observed, and (draws, width) under draws. In a one-sided
    design, what is explained has the sign of the coefficient. It is NaN if there is no test.
    """

    explained: Array
    residual: Array
    df1: DegreesOfFreedom
    df2: DegreesOfFreedom


def fit_block(
    columns: Array, values: Matrix, design: LinearDesign
) -> Iterator[tuple[Array, "SharedFit | SeparateFits"]]:
    """Fit each feature of a block in the cheapest way that is accurate for it.

    Yield the positions in X of some of the features, and their fit. Constant ones may be left out.
    """
    with np.errstate(invalid="ignore", over="ignore"):
        squares, coordinates = inner_products(values, design.basis, design.ignores_shifts)
        residual = squares - sum_of_squares(coordinates)
        # A missing or infinite cell gives NaN, so its feature fails this comparison too.
        is_accurate = residual > CANCELLED * squares
    if is_accurate.any():
        at = slice(None) if is_accurate.all() else np.flatnonzero(is_accurate)
        yield columns[at], SharedFit(values, at, design, squares[at], coordinates[:, at])
    needs_own_fit = ~is_accurate & (squares != 0)
    for some, part in blocks_by_gaps(columns, values, needs_own_fit, design.basis.shape[1]):
        yield some, SeparateFits(part, design)


def _signed(design: LinearDesign, explained: Array, coefficient: Array) -> Array:
    return np.copysign(explained, coefficient) if design.is_one_sided else explained


class SharedFit:
    """Features with every sample, which share the design. All follows from inner products.

    They are the columns `at` of the block. `squares` and `coordinates` are their `inner_products`.
    """

    has_gaps = False
    # How many arrays of the size of a batch's products `resampled` holds at once.
    copies = 1

    def __init__(
        self,
        block: Matrix,
        at: Array | slice,
        design: LinearDesign,
        squares: Array,
        coordinates: Array,
    ):
        self._block = block
        self._at = at
        self.design = design
        self.squares = squares
        self.coordinates = coordinates
        # What the nuisance leaves, which is the residual sum of squares under the null.
        self.total = squares - sum_of_squares(coordinates[: design.n_nuisance])

    @cached_property
    def values(self) -> Matrix:
        """The features, of shape (n, width). Only the draws need them."""
        block = self._block if isinstance(self._at, slice) else self._block[:, self._at]
        return near_zero(block, self.design.ignores_shifts)

    def observed(self) -> SumsOfSquares:
        design = self.design
        explained = sum_of_squares(self.coordinates[design.n_nuisance :])
        signed = _signed(design, explained, self.coordinates[-1])
        return SumsOfSquares(signed, self.total - explained, design.rank, design.residual_df)

    def coefficient(self) -> tuple[Array, float]:
        """Return that of the design's last column, and its variance for errors of variance 1."""
        return self.coordinates[-1], 1.0

    def resampled(self, rows: Array) -> SumsOfSquares:
        """Return the sums under a batch of `design.drawn`, of shape (columns, draws, n).

        The last `design.rank` columns are tested. Those before are the nuisance that moves, and
        any hidden factors.
        """
        design = self.design
        n_adjusted = len(rows) - design.rank

        # The coordinates of the null model's residuals along the drawn columns, of shape
        # (columns, draws, width). Those residuals are never formed: the fitted part is subtracted.
        coordinates = products(rows, self.values)
        if design.n_moving:
            moving = slice(design.n_fixed, design.n_nuisance)
            overlap = products(rows, design.basis[:, moving])
            coordinates -= products(overlap, self.coordinates[moving])

        # They are squared in place, so a one-sided test first copies the signs that it needs.
        signs = coordinates[-1].copy() if design.is_one_sided else coordinates[-1]
        squares = np.square(coordinates, out=coordinates)

        total = self.total - ROUNDING * self.squares
        if n_adjusted:
            total = total - squares[:n_adjusted].sum(axis=0)
        explained = squares[-1] if design.rank == 1 else squares[n_adjusted:].sum(axis=0)
        residual = total - explained
        if residual.min() < 0:
            np.maximum(residual, 0, out=residual)
        n_factors = n_adjusted - design.n_moving
        df2 = design.residual_df - n_factors
        return SumsOfSquares(_signed(design, explained, signs), residual, design.rank, df2)


class SeparateFits:
    """Features that each get the design on their own samples, and explicit residuals.

    `values` is a dense block of shape (n, width). The methods are those of `SharedFit`.
    """

    def __init__(self, values: Array, design: LinearDesign):
        self.design = design
        shifted, self.present = split_missing(values, design.ignores_shifts)
        self.n_present = self.present.sum(axis=0)
        self.has_gaps = not self.present.all()
        # A sum of squares up to this is rounding error.
        self.floor = NO_RESIDUAL * sum_of_squares(shifted)

        self._null = self._first_columns(design.n_nuisance)
        self.residuals = self._null.residuals(shifted)
        total = sum_of_squares(self.residuals)
        varies = (total > self.floor) & takes_two_values(values)
        # What the nuisance leaves, or NaN for a feature that is no test.
        self.total = np.where(varies, total, np.nan)

    def _first_columns(self, count: int) -> OwnSamples:
        """Return so many columns of the design's basis, on each feature's own samples."""
        return own_samples(self.present, self.design.basis[:, :count])

    @cached_property
    def _fixed(self) -> OwnSamples:
        """The part of the nuisance that no draw changes."""
        return self._first_columns(self.design.n_fixed) if self.design.n_moving else self._null

    @property
    def copies(self) -> int:
        return self._fixed.system_size

    def observed(self) -> SumsOfSquares:
        basis = self.design.basis
        full = self._first_columns(basis.shape[1])
        left = full.residuals(self.residuals)
        fitted = self.residuals - left
        residual = sum_of_squares(left)
        return self._sums(
            explained=_signed(self.design, sum_of_squares(fitted), basis[:, -1] @ fitted),
            residual=np.where(residual > self.floor, residual, 0),
            df1=full.rank - self._null.rank,
            df2=self.n_present - full.rank,
        )

    def coefficient(self) -> tuple[Array, Array]:
        # Regress the feature's residuals on those of the last column (Frisch, Waugh and Lovell).
        last = self._null.residuals(self.design.basis[:, -1:] * self.present)
        variance = 1 / np.maximum(sum_of_squares(last), NO_DIRECTION)
        return np.einsum("ij,ij->j", last, self.residuals) * variance, variance

    def resampled(self, rows: Array) -> SumsOfSquares:
        n_adjusted = len(rows) - self.design.rank
        coordinates = products(rows, self.residuals)
        is_new = _orthonormalise(coordinates, self._fixed.gram(rows))
        squares = coordinates**2
        return self._sums(
            explained=_signed(self.design, squares[n_adjusted:].sum(axis=0), coordinates[-1]),
            residual=np.maximum(self.total * (1 - ROUNDING) - squares.sum(axis=0), 0),
            df1=is_new[n_adjusted:].sum(axis=0),
            df2=self.n_present - self._fixed.rank - is_new.sum(axis=0),
        )

    def _sums(self, explained: Array, residual: Array, df1: Array, df2: Array) -> SumsOfSquares:
        """Blank the sums that have no degrees of freedom, and the features that do not vary."""
        varies = ~np.isnan(self.total)
        return SumsOfSquares(
            explained=np.where(varies & (df1 > 0), explained, np.nan),
            residual=np.where(varies & (df2 > 0), residual, 0),
            df1=df1,
            df2=np.where(varies, df2, 0),
        )


def _orthonormalise(coordinates: Array, gram: dict[tuple[int, int], Array]) -> Array:
    """Turn inner products with some columns into coordinates in an orthonormal basis of them.

    Each column in turn is scaled to length 1 and taken out of the later ones, which is Cholesky's
    factorisation. `coordinates` has the shape (columns, draws, width), and `gram` is that of
    `OwnSamples`. Both are changed in place. Return the mask, of the same shape, of the columns that
    add a direction. The others get the coordinate 0.
    """
    n_columns = len(coordinates)
    is_new = np.empty(coordinates.shape, dtype=bool)
    for i in range(n_columns):
        is_new[i] = gram[i, i] > NO_DIRECTION
        to_unit = 1 / np.sqrt(np.where(is_new[i], gram[i, i], np.inf))
        coordinates[i] *= to_unit
        for later in range(i + 1, n_columns):
            gram[i, later] *= to_unit
            coordinates[later] -= gram[i, later] * coordinates[i]
            for between in range(i + 1, later + 1):
                gram[between, later] -= gram[i, between] * gram[i, later]
    return is_new
