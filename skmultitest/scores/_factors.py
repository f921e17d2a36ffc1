"""A test that leaves to K hidden factors all that they can explain.

The steps are those of "The rule" in docs/factors.md. There are n samples and m features.

1. Take the nuisance out of X, and scale each feature to length 1. Let q be the unit contrast, and V
   the K leading eigenvectors of the samples' Gram matrix, once q is projected out.
   (`_gram_spectrum`, `FactorTest._factors_and_contrast`)
2. With s the standard error of a feature x from the dimensions that remain, let e = q·x / s and
   L = V'x / s. (`FactorTest._loadings_and_t`)
3. For a setting w of the factors, t(w) = (e - w·L) / √(1 + |w|²). (`_direction`)
4. Find the w that explains most. (`best_settings`)
5. Repeat all of that, V included, for each draw. (`FactorTest._drawn`)

t(w) is the usual t statistic along the unit vector (q - V w) / √(1 + |w|²), adjusted for the rest
of the span of q and V. So once w is found, the design is turned within that span (`_rotation`), and
the plain linear test does the rest. The data is treated as a batch of one draw.

To keep a draw cheap, its new columns are held as *mixtures*: coefficients on the draw's own columns
and then on the r columns of R, where R R' stands for the Gram matrix.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cached_property
from math import ceil
from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse

from skmultitest._data.matrix import (
    Derived,
    Features,
    Matrix,
    as_dense,
    products,
    some_columns,
    take_columns,
)
from skmultitest._resampling.statistics import DegreesOfFreedom
from skmultitest._shared.types import Array
from skmultitest._shared.warnings import Note
from skmultitest.scores._design import DrawnColumns, LinearDesign, project_out
from skmultitest.scores._least_squares import SumsOfSquares
from skmultitest.scores._linear import Fit, LinearTest, fit_all
from skmultitest.scores._moderated import ModeratedTest
from skmultitest.scores._unit_residuals import unit_residuals

# A draw's factors are sought among K and so many more eigenvectors of the whole Gram matrix.
_SPARE_VECTORS = 40
# With more samples the Gram matrix is too large to form, and subspace iteration takes over.
_LARGEST_GRAM = 2048
# Subspace iteration makes this many passes over X.
_PASSES = 4
# For speed, w is fitted to a fixed choice of at most this many features.
_MOST_SEARCHED = 4096
# They are held in memory, so with many samples there are only as many as have this many values.
_SEARCHED_VALUES = 2**22
# A sparse X mostly stores far fewer values, and is allowed this many times more features.
_SPARSE_ALLOWANCE = 4
# However many samples there are, w is fitted to this many features.
_LEAST_SEARCHED = 256
# The search runs on this many pairs of a draw and a feature at once, which stay in the cache.
_CACHED_VALUES = 2**14
# The rounds of reweighted least squares from each start.
_STEPS = 10
# A feature's weight is exp(-t² / this): 0.61 at |t| = 2, and 0.01 at |t| = 6.
_WEIGHT_SCALE = 8
# The exponent of a weight is raised to this, since arithmetic near underflow is slow.
_LEAST_EXPONENT = -50
# The search counts a feature as significant beyond this |t|.
_SIGNIFICANT_T = 2
# Beside squared lengths of about 1, this is rounding error.
_ABOUT_ZERO = 1e-10


class TooFewDirectionsError(ValueError):
    """The features are so few, or so collinear, that the factors would leave no variance."""


class _Searched(NamedTuple):
    """The features to which w is fitted."""

    # Their unit residuals, in blocks of shape (n, width).
    blocks: list[Matrix]
    # The prior's variances in the units of those residuals, and its degrees of freedom. Both are 0
    # if the test is not moderated.
    s0_squared: Array | float
    d0: Array | float


class FactorTest(LinearTest):
    """`trend` is None for plain variances. Otherwise they are moderated, with a trend or not."""

    def __init__(
        self,
        X: Features,
        design: LinearDesign,
        n_factors: int,
        trend: bool | None,
        means: Array | None = None,
    ):
        _check_room(design, n_factors)
        super().__init__(X, design, means)
        self.n_factors = n_factors
        self.name = _name_of(self._letter, n_factors, trend)

        # None of what follows depends on y, so it serves the data and every draw alike.
        self._nuisance = design.basis[:, : design.n_nuisance]
        spectrum = _gram_spectrum(X, self._nuisance, design.ignores_shifts, n_factors)
        # R, of shape (n, r).
        self._roots = spectrum.vectors * np.sqrt(spectrum.heights)
        self._moderated = None
        if trend is not None:
            # The prior is that of what K + 1 eigenvectors leave. They stand in for q and V.
            basis = np.hstack([self._nuisance, spectrum.vectors[:, : n_factors + 1]])
            without_y = replace(design, basis=basis, scale=None, is_one_sided=False)
            self._moderated = ModeratedTest(X, without_y, trend, means)
        self._searched = self._features_to_search(np.flatnonzero(spectrum.varies))

    def _features_to_search(self, varying: Array) -> _Searched:
        """Choose among the features at these positions."""
        stored = self.X.source if isinstance(self.X, Derived) else self.X
        n_values = _SEARCHED_VALUES
        if sparse.issparse(stored):
            n_values *= _SPARSE_ALLOWANCE
        affordable = max(n_values // self.X.shape[0], _LEAST_SEARCHED)
        chosen = varying[some_columns(len(varying), min(_MOST_SEARCHED, affordable))]

        X = take_columns(self.X, chosen)
        units = list(unit_residuals(X, self._nuisance, self.design.ignores_shifts))
        blocks = [unit.values for unit in units]
        if self._moderated is None:
            return _Searched(blocks, s0_squared=0.0, d0=0.0)
        positions = chosen[np.concatenate([unit.columns for unit in units])]
        scales = np.concatenate([unit.scale for unit in units])
        prior = self._moderated.prior.at(positions)
        return _Searched(blocks, prior.s0_squared * scales**2, prior.d0)

    # The linear test, in the turned design

    @cached_property
    def fit(self) -> Fit:
        design = self.design
        # The contrast q, as a batch of one draw: shape (1, 1, n).
        contrast = design.basis[:, design.n_nuisance :].T[:, np.newaxis]
        mixtures, stretch = self._search(contrast)
        turned_columns = self._columns_of(mixtures, contrast)[:, 0].T
        basis = np.hstack([self._nuisance, turned_columns])
        n_nuisance = basis.shape[1] - 1
        # The effect is along q - V w, which is `stretch` times as long as the tested column.
        scale = None if design.scale is None else design.scale * float(stretch[0])
        turned = replace(
            design, basis=basis, n_nuisance=n_nuisance, n_fixed=n_nuisance, scale=scale
        )
        return fit_all(self.X, turned)

    def _drawn(self, draws: Array) -> DrawnColumns:
        """Step 5. Replace each draw's contrast by K columns to adjust for, and one to test."""
        plain = super()._drawn(draws)
        n_searched = sum(block.shape[1] for block in self._searched.blocks)
        mixtures = np.concatenate([self._search(rows)[0] for _, rows in plain.batches(n_searched)])

        def make(some: slice) -> Array:
            rows = plain.at(some)
            return np.concatenate([rows[:-1], self._columns_of(mixtures[some], rows)])

        n_columns, n_draws, n = plain.shape
        return DrawnColumns(make, (n_columns + self.n_factors, n_draws, n))

    def _denominators(
        self, columns: Array | slice, sums: SumsOfSquares
    ) -> tuple[Array, DegreesOfFreedom]:
        if self._moderated is None:
            return super()._denominators(columns, sums)
        return self._moderated.prior.at(columns).denominators(sums, is_t=True)

    def doubts(self, pvalues: Array) -> list[Note]:
        of_scale = self._moderated.doubts_of_scale() if self._moderated else []
        return of_scale or super().doubts(pvalues)

    # The steps, for a batch of draws. `rows` holds the c columns that a draw moves, and has the
    # shape (c, draws, n). The last is the contrast q, and any others are covariates.

    def _search(self, rows: Array) -> tuple[Array, Array]:
        """Steps 1 to 4. Return each draw's turned columns, and its √(1 + |w|²).

        The columns are mixtures, of shape (draws, K + 1, c + r). The last is the one to test.
        """
        factors_and_contrast = self._factors_and_contrast(rows)
        loadings_and_t = self._loadings_and_t(factors_and_contrast, rows)
        n_draws, _, n_searched = loadings_and_t.shape
        batches = np.array_split(loadings_and_t, ceil(n_draws * n_searched / _CACHED_VALUES))
        w = np.concatenate([best_settings(np.ascontiguousarray(batch)) for batch in batches])
        direction = _direction(w)
        return _rotation(direction) @ factors_and_contrast, 1 / direction[:, -1]

    def _factors_and_contrast(self, rows: Array) -> Array:
        """Step 1. Return each draw's V and then q, as mixtures of shape (draws, K + 1, c + r).

        Let P project out the draw's columns. The eigenvectors of P R R' P are P R u / √λ, where u
        and λ are those of R' P R, which is only r by r.
        """
        K = self.n_factors
        c, n_draws, _ = rows.shape
        r = self._roots.shape[1]
        # The coordinates of R along the draw's columns, of shape (draws, c, r).
        along = products(rows, self._roots).swapaxes(0, 1)
        # R' P R, of shape (draws, r, r). R' R is diagonal, as the columns of R are orthogonal.
        small = np.diag((self._roots**2).sum(axis=0)) - along.swapaxes(1, 2) @ along
        eigenvalues, eigenvectors = np.linalg.eigh(small)
        leading = eigenvalues[:, -K:]
        # A factor without any variance gets an infinite length, which makes it 0.
        lengths = np.sqrt(np.where(leading > _ABOUT_ZERO, leading, np.inf))
        # u / √λ, of shape (draws, r, K). V is R times this, less its part in the draw's columns.
        on_roots = eigenvectors[:, :, -K:] / lengths[:, np.newaxis]
        on_rows = -along @ on_roots

        mixtures = np.zeros((n_draws, K + 1, c + r))
        mixtures[:, :K, :c] = on_rows.swapaxes(1, 2)
        mixtures[:, :K, c:] = on_roots.swapaxes(1, 2)
        mixtures[:, K, c - 1] = 1  # q is the last of the draw's columns
        return mixtures

    def _loadings_and_t(self, factors_and_contrast: Array, rows: Array) -> Array:
        """Step 2. Return L and then e for the searched features: (draws, K + 1, features)."""
        K = self.n_factors
        searched = self._searched
        columns = np.concatenate([rows[:-1], self._columns_of(factors_and_contrast, rows)])
        # Sparse blocks still hold their part in the nuisance, so it is taken out of the columns.
        columns -= products(products(columns, self._nuisance), self._nuisance.T)
        # Of shape (c + K, draws, features).
        coordinates = np.concatenate(
            [products(columns, block) for block in searched.blocks], axis=2
        )

        # Each feature has length 1, so this is the sum of squares in the dimensions that remain.
        explained = np.einsum("kbj,kbj->bj", coordinates, coordinates)
        residual = np.maximum(1 - explained, _ABOUT_ZERO)
        df = self.design.residual_df - K
        own_share = df / (df + searched.d0)
        s = np.sqrt(own_share * residual / df + (1 - own_share) * searched.s0_squared)
        return (coordinates[-(K + 1) :] / s).swapaxes(0, 1)

    def _columns_of(self, mixtures: Array, rows: Array) -> Array:
        """Turn mixtures of shape (draws, K + 1, c + r) into columns of shape (K + 1, draws, n)."""
        c = len(rows)
        from_rows = np.einsum("bkc,cbn->kbn", mixtures[:, :, :c], rows)
        from_roots = products(mixtures[:, :, c:].swapaxes(0, 1), self._roots.T)
        return from_rows + from_roots


