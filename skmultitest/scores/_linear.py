"""Tests in a linear model: the F or t test, and Kruskal and Wallis's, which is one of ranks."""

from collections.abc import Iterator
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
from scipy import sparse

from skmultitest._data.matrix import (
    Derived,
    check_finite,
    column_blocks,
    column_means,
    near_zero,
)
from skmultitest._resampling.schemes import Scheme
from skmultitest._resampling.statistics import FStatistics, Tile
from skmultitest._shared.types import Array
from skmultitest._shared.warnings import Note
from skmultitest.scores._base import FeatureTest
from skmultitest.scores._design import DrawnColumns, LinearDesign
from skmultitest.scores._doubts import doubts_of_shape
from skmultitest.scores._least_squares import SumsOfSquares, fit_block


class ModelTest(FeatureTest):
    """A test whose draws act on the basis of a linear design."""

    design: LinearDesign

    def __init__(self, X: Any, design: LinearDesign):
        self.X, self.design, self.is_one_sided = X, design, design.is_one_sided

    def under(self, scheme: Scheme) -> Self:
        prepared = super().under(scheme)
        prepared.design = self.design.under(scheme)
        return prepared

    def is_restated_by(self, draws: Array) -> Array:
        return self.design.is_restated_by(self.scheme, draws)

    def caveats(self) -> list[str]:
        if self.design.is_exact_under(self.scheme):
            return []
        whose = (
            "their residuals were resampled (Freedman and Lane)"
            if self.scheme.keeps_lengths
            else "the residuals of y were permuted"
        )
        return [
            f"The {self.scheme.noun} are approximate: they disturb the covariates or the other "
            f"effects that the null allows, so {whose}."
        ]


class Fit(NamedTuple):
    """What a design makes of every feature."""

    sums: SumsOfSquares
    # For a contrast: the effect, and its variance if the errors have variance 1.
    effect: Array
    unit_variance: Array
    has_gaps: bool


def fit_all(X: Any, design: LinearDesign) -> Fit:
    m, has_gaps = X.shape[1], False
    explained, effect, unit_variance = np.full((3, m), np.nan)
    df1, df2 = np.full(m, design.rank), np.zeros(m, dtype=np.int64)
    sums = SumsOfSquares(explained, np.zeros(m), df1, df2)
    for block, values in column_blocks(X, wide=True):
        for columns, fit in fit_block(block, values, design):
            has_gaps |= fit.has_gaps
            for whole, part in zip(sums, fit.observed(), strict=True):
                whole[columns] = part
            if design.scale is not None:
                coefficient, variance = fit.coefficient()
                effect[columns] = coefficient * design.scale
                unit_variance[columns] = variance * design.scale**2
    return Fit(sums, effect, unit_variance, has_gaps)


