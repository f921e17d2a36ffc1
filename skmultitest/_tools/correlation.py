"""The root mean square correlation between the columns of a matrix."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from skmultitest._data.kinds import Column
from skmultitest._data.matrix import (
    Derived,
    check_matrix,
    dense_blocks,
    some_columns,
    take_columns,
)
from skmultitest._data.samples import (
    as_numbers,
    combined,
    indicators,
    read_covariates,
    read_targets,
    warn_of_many_classes,
    warn_of_other_orders,
)
from skmultitest._shared.types import Array, MatrixLike, Targets
from skmultitest._shared.warnings import as_one_warning
from skmultitest.scores._design import nuisance_basis
from skmultitest.scores._unit_residuals import UnitResiduals, unit_residuals

# The side of the largest matrix of products that is formed.
_LARGEST_SIDE = 4096
# About how many values are held at a time.
_CHUNK_VALUES = 2**20
# One step of a sparse product costs as much as this many of a dense one.
_SPARSE_COST = 200


def rms_correlation(
    X: MatrixLike, y: Targets | None = None, *, covariates: Targets | None = None
) -> float:
    """Return the root mean square correlation between the features, less that of chance.

    It is the ``correlation`` of ``NSEController(method="correlated")``. Give X as the tests saw
    it; for counts, the log counts per million of the expressed genes. Time is linear in the
    features, and X is not copied. With over 4,096 of both samples and features, the result is
    estimated from a fixed random choice of 4,096 features.

    Parameters
    ----------
    X : array-like, sparse matrix or AnnData of shape (n_samples, n_features)
        The data. A missing cell is left out, and so is a constant column or an empty row.
    y : array-like of shape (n_samples,), optional
        Classes within which, or numbers about whose regression, the columns are centred. Without
        y, real effects raise the result a little, which is the safe side. With very few samples
        leave y out: it can hide some of the correlation that misleads the tests.
    covariates : array-like or frame with a row for each sample, optional
        What the tests adjust for, as in :func:`~skmultitest.scores.f_linear`. With these and
        without y, the result is the one that :class:`SelectSignificant` measures.

    Examples
    --------
    >>> import numpy as np
    >>> from skmultitest import rms_correlation
    >>> rng = np.random.default_rng(0)
    >>> X = rng.normal(size=(400, 1)) + 2 * rng.normal(size=(400, 1000))  # each pair has 0.2
    >>> round(rms_correlation(X), 1)
    0.2
    """
    with as_one_warning():
        warn_of_other_orders(X, y=y, covariates=covariates)
        matrix = check_matrix(X)
        n = matrix.shape[0]
        terms = [*_terms_of(y, n), *read_covariates(covariates, n).values()]
        return correlation_about(matrix, nuisance_basis(n, *terms))


def _terms_of(y: Targets | None, n: int) -> list[Array]:
    """Return the columns that y adds to the design: its numbers, or its classes' indicators."""
    if y is None:
        return []
    columns = read_targets(y, n)
    column = Column(columns[0] if len(columns) == 1 else combined(columns))
    if not column.has_classes("rms_correlation"):
        return [as_numbers(column.values)[:, np.newaxis]]
    warn_of_many_classes(column, "rms_correlation", "pass them as covariates, in floats")
    return [indicators(pd.factorize(column.values)[0], "y", "pass them as covariates")]


def correlation_about(X: Any, basis: Array) -> float:
    """Measure the residuals of a checked X about an orthonormal basis, which spans the mean.

    With each column's residuals scaled to length 1, the correlations are their inner products. The
    sum of their squares is that of either Gram matrix, the samples' or the features', so the
    cheaper one is used. `basis` has the shape (n_samples, rank).
    """
    _freedom(len(basis), basis.shape[1])
    n, m = X.shape
    if isinstance(X, Derived):  # it has to be made, so a choice of its columns must do
        X = take_columns(X, some_columns(m, _LARGEST_SIDE))
        m = X.shape[1]
    by_samples = n <= min(m, _LARGEST_SIDE)
    chosen = np.arange(m) if by_samples else some_columns(m, _LARGEST_SIDE)
    columns = X if len(chosen) == m else Derived(X, lambda block: block, chosen)
    residuals = _Residuals(columns, basis)
    dense_steps = n * len(chosen) * min(n, len(chosen))
    if sparse.issparse(X) and _sparse_steps(X[:, chosen])[0] * _SPARSE_COST < dense_steps:
        squares = _squares_if_sparse(residuals)
    elif by_samples:
        squares = _squares_by_samples(residuals)
    else:
        squares = _squares_by_features(residuals, X, chosen)
    n_used = residuals.n_used
    if n_used < 2:
        return 0.0

    rows = basis[residuals.has_data]
    rank = basis.shape[1] if len(rows) == n else int(np.linalg.matrix_rank(rows))
    freedom = _freedom(len(rows), rank)
    # Each column's correlation with itself adds 1 to the squares.
    mean_square = (squares - n_used) / (n_used * (n_used - 1))
    # Chance alone gives a mean square of 1 / freedom. Map that to 0, and keep 1 at 1.
    beyond_chance = (mean_square - 1 / freedom) * freedom / (freedom - 1)
    return float(np.sqrt(np.clip(beyond_chance, 0, 1)))