def _direction(w: Array) -> Array:
    """Step 3. Return (-w, 1) at length 1, whose product with a feature's (L, e) is its t(w).

    `w` has the shape (..., K), and the result (..., K + 1).
    """
    direction = np.concatenate([-w, np.ones_like(w[..., :1])], axis=-1)
    return direction / np.linalg.norm(direction, axis=-1, keepdims=True)


def best_settings(loadings_and_t: Array) -> Array:
    """Step 4. Take L and e, of shape (draws, K + 1, features), and return w: shape (draws, K).

    Reweighted least squares of e on L runs from three starts. Of its three ends, the one with the
    fewest |t| > 2 wins, since that is what the bound counts. The largest sum of the weights can be
    a false optimum, so it only breaks ties.
    """
    n_draws = len(loadings_and_t)
    K = loadings_and_t.shape[1] - 1
    # Each feature's terms of the normal equations, L L' beside L e: (draws, features, K (K + 1)).
    terms = loadings_and_t[:, :K, np.newaxis] * loadings_and_t[:, np.newaxis]
    terms = terms.reshape(n_draws, K * (K + 1), -1).swapaxes(1, 2)

    def least_squares(weights: Array) -> Array:
        """Take weights of shape (draws, starts, features), and return w: (draws, starts, K)."""
        sums = (weights @ terms).reshape(n_draws, -1, K, K + 1)
        # The small ridge makes w = 0 where the weights leave it open.
        left_side = sums[..., :K] + _ABOUT_ZERO * np.eye(K)
        return np.linalg.solve(left_side, sums[..., K:])[..., 0]

    def weights_at(w: Array) -> Array:
        """Return exp(-t(w)² / 8), of shape (draws, starts, features)."""
        scaled_t = (_direction(w) / _WEIGHT_SCALE**0.5) @ loadings_and_t
        # Single precision is enough for a weight, and its exponential is several times faster.
        exponent = scaled_t.astype(np.float32)
        exponent *= -exponent
        np.maximum(exponent, _LEAST_EXPONENT, out=exponent)
        return np.exp(exponent, out=exponent).astype(np.float64)

    # The starts are w = 0, plain least squares, and least squares with the large features damped.
    damped = 1 / (1 + np.einsum("bkj,bkj->bj", loadings_and_t, loadings_and_t))
    w = least_squares(np.stack([np.zeros_like(damped), np.ones_like(damped), damped], axis=1))
    for _ in range(_STEPS):
        w = least_squares(weights_at(w))

    weights = weights_at(w)
    weight_at_limit = np.exp(-(_SIGNIFICANT_T**2) / _WEIGHT_SCALE)
    n_explained = np.count_nonzero(weights >= weight_at_limit, axis=2)
    # The mean weight is at most 1, so it decides only between equal counts.
    best_start = (n_explained + weights.mean(axis=2)).argmax(axis=1)
    return w[np.arange(n_draws), best_start]