class LinearTest(ModelTest):
    _kind = ""

    def __init__(self, X: Any, design: LinearDesign):
        super().__init__(X, design)
        self.name = f"the {self._kind}{'F' if design.scale is None else 't'} test"

    @cached_property
    def fit(self) -> Fit:
        return fit_all(self.X, self.design)

    def result(self) -> tuple[Array, Array]:
        statistics = self._statistics(slice(None), self.fit.sums)
        return self._scores(statistics), statistics.pvalues()

    def _scores(self, statistics: FStatistics) -> Array:
        F = statistics.values
        return F if self.design.scale is None else np.copysign(np.sqrt(np.abs(F)), F)

    @np.errstate(divide="ignore", invalid="ignore")
    def effects(self) -> dict[str, Array] | None:
        if self.design.scale is None:
            return None
        variances, df = self._denominators(slice(None), self.fit.sums)
        is_tested = ~np.isnan(self.fit.sums.explained / variances)
        effect, se, df = (
            np.where(is_tested, values, np.nan)
            for values in (self.fit.effect, np.sqrt(variances * self.fit.unit_variance), df)
        )
        return {"effect": effect, "se": se, "t": effect / se, "df": df, "mean": self.means}

    @cached_property
    def means(self) -> Array:
        return column_means(self.X)

    def doubts(self, pvalues: Array) -> list[Note]:
        return doubts_of_shape(self.X, self.design, pvalues, pools_variance=self.design.has_mean)

    def resampled(self, draws: Array) -> Iterator[Tile]:
        for first_row, columns, sums in self._resampled_sums(draws):
            yield Tile(first_row, columns, self._statistics(columns, sums))

    def _drawn(self, draws: Array) -> DrawnColumns:
        return self.design.drawn(self.scheme, draws)

    def _resampled_sums(self, draws: Array) -> Iterator[tuple[int, Array, SumsOfSquares]]:
        drawn = self._drawn(draws)
        for block, values in column_blocks(self.X):
            shifted = near_zero(values, self.design.has_mean)
            for columns, fit in fit_block(block, shifted, self.design):
                for first_row, rows in drawn.batches(len(columns), fit.copies):
                    yield first_row, columns, fit.resampled(rows)

    @np.errstate(divide="ignore", invalid="ignore")
    def _statistics(self, columns: Any, sums: SumsOfSquares) -> FStatistics:
        return self._ratio(sums, *self._denominators(columns, sums))

    def _ratio(self, sums: SumsOfSquares, denominators: Array, df2: Any) -> FStatistics:
        values = np.divide(sums.explained, denominators, out=denominators)
        return FStatistics(values, sums.df1, df2, self.is_one_sided)

    def _denominators(self, columns: Any, sums: SumsOfSquares) -> tuple[Array, Any]:
        """Return df1 times the variance of the errors, as a new array, and its own df."""
        df2 = np.where(sums.df2 > 0, sums.df2, np.nan)
        return sums.residual * (sums.df1 / df2), df2


class KruskalTest(LinearTest):
    """H, with the correction for ties, is (n - 1) R² of the ranks."""

    def __init__(self, X: Any, design: LinearDesign):
        super().__init__(Derived(X, _ranks), design)
        self.name = "the Kruskal–Wallis test"

    def _denominators(self, columns: Any, sums: SumsOfSquares) -> tuple[Array, Any]:
        explained, residual, df1, df2 = sums
        return (explained + residual) * np.where(df2 > 0, df1 / (df1 + df2), np.nan), np.inf

    def _scores(self, statistics: FStatistics) -> Array:
        return statistics.values * statistics.df1


def _ranks(values: Any) -> Any:
    return (_sparse_ranks if sparse.issparse(values) else _dense_ranks)(values)


def _dense_ranks(values: Array) -> Array:
    check_finite(values)
    by_row = np.ascontiguousarray(values.T)
    missing = np.isnan(by_row)
    if not missing.any():
        return _row_ranks(by_row).T
    return np.where(missing, np.nan, _row_ranks(np.where(missing, np.inf, by_row))).T


def _row_ranks(values: Array) -> Array:
    """Rank from 0, with ties at their mean. SciPy's stable sort takes several times as long."""
    n_rows, n = values.shape
    order = (np.argsort(values, axis=1) + n * np.arange(n_rows)[:, np.newaxis]).ravel()
    rising = values.ravel()[order]
    is_first = np.append(True, rising[1:] != rising[:-1])
    is_first[::n] = True
    ranks = np.empty(values.size)
    if is_first.all():
        ranks[order.reshape(n_rows, n)] = np.arange(n)
    else:
        firsts = np.flatnonzero(is_first)
        n_tied = np.diff(firsts, append=values.size)
        ranks[order] = np.repeat(firsts % n + (n_tied - 1) / 2, n_tied)
    return ranks.reshape(n_rows, n)


def _sparse_ranks(values: Any) -> Any:
    """Return the ranks less that of 0, which changes no test and keeps the zeros."""
    values = values.copy()
    values.eliminate_zeros()
    if values.nnz == 0:
        return values
    (n, width), column, is_negative = values.shape, values.indices, values.data < 0
    n_stored = np.bincount(column, minlength=width)
    # One sort ranks every column, on a key that puts the columns one after another.
    key = _row_ranks(values.data[np.newaxis]) + column * float(values.nnz)
    ranks = _row_ranks(key)[0] - (np.cumsum(n_stored) - n_stored)[column]
    n_zeros, n_negative = n - n_stored, np.bincount(column[is_negative], minlength=width)
    values.data = ranks + ~is_negative * n_zeros[column] - (n_negative + (n_zeros - 1) / 2)[column]
    return values