def _freedom(n: int, rank: int) -> int:
    """Return the residual degrees of freedom, and refuse too few."""
    if n - rank < 2:
        raise ValueError(
            f"A correlation cannot be measured from {n} samples, less {rank} for their means. It "
            "needs 2 more samples than that, in the rows of X."
        )
    return int(n - rank)


class _Residuals:
    """Yields the unit residuals, and meanwhile counts their features and the samples with data."""

    def __init__(self, X: Any, basis: Array):
        self.X, self.basis = X, basis
        self.n_used = 0
        self.has_data = np.zeros(len(basis), dtype=bool)

    def __iter__(self) -> Iterator[UnitResiduals]:
        # A weighted basis holds no constant, and then none may be taken from a feature.
        holds_constant = np.allclose(self.basis @ self.basis.sum(axis=0), 1)
        for unit in unit_residuals(self.X, self.basis, shifts=holds_constant):
            self.n_used += len(unit.columns)
            self.has_data |= unit.has_data
            yield unit


def _squares_by_samples(residuals: _Residuals) -> float:
    """Sum the squares of the samples' Gram matrix, which is built from blocks of columns."""
    basis = residuals.basis
    gram = np.zeros((len(basis),) * 2)
    for unit in residuals:
        if not sparse.issparse(unit.values):
            gram += unit.values @ unit.values.T
            continue
        everything = np.ones(len(unit.columns), dtype=bool)
        for at, part in dense_blocks(np.arange(len(everything)), unit.values, everything):
            part -= basis @ unit.coefficients[:, at]
            gram += part @ part.T
    return float(np.vdot(gram, gram))


def _squares_by_features(residuals: _Residuals, X: Any, chosen: Array) -> float:
    """Sum the squares of the chosen features' Gram matrix.

    A first pass fits the columns, and a second takes their residuals some rows at a time.
    """
    origin, scale = np.zeros((2, len(chosen)))
    coefficients = np.zeros((residuals.basis.shape[1], len(chosen)))
    for unit in residuals:
        origin[unit.columns], scale[unit.columns] = unit.origin, unit.scale
        coefficients[:, unit.columns] = unit.coefficients
    used = np.flatnonzero(scale)
    gram = np.zeros((len(used),) * 2)
    height = _CHUNK_VALUES // max(len(used), 1)
    for start in range(0, X.shape[0], height):
        rows = slice(start, start + height)
        part = X[rows][:, chosen[used]].toarray() if sparse.issparse(X) else X[rows, chosen[used]]
        part = (part - origin[used]) * scale[used] - residuals.basis[rows] @ coefficients[:, used]
        part[np.isnan(part)] = 0
        gram += part.T @ part
    return float(np.vdot(gram, gram))


def _sparse_steps(X: Any) -> tuple[float, bool]:
    """Return the cost of the cheaper Gram matrix, and whether it is that of the samples."""
    is_stored = X != 0
    # A column with k stored values adds k * k products to the samples' matrix, and a row likewise.
    of_samples = float(np.sum(np.square(is_stored.sum(axis=0), dtype=float)))
    of_features = float(np.sum(np.square(is_stored.sum(axis=1), dtype=float)))
    return min(of_samples, of_features), of_samples < of_features


def _squares_if_sparse(residuals: _Residuals) -> float:
    """Sum the squares of the Gram matrix without forming the residuals, which would be dense.

    With the scaled columns A, the basis Q and C = Q'A, that matrix is A'A - C'C. Its squares add up
    to those of A'A, plus those of CC', less twice those of AC'.
    """
    blocks = [sparse.csr_array(unit.values) for unit in residuals]
    if not blocks:
        return 0.0
    A = sparse.hstack(blocks, format="csr")
    C = residuals.basis.T @ A
    squares = np.sum((C @ C.T) ** 2) - 2 * np.sum((A @ C.T) ** 2)
    steps, by_samples = _sparse_steps(A)
    left, right = (A, A.T.tocsr()) if by_samples else (A.T.tocsr(), A)
    n_chunks = int(steps) // (4 * _CHUNK_VALUES) + 1
    height = math.ceil(left.shape[0] / n_chunks)
    for start in range(0, left.shape[0], height):
        squares += np.sum((left[start : start + height] @ right).data ** 2)
    return float(squares)