def _rotation(direction: Array) -> Array:
    """Return orthogonal matrices, of shape (draws, K + 1, K + 1), with these last rows.

    Each is minus the Householder reflection that takes the last axis to minus the direction.
    """
    identity = np.eye(direction.shape[1])
    normal = direction + identity[-1]
    outer = normal[:, :, np.newaxis] * normal[:, np.newaxis]
    # A direction has length 1, so half the normal's squared length is its last entry.
    half_square = normal[:, -1, np.newaxis, np.newaxis]
    return outer / half_square - identity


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


def _name_of(letter: str, n_factors: int, trend: bool | None) -> str:
    test = f"{letter} test" if trend is None else f"moderated {letter} test"
    factors = "1 hidden factor" if n_factors == 1 else f"{n_factors} hidden factors"
    if trend:
        return f"the {test} with a trend and {factors}"
    return f"the {test} with {factors}"


# The samples' Gram matrix: U U', where U holds the features' unit residuals about the nuisance


class _Spectrum(NamedTuple):
    # The leading eigenvectors, of shape (n, r), from the largest down.
    vectors: Array
    # Their eigenvalues, less the mean of those that were left out: shape (r,).
    heights: Array
    # Marks the features that vary about the nuisance: shape (m,).
    varies: Array


def _gram_spectrum(X: Features, nuisance: Array, shifts: bool, K: int) -> _Spectrum:
    """Find the eigenvectors among which each draw's K factors are sought.

    The eigenvalues that are left out, the *tail*, are taken as equal to their mean, and not as 0.
    The Gram matrix is then R R' plus that mean times the identity, which changes no eigenvector.
    So the mean is subtracted from the eigenvalues that are kept.
    """
    n, n_nuisance = nuisance.shape
    n_dimensions = n - n_nuisance
    n_kept = min(K + _SPARE_VECTORS, n_dimensions)
    varies = np.zeros(X.shape[1], dtype=bool)

    def blocks() -> Iterator[Matrix]:
        """Make a pass over U, and meanwhile mark the features that it holds."""
        for unit in unit_residuals(X, nuisance, shifts):
            varies[unit.columns] = True
            yield unit.values

    solve = _by_gram_matrix if n <= _LARGEST_GRAM else _by_subspace_iteration
    rising, vectors = solve(blocks, nuisance, n_kept)
    eigenvalues = rising[::-1]
    vectors = vectors[:, ::-1]

    # Each feature has length 1, so all the eigenvalues add up to the number of features.
    trace = varies.sum()
    rank = np.count_nonzero(eigenvalues > _ABOUT_ZERO * trace)
    # The features must span the factors, the contrast, and a direction for the variances.
    if rank < min(K + 2, n_dimensions):
        raise TooFewDirectionsError(
            f"There are too few features for n_factors={K}: they vary in {rank} direction(s). At "
            f"most {max(rank - 2, 0)} factor(s) are possible."
        )
    n_left_out = n_dimensions - n_kept
    tail = (trace - eigenvalues.sum()) / n_left_out if n_left_out else 0.0
    heights = np.maximum(eigenvalues[:rank] - tail, 0)
    return _Spectrum(vectors[:, :rank], heights, varies)


