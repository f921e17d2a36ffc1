"""A test that leaves to hidden factors all that they can explain.

Let q be the unit contrast, and V the K leading eigenvectors of the samples' Gram matrix, once q is
projected out. For a setting w of the factors, a feature is tested along (q - V w) / √(1 + |w|²),
against the variance that q and V leave. That is the usual test in a design that is turned within
the span of q and V. The data and each draw get their own V and w, by the very same steps.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import linalg, sparse

from skmultitest._data.matrix import Derived, products, some_columns, take_columns
from skmultitest._shared.types import Array
from skmultitest._shared.warnings import Note
from skmultitest.scores._design import DrawnColumns, LinearDesign
from skmultitest.scores._least_squares import SumsOfSquares, unit_residuals
from skmultitest.scores._linear import Fit, LinearTest, fit_all
from skmultitest.scores._moderated import ModeratedTest

# A draw's factors are sought among K and so many more eigenvectors of the whole Gram matrix.
_SPARE_VECTORS = 40
# With more samples, the Gram matrix is not formed, and subspace iteration makes this many passes.
_LARGEST_GRAM, _PASSES = 2048, 4
# w is fitted to a fixed choice of the features: so many, unless they would be too many values.
_MOST_SEARCHED, _LEAST_SEARCHED, _SEARCHED_VALUES = 4096, 256, 2**22
_STEPS, _CACHED_VALUES = 10, 2**14
_ABOUT_ZERO = 1e-10


class FactorTest(LinearTest):
    """`trend` is None for plain variances. A moderated prior does not depend on y."""

    def __init__(self, X: Any, design: LinearDesign, n_factors: int, trend: bool | None):
        _check_room(design, n_factors)
        self._kind = "" if trend is None else "moderated "
        super().__init__(X, design)
        self.n_factors = n_factors
        self.name += f" with {'a trend and ' * bool(trend)}{n_factors} hidden factor"
        self.name += "s" * (n_factors > 1)
        self._nuisance = design.basis[:, : design.n_nuisance]
        vectors, heights, self._varies = _leading(X, self._nuisance, design.has_mean, n_factors)
        self._roots = vectors * np.sqrt(heights)
        self._moderated = None
        if trend is not None:
            basis = np.hstack([self._nuisance, vectors[:, : n_factors + 1]])
            without_y = replace(design, basis=basis, scale=None, is_one_sided=False)
            self._moderated = ModeratedTest(X, without_y, trend)
        self._searched, self._prior_squares, self._d0 = self._features_to_search()

    def _features_to_search(self) -> tuple[list[Any], Any, Any]:
        """Return their unit residuals, and in those units the prior's variances and weight."""
        n = self.X.shape[0]
        is_sparse = sparse.issparse(self.X.source if isinstance(self.X, Derived) else self.X)
        affordable = max(_SEARCHED_VALUES * (1 + 3 * is_sparse) // n, _LEAST_SEARCHED)
        varying = np.flatnonzero(self._varies)
        chosen = varying[some_columns(len(varying), min(_MOST_SEARCHED, affordable))]
        X = take_columns(self.X, chosen)
        units = list(unit_residuals(X, self._nuisance, self.design.has_mean))
        blocks = [unit.values for unit in units]
        if self._moderated is None:
            return blocks, 0.0, 0.0
        prior = self._moderated.prior.at(chosen[np.concatenate([u.columns for u in units])])
        return blocks, prior.s0_squared * np.concatenate([u.scale for u in units]) ** 2, prior.d0

    @cached_property
    def fit(self) -> Fit:
        design = self.design
        tested = design.basis[:, design.n_nuisance :].T[:, np.newaxis]
        turn, stretch = self._turns(tested)
        basis = np.hstack([self._nuisance, self._turned(tested, turn)[:, 0].T])
        k, scale = basis.shape[1] - 1, design.scale and design.scale * float(stretch[0])
        return fit_all(self.X, replace(design, basis=basis, n_nuisance=k, n_fixed=k, scale=scale))

    def _denominators(self, columns: Any, sums: SumsOfSquares) -> tuple[Array, Any]:
        if self._moderated is None:
            return super()._denominators(columns, sums)
        return self._moderated.prior.at(columns).denominators(sums, is_t=True)

    def doubts(self, pvalues: Array) -> list[Note]:
        of_scale = self._moderated.doubts_of_scale() if self._moderated else []
        return of_scale or super().doubts(pvalues)

    def _drawn(self, draws: Array) -> DrawnColumns:
        plain = super()._drawn(draws)
        width = sum(block.shape[1] for block in self._searched)
        turns = np.concatenate([self._turns(rows)[0] for _, rows in plain.batches(width)])

        def make(some: slice) -> Array:
            rows = plain.at(some)
            return np.concatenate([rows[:-1], self._turned(rows, turns[some])])

        return DrawnColumns(make, (plain.shape[0] + self.n_factors, *plain.shape[1:]))

    def _turned(self, rows: Array, turns: Array) -> Array:
        """Return the columns that `turns` makes of each draw's rows and of the roots."""
        by_rows = np.einsum("bkr,rbn->kbn", turns[:, :, : len(rows)], rows)
        return by_rows + products(turns[:, :, len(rows) :].swapaxes(0, 1), self._roots.T)

    def _turns(self, rows: Array) -> tuple[Array, Array]:
        """Return each draw's K factors and turned contrast as combinations, and √(1 + |w|²).

        The last of the rows is the contrast, and any others are the covariates that have moved.
        """
        K, (n_rows, n_draws, _) = self.n_factors, rows.shape
        # With G = R R', the eigenvectors of P G P are P R e, for those of the small R' P R.
        along = products(rows, self._roots).swapaxes(0, 1)
        small = np.diag((self._roots**2).sum(axis=0)) - along.swapaxes(1, 2) @ along
        heights, e = (part[..., -K:] for part in np.linalg.eigh(small))
        e = e / np.sqrt(np.where(heights > _ABOUT_ZERO, heights, np.inf))[:, np.newaxis]
        span = np.zeros((n_draws, K + 1, n_rows + e.shape[1]))
        span[:, :K], span[:, K, n_rows - 1] = np.hstack([-along @ e, e]).swapaxes(1, 2), 1

        columns = np.concatenate([rows[:-1], self._turned(rows, span)])
        columns -= products(products(columns, self._nuisance), self._nuisance.T)
        parts = np.concatenate([products(columns, block) for block in self._searched], axis=2)
        residual = np.maximum(1 - np.einsum("kbj,kbj->bj", parts, parts), _ABOUT_ZERO)
        df = self.design.residual_df - K
        own = df / (df + self._d0)
        parts = parts[-K - 1 :] / np.sqrt(own * residual / df + (1 - own) * self._prior_squares)
        few = np.array_split(parts.swapaxes(0, 1), -(-parts[0].size // _CACHED_VALUES))
        w = np.concatenate([best_settings(np.ascontiguousarray(part)) for part in few])

        direction = _direction(w)
        # The reflection that takes the last axis to minus that direction completes the basis.
        mirror = direction + np.eye(K + 1)[K]
        reflection = mirror[:, :, np.newaxis] * mirror[:, np.newaxis] / mirror[:, K, None, None]
        return (reflection - np.eye(K + 1)) @ span, 1 / direction[:, K]


def best_settings(parts: Array) -> Array:
    """Return for each draw the w that explains most. `parts` has the shape (draws, K + 1, m).

    Its rows are the loadings L and then the t values e. Reweighted least squares runs from each
    start. Of its ends, the one with the fewest |t| > 2 wins, since that is what the bound counts:
    the largest Σ exp(-t² / 8) can be a false optimum, and only breaks ties.
    """
    n_draws, K = len(parts), parts.shape[1] - 1
    moments = (parts[:, :K, np.newaxis] * parts[:, np.newaxis]).reshape(n_draws, K * (K + 1), -1)

    def least_squares(weights: Array) -> Array:
        sums = (weights @ moments.swapaxes(1, 2)).reshape(n_draws, -1, K, K + 1)
        return np.linalg.solve(sums[..., :K] + _ABOUT_ZERO * np.eye(K), sums[..., K:])[..., 0]

    def closeness(w: Array) -> Array:
        # Single precision is enough for a weight, and its exponential is several times faster.
        t = ((_direction(w) / 8**0.5) @ parts).astype(np.float32)
        np.multiply(t, -t, out=t)
        return np.exp(np.maximum(t, -50, out=t), out=t).astype(np.float64)

    # The starts: no factor at all, least squares, and that with no feature counting for much.
    damped = 1 / (1 + np.einsum("bkj,bkj->bj", parts, parts))
    w = least_squares(np.stack([np.zeros_like(damped), np.ones_like(damped), damped], axis=1))
    for _ in range(_STEPS):
        w = least_squares(closeness(w))
    close = closeness(w)
    merit = np.count_nonzero(close >= np.exp(-(2**2) / 8), axis=2) + close.mean(axis=2)
    return w[np.arange(n_draws), merit.argmax(axis=1)]


def _direction(w: Array) -> Array:
    """Return (-w, 1) at length 1."""
    direction = np.concatenate([-w, np.ones_like(w[..., :1])], axis=-1)
    return direction / np.linalg.norm(direction, axis=-1, keepdims=True)


def _check_room(design: LinearDesign, n_factors: int) -> None:
    if design.rank != 1:
        raise ValueError(
            f"n_factors needs a test of one degree of freedom, and {design.subject} have "
            f"{design.rank}. Test one contrast of them with scores.t_contrast."
        )
    if n_factors >= design.residual_df:
        raise ValueError(
            f"There are too few samples for n_factors={n_factors}: the design leaves "
            f"{design.residual_df} degree(s) of freedom, and the variances need one. At most "
            f"{design.residual_df - 1} factor(s) are possible."
        )


def _leading(X: Any, nuisance: Array, shifts: bool, K: int) -> tuple[Array, Array, Array]:
    """Return the Gram matrix's leading eigenvectors, their heights, and the features that vary.

    A height is the eigenvalue less the mean of those left out, which act alike in all directions.
    """
    n, freedom = len(nuisance), len(nuisance) - nuisance.shape[1]
    size, varies = min(K + _SPARE_VECTORS, freedom), np.zeros(X.shape[1], dtype=bool)

    def blocks() -> Iterator[Any]:
        for unit in unit_residuals(X, nuisance, shifts):
            varies[unit.columns] = True
            yield unit.values

    def residuals(columns: Array) -> Array:
        return columns - nuisance @ (nuisance.T @ columns)

    if n <= _LARGEST_GRAM:
        gram = np.zeros((n, n))
        for block in blocks():
            square = block @ block.T
            gram += square.toarray() if sparse.issparse(square) else square
        heights, vectors = linalg.eigh(
            residuals(residuals(gram).T), subset_by_index=(n - size, n - 1)
        )
    else:
        image = np.random.default_rng(0).normal(size=(n, size))
        for _ in range(_PASSES):
            vectors, image = np.linalg.qr(residuals(image))[0], np.zeros((n, size))
            for block in blocks():
                image += block @ (block.T @ vectors)
        heights, turn = np.linalg.eigh(vectors.T @ image)
        vectors = vectors @ turn
    heights, vectors = heights[::-1], vectors[:, ::-1]
    if (rank := np.count_nonzero(heights > _ABOUT_ZERO * varies.sum())) < min(K + 2, freedom):
        raise ValueError(
            f"There are too few features for n_factors={K}: they vary in {rank} direction(s). At "
            f"most {max(rank - 2, 0)} factor(s) are possible."
        )
    tail = (varies.sum() - heights.sum()) / (freedom - size) if size < freedom else 0.0
    return vectors[:, :rank], np.maximum(heights[:rank] - tail, 0), varies
