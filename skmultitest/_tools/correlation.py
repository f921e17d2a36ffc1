"""The root mean square correlation between the columns of a matrix."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from scipy import linalg, sparse

from skmultitest._shared.types import Array
from skmultitest.scores._matrix import check_finite, check_matrix, column_blocks, dense_blocks

# The side of the largest matrix of products that is formed.
_LARGEST_SIDE = 4096
_CHUNK_VALUES = 2**20
# What is left of a constant column, for its size, is rounding error.
_ROUNDING = 1e-12


def rms_correlation(X: Any, y: Any = None) -> float:
    """Return the root mean square correlation between the features, less that of chance.

    It is the ``correlation`` of ``NSEController(method="correlated")``. Give X as the tests saw
    it; for counts, the log counts per million of the expressed genes. Time is linear in the
    features, and X is not copied. With over 4,096 of both samples and features, the result is
    estimated from a fixed random choice of 4,096 features.

    Parameters
    ----------
    X : array-like or sparse matrix of shape (n_samples, n_features)
        The data. A missing cell is left out, and so is a constant column or an empty row.
    y : array-like of shape (n_samples,), optional
        Classes within which, or numbers about whose regression, the columns are centred. Without
        y, real effects raise the result a little, which is the safe side. With very few samples
        leave y out: it can hide some of the correlation that misleads the tests.

    Examples
    --------
    >>> import numpy as np
    >>> from skmultitest import rms_correlation
    >>> rng = np.random.default_rng(0)
    >>> X = rng.normal(size=(400, 1)) + 2 * rng.normal(size=(400, 1000))  # each pair has 0.2
    >>> round(rms_correlation(X), 1)
    0.2
    """
    X = check_matrix(X)
    return correlation_about(X, _design(y, X.shape[0]))


def correlation_about(X: Any, design: Array) -> float:
    """Measure the residuals of a checked X about the columns of a design, which spans the mean."""
    basis, (n, m) = linalg.orth(design), X.shape
    _freedom(basis)
    by_samples = n <= min(m, _LARGEST_SIDE)
    gram, n_used, has_data = (_gram_of_samples if by_samples else _gram_of_features)(X, basis)
    if n_used < 2:
        return 0.0
    freedom = _freedom(basis[has_data])
    # The two Gram matrices have the same sum of squares, to which each column adds 1 by itself.
    mean_square = (np.vdot(gram, gram) - n_used) / (n_used * (n_used - 1))
    return float(np.sqrt(np.clip((mean_square - 1 / freedom) * freedom / (freedom - 1), 0, 1)))


def _freedom(basis: Array) -> int:
    n, rank = len(basis), int(np.linalg.matrix_rank(basis))
    if n - rank < 2:
        raise ValueError(
            f"A correlation cannot be measured from {n} samples, less {rank} for their means. It "
            "needs 2 more samples than that, in the rows of X."
        )
    return n - rank


def _design(y: Any, n: int) -> Array:
    if y is None:
        return np.ones((n, 1))
    if np.shape(y) not in ((n,), (n, 1)):
        raise ValueError(
            f"y must have one value for each of the {n} rows of X; got shape {np.shape(y)}. If "
            "the samples are in the columns, pass X.T."
        )
    values = np.ravel(y)
    codes, classes = pd.factorize(values)
    if codes.min() < 0 or (values.dtype.kind == "f" and np.isinf(values).any()):
        raise ValueError("y has missing or infinite values. Leave those samples out.")
    are_numbers = values.dtype.kind in "fiu" and not isinstance(
        getattr(y, "dtype", None), pd.CategoricalDtype
    )
    if are_numbers and len(classes) > 2 and (2 * len(classes) > n or (classes % 1).any()):
        numbers = values.astype(np.float64)
        return np.c_[np.ones(n), (numbers - numbers.mean()) / numbers.std()]
    return (codes[:, np.newaxis] == np.arange(len(classes))).astype(np.float64)


def _fitted_blocks(
    X: Any, basis: Array, chosen: Array
) -> Iterator[tuple[Array, Array, Array, Array, Array]]:
    """Yield some columns' places, coefficients, residuals, and the factors to unit length.

    Last come the marks of the samples that have a value in any of those that vary.
    """
    for places, block in column_blocks(X):
        for columns, part in dense_blocks(places, block, chosen[places]):
            check_finite(part)
            values = part.astype(np.float64, copy=False)
            coefficients = _regress(values, basis)
            residuals = _residuals(values, basis, coefficients)
            length = np.linalg.norm(residuals, axis=0)
            varies = length > _ROUNDING * np.linalg.norm(coefficients, axis=0)
            present = (varies & ~np.isnan(values)).any(axis=1)
            yield columns, coefficients, residuals, varies / np.where(varies, length, 1), present


def _regress(values: Array, basis: Array) -> Array:
    coefficients = basis.T @ values
    if (gappy := np.isnan(coefficients[0])).any():
        present = ~np.isnan(values[:, gappy])
        squares = np.tensordot(present.T, basis[:, :, np.newaxis] * basis[:, np.newaxis], 1)
        sums = np.nan_to_num(values[:, gappy]).T @ basis
        coefficients[:, gappy] = np.einsum("jab,jb->aj", np.linalg.pinv(squares, 1e-10), sums)
    return coefficients


def _residuals(values: Array, basis: Array, coefficients: Array) -> Array:
    residuals = values - basis @ coefficients
    residuals[np.isnan(residuals)] = 0
    return residuals


def _gram_of_samples(X: Any, basis: Array) -> tuple[Array, int, Array]:
    gram, n_used = np.zeros((len(basis),) * 2), 0
    has_data, chosen = np.zeros(len(basis), dtype=bool), np.ones(X.shape[1], dtype=bool)
    for _, _, residuals, scales, present in _fitted_blocks(X, basis, chosen):
        has_data |= present
        residuals *= scales
        gram += residuals @ residuals.T
        n_used += int(np.count_nonzero(scales))
    return gram, n_used, has_data


def _gram_of_features(X: Any, basis: Array) -> tuple[Array, int, Array]:
    n, m = X.shape
    chosen = np.random.default_rng(0).permutation(m) < _LARGEST_SIDE
    coefficients, scales = np.zeros((basis.shape[1], m)), np.zeros(m)
    has_data = np.zeros(n, dtype=bool)
    for columns, own, _, own_scales, present in _fitted_blocks(X, basis, chosen):
        has_data |= present
        coefficients[:, columns], scales[columns] = own, own_scales
    used = np.flatnonzero(scales)
    gram, height = np.zeros((len(used),) * 2), _CHUNK_VALUES // max(len(used), 1)
    for start in range(0, n, height):
        rows = slice(start, start + height)
        part = X[rows][:, used].toarray() if sparse.issparse(X) else X[rows, used]
        unit = _residuals(part, basis[rows], coefficients[:, used]) * scales[used]
        gram += unit.T @ unit
    return gram, len(used), has_data
