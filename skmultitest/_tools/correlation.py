"""The root mean square correlation between the columns of a matrix."""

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
from skmultitest._shared.types import Array
from skmultitest._shared.warnings import as_one_warning
from skmultitest.scores._design import nuisance_basis
from skmultitest.scores._unit_residuals import UnitResiduals, unit_residuals

# The side of the largest matrix of products that is formed.
_LARGEST_SIDE = 4096
_CHUNK_VALUES = 2**20
# One step of a sparse product costs as much as this many of a dense one.
_SPARSE_COST = 200


def rms_correlation(X: Any, y: Any = None, *, covariates: Any = None) -> float:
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
        X = check_matrix(X)
        n = X.shape[0]
        terms = [*_terms_of(y, n), *read_covariates(covariates, n).values()]
        return correlation_about(X, nuisance_basis(n, *terms))


def _terms_of(y: Any, n: int) -> list[Array]:
    if y is None:
        return []
    columns = read_targets(y, n)
    column = Column(columns[0] if len(columns) == 1 else combined(columns))
    if not column.has_classes("rms_correlation"):
        return [as_numbers(column.values)[:, np.newaxis]]
    warn_of_many_classes(column, "rms_correlation", "pass them as covariates, in floats")
    return [indicators(pd.factorize(column.values)[0], "y", "pass them as covariates")]


def correlation_about(X: Any, basis: Array) -> float:
    """Measure the residuals of a checked X about an orthonormal basis, which spans the mean."""
    _freedom(len(basis), basis.shape[1])
    n, m = X.shape
    if isinstance(X, Derived):  # it has to be made, so a choice of its columns must do
        X = take_columns(X, some_columns(m, _LARGEST_SIDE))
        m = X.shape[1]
    by_samples = n <= min(m, _LARGEST_SIDE)
    chosen = np.arange(m) if by_samples else some_columns(m, _LARGEST_SIDE)
    tally = _Tally(X if len(chosen) == m else Derived(X, lambda block: block, chosen), basis)
    # The two Gram matrices have the same sum of squares, to which each column adds 1 by itself.
    if sparse.issparse(X) and _sparse_steps(X[:, chosen])[0] * _SPARSE_COST < n * len(chosen) * min(
        n, len(chosen)
    ):
        squares = _of_sparse(tally)
    else:
        squares = _of_samples(tally) if by_samples else _of_features(tally, X, chosen)
    if (n_used := tally.n_used) < 2:
        return 0.0
    rows = basis[tally.has_data]
    freedom = _freedom(len(rows), basis.shape[1] if len(rows) == n else np.linalg.matrix_rank(rows))
    mean_square = (squares - n_used) / (n_used * (n_used - 1))
    return float(np.sqrt(np.clip((mean_square - 1 / freedom) * freedom / (freedom - 1), 0, 1)))


def _freedom(n: int, rank: Any) -> int:
    if n - rank < 2:
        raise ValueError(
            f"A correlation cannot be measured from {n} samples, less {rank} for their means. It "
            "needs 2 more samples than that, in the rows of X."
        )
    return int(n - rank)


class _Tally:
    """Yields the unit residuals, and meanwhile counts their features and the samples with data."""

    def __init__(self, X: Any, basis: Array):
        self.X, self.basis = X, basis
        self.n_used, self.has_data = 0, np.zeros(len(basis), dtype=bool)

    def __iter__(self) -> Iterator[UnitResiduals]:
        for unit in unit_residuals(self.X, self.basis):
            self.n_used += len(unit.columns)
            self.has_data |= unit.has_data
            yield unit


def _of_samples(tally: _Tally) -> float:
    basis = tally.basis
    gram = np.zeros((len(basis),) * 2)
    for unit in tally:
        if not sparse.issparse(unit.values):
            gram += unit.values @ unit.values.T
            continue
        everything = np.ones(len(unit.columns), dtype=bool)
        for at, part in dense_blocks(np.arange(len(everything)), unit.values, everything):
            part -= basis @ unit.coefficients[:, at]
            gram += part @ part.T
    return float(np.vdot(gram, gram))


def _of_features(tally: _Tally, X: Any, chosen: Array) -> float:
    """A first pass fits the columns, and a second takes their residuals some rows at a time."""
    origin, scale = np.zeros((2, len(chosen)))
    coefficients = np.zeros((tally.basis.shape[1], len(chosen)))
    for unit in tally:
        origin[unit.columns], scale[unit.columns] = unit.origin, unit.scale
        coefficients[:, unit.columns] = unit.coefficients
    used = np.flatnonzero(scale)
    gram, height = np.zeros((len(used),) * 2), _CHUNK_VALUES // max(len(used), 1)
    for start in range(0, X.shape[0], height):
        rows = slice(start, start + height)
        part = X[rows][:, chosen[used]].toarray() if sparse.issparse(X) else X[rows, chosen[used]]
        part = (part - origin[used]) * scale[used] - tally.basis[rows] @ coefficients[:, used]
        part[np.isnan(part)] = 0
        gram += part.T @ part
    return float(np.vdot(gram, gram))


def _sparse_steps(X: Any) -> tuple[float, bool]:
    """Return the cost of the cheaper Gram matrix, and whether it is that of the samples."""
    of_samples, of_features = (
        float(np.sum(np.square((X != 0).sum(axis=a), dtype=float))) for a in (0, 1)
    )
    return min(of_samples, of_features), of_samples < of_features


def _of_sparse(tally: _Tally) -> float:
    """With C = Q'A, the residuals of A have the Gram matrix A'A - C'C, which is never formed."""
    if not (blocks := [sparse.csr_array(unit.values) for unit in tally]):
        return 0.0
    A = sparse.hstack(blocks, format="csr")
    C = tally.basis.T @ A
    squares = np.sum((C @ C.T) ** 2) - 2 * np.sum((A @ C.T) ** 2)
    steps, by_samples = _sparse_steps(A)
    left, right = (A, A.T.tocsr()) if by_samples else (A.T.tocsr(), A)
    height = -(-left.shape[0] // (int(steps) // (4 * _CHUNK_VALUES) + 1))
    for start in range(0, left.shape[0], height):
        squares += np.sum((left[start : start + height] @ right).data ** 2)
    return float(squares)