def _by_gram_matrix(
    blocks: Callable[[], Iterator[Matrix]], nuisance: Array, count: int
) -> tuple[Array, Array]:
    """Return so many of the largest eigenvalues, rising, and their vectors: shape (n, count)."""
    n = len(nuisance)
    gram = np.zeros((n, n))
    for block in blocks():
        gram += as_dense(block @ block.T)
    # Sparse blocks still hold their part in the nuisance, so it is taken out on both sides.
    gram = project_out(nuisance, project_out(nuisance, gram).T)
    return linalg.eigh(gram, subset_by_index=(n - count, n - 1))


def _by_subspace_iteration(
    blocks: Callable[[], Iterator[Matrix]], nuisance: Array, count: int
) -> tuple[Array, Array]:
    """Approximate `_by_gram_matrix`, by multiplying random vectors with U U' again and again."""
    n = len(nuisance)
    image = np.random.default_rng(0).normal(size=(n, count))
    for _ in range(_PASSES):
        vectors = np.linalg.qr(project_out(nuisance, image))[0]
        image = np.zeros((n, count))
        for block in blocks():
            image += block @ (block.T @ vectors)
    eigenvalues, within_subspace = np.linalg.eigh(vectors.T @ image)
    return eigenvalues, vectors @ within_subspace
