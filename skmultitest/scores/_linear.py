"""The F or t test of each feature in a linear model, as observed and under draws."""

from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from skmultitest._data.matrix import Features, column_blocks, column_means, near_zero
from skmultitest._resampling.schemes import Scheme
from skmultitest._resampling.statistics import DegreesOfFreedom, FStatistics, Tile
from skmultitest._shared.types import Array
from skmultitest._shared.warnings import Note
from skmultitest.scores._base import Effects, FeatureTest
from skmultitest.scores._design import DrawnColumns, LinearDesign
from skmultitest.scores._doubts import doubts_of_shape
from skmultitest.scores._least_squares import SumsOfSquares, fit_block

# Stands for the positions of all the features.
_ALL = slice(None)


class ModelTest(FeatureTest):
    """A test whose draws act on the basis of a linear design."""

    design: LinearDesign

    def __init__(self, X: Features, design: LinearDesign):
        self.X = X
        self.design = design
        self.is_one_sided = design.is_one_sided

    def under(self, scheme: Scheme) -> Self:
        prepared = super().under(scheme)
        prepared.design = self.design.under(scheme)
        return prepared

    def is_restated_by(self, draws: Array) -> Array:
        return self.design.is_restated_by(self.scheme, draws)

    def caveats(self) -> list[str]:
        if self.design.is_exact_under(self.scheme):
            return []
        if self.scheme.keeps_lengths:
            remedy = "their residuals were resampled (Freedman and Lane)"
        else:
            remedy = "the residuals of y were permuted"
        return [
            f"The {self.scheme.noun} are approximate: they disturb the covariates or the other "
            f"effects that the null allows, so {remedy}."
        ]


class Fit(NamedTuple):
    """What a design makes of every feature. Each array has the shape (m,)."""

    sums: SumsOfSquares
    # For a contrast: the effect, and its variance if the errors have variance 1.
    effect: Array
    unit_variance: Array
    # Whether any feature has a missing cell.
    has_gaps: bool


def fit_all(X: Features, design: LinearDesign) -> Fit:
    """Fit the design to each of the m features, in one pass over X."""
    m = X.shape[1]
    # A constant feature is in no block's fit, and keeps these values.
    explained = np.full(m, np.nan)
    residual = np.zeros(m)
    df1 = np.full(m, design.rank)
    df2 = np.zeros(m, dtype=np.int64)
    effect = np.full(m, np.nan)
    unit_variance = np.full(m, np.nan)
    has_gaps = False
    for block, values in column_blocks(X, wide=True):
        for columns, fit in fit_block(block, values, design):
            has_gaps |= fit.has_gaps
            explained[columns], residual[columns], df1[columns], df2[columns] = fit.observed()
            if design.scale is not None:
                coefficient, variance = fit.coefficient()
                effect[columns] = coefficient * design.scale
                unit_variance[columns] = variance * design.scale**2
    return Fit(SumsOfSquares(explained, residual, df1, df2), effect, unit_variance, has_gaps)


class LinearTest(ModelTest):
    """F = explained / (df1 s²), where s² estimates the variance of a feature's errors.

    A contrast is scored by t, the root of F. A subclass may estimate s² in another way, in
    `_denominators`, or adjust each draw for more columns, in `_drawn`.

    `means` stands for the features' means, where X no longer shows them, as when it is weighted.
    """

    def __init__(self, X: Features, design: LinearDesign, means: Array | None = None):
        super().__init__(X, design)
        self._given_means = means
        self.name = f"the {self._letter} test"

    @property
    def _letter(self) -> str:
        return "F" if self.design.scale is None else "t"

    @cached_property
    def fit(self) -> Fit:
        return fit_all(self.X, self.design)

    @cached_property
    def means(self) -> Array:
        return column_means(self.X) if self._given_means is None else self._given_means

    def result(self) -> tuple[Array, Array]:
        statistics = self._statistics(_ALL, self.fit.sums)
        return self._scores(statistics), statistics.pvalues()

    def _scores(self, statistics: FStatistics) -> Array:
        F = statistics.values
        if self.design.scale is None:
            return F
        # In a one-sided test F carries the sign of t. Otherwise this is the size of t.
        return np.copysign(np.sqrt(np.abs(F)), F)

    @np.errstate(divide="ignore", invalid="ignore")
    def effects(self) -> Effects | None:
        if self.design.scale is None:
            return None
        fit = self.fit
        # A contrast has df1 = 1, so the denominators are the variances themselves.
        variances, df = self._denominators(_ALL, fit.sums)
        is_tested = ~np.isnan(fit.sums.explained / variances)
        effect = np.where(is_tested, fit.effect, np.nan)
        se = np.where(is_tested, np.sqrt(variances * fit.unit_variance), np.nan)
        df = np.where(is_tested, df, np.nan)
        return Effects(effect=effect, se=se, t=effect / se, df=df, mean=self.means)

    def doubts(self, pvalues: Array) -> list[Note]:
        return doubts_of_shape(self.X, self.design, pvalues, pools_variance=self.design.has_mean)

    def resampled(self, draws: Array) -> Iterator[Tile]:
        for first_row, columns, sums in self._resampled_sums(draws):
            yield Tile(first_row, columns, self._statistics(columns, sums))

    def _drawn(self, draws: Array) -> DrawnColumns:
        return self.design.drawn(self.scheme, draws)

    def _resampled_sums(self, draws: Array) -> Iterator[tuple[int, Array, SumsOfSquares]]:
        """Yield the number of a batch's first draw, some features' positions, and their sums.

        X is read once. Each block goes through all the draws, in their order, before the next.
        """
        drawn = self._drawn(draws)
        for block, values in column_blocks(self.X):
            shifted = near_zero(values, self.design.ignores_shifts)
            for columns, fit in fit_block(block, shifted, self.design):
                for first_row, rows in drawn.batches(len(columns), fit.copies):
                    yield first_row, columns, fit.resampled(rows)

    @np.errstate(divide="ignore", invalid="ignore")
    def _statistics(self, columns: Array | slice, sums: SumsOfSquares) -> FStatistics:
        """Return the statistics of the features at these positions of X, given their sums."""
        denominators, df2 = self._denominators(columns, sums)
        return self._ratio(sums, denominators, df2)

    def _ratio(
        self, sums: SumsOfSquares, denominators: Array, df2: DegreesOfFreedom
    ) -> FStatistics:
        """Divide what is explained by the denominators, which are overwritten."""
        values = np.divide(sums.explained, denominators, out=denominators)
        return FStatistics(values, sums.df1, df2, self.is_one_sided)

    def _denominators(
        self, columns: Array | slice, sums: SumsOfSquares
    ) -> tuple[Array, DegreesOfFreedom]:
        """Return df1 s², as a new array of the sums' shape, and the degrees of freedom of s²."""
        df2 = np.where(sums.df2 > 0, sums.df2, np.nan)
        return sums.residual * (sums.df1 / df2), df2
