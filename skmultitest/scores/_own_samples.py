"""Least squares for features with missing cells, each on the samples that it has.

A basis that is orthonormal on all n samples is not so on fewer, so each feature needs a small
system of equations of its own. Those of a block of `width` features are solved together. `present`
marks the cells that have a value, and has the shape (n, width). Missing cells hold 0.

In the subscripts of `einsum`, f is a feature, k a column of the basis, g a gap, b a draw and n a
sample.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from functools import cached_property
from itertools import combinations_with_replacement

import numpy as np

from skmultitest._data.matrix import Matrix, dense_blocks, products
from skmultitest._shared.types import Array

# A unit column whose new part has less than this squared length adds no direction.
NO_DIRECTION = 1e-11
# Systems of up to this many equations are so cheap that none is worth making smaller.
_SMALL_SYSTEM = 8


class OwnSamples(ABC):
    """An orthonormal basis of shape (n, k), restricted to the samples that each feature has."""

    present: Array
    basis: Array
    # The number of equations in each feature's system.
    system_size: int
    # The rank of the basis on each feature's samples, of shape (width,).
    rank: Array

    @abstractmethod
    def coefficients(self, values: Array) -> Array:
        """Fit values of shape (n, width), and return the coefficients, of shape (k, width)."""

    @abstractmethod
    def gram(self, rows: Array) -> dict[tuple[int, int], Array]:
        """Return the inner products of drawn columns, once the basis is taken out of them.

        `rows` has the shape (columns, draws, n), and is orthogonal to the basis on all n samples.
        The result has an array of shape (draws, width) for each pair of columns i <= j.
        """

    def residuals(self, values: Array) -> Array:
        """Return what the basis leaves of values of shape (n, width), with 0 in the gaps."""
        for _ in range(2):  # the second round removes what rounding left of the first
            values = (values - self.basis @ self.coefficients(values)) * self.present
        return values


def own_samples(present: Array, basis: Array) -> OwnSamples:
    """Choose the smaller systems: an equation for each column of the basis, or for each gap."""
    n, k = basis.shape
    most_gaps = n - int(present.sum(axis=0).min())
    is_worth_it = k > _SMALL_SYSTEM or most_gaps == 0
    if most_gaps < k and is_worth_it:
        return _FewGaps(present, basis, most_gaps)
    return _FewColumns(present, basis)


def blocks_by_gaps(
    columns: Array, values: Matrix, chosen: Array, k: int
) -> Iterator[tuple[Array, Array]]:
    """Yield a block's chosen columns in dense blocks, for a basis of k columns.

    All the systems of a block are as large as its largest. So features come together only if
    their systems are within a factor of 2 in size.
    """
    for some, part in dense_blocks(columns, values, chosen):
        n_gaps = np.isnan(part).sum(axis=0)
        system_sizes = np.minimum(np.maximum(n_gaps, _SMALL_SYSTEM), k)
        doublings = np.ceil(np.log2(np.maximum(system_sizes, 1)))
        for doubling in np.unique(doublings):
            is_alike = doublings == doubling
            largest = max(system_sizes[is_alike].max(), 1)
            yield from dense_blocks(some, part, is_alike, depth=largest)


class _FewColumns(OwnSamples):
    """Solves the normal equations B' B c = B' x, where B is the basis with 0 in the gaps."""

    def __init__(self, present: Array, basis: Array):
        self.present = present.astype(np.float64)
        self.basis = basis
        self.system_size = basis.shape[1]
        # Each feature's B, of shape (width, n, k).
        self._masked = self.present.T[:, :, np.newaxis] * basis
        self._roots, n_lost = _inverse_roots(basis.T @ self._masked)
        self.rank = basis.shape[1] - n_lost

    @cached_property
    def _own_bases(self) -> Array:
        """An orthonormal basis of each feature's B, of shape (k, n, width)."""
        return np.ascontiguousarray((self._masked @ self._roots).T)

    def coefficients(self, values: Array) -> Array:
        return _solved(self._roots, values.T @ self.basis).T

    def gram(self, rows: Array) -> dict[tuple[int, int], Array]:
        # For each of the k directions, the drawn columns' coordinates: (columns, draws, width).
        coordinates = [products(rows, direction) for direction in self._own_bases]
        gram = {}
        for i, j in _pairs(len(rows)):
            on_own_samples = products(rows[i] * rows[j], self.present)
            in_the_basis = sum(along[i] * along[j] for along in coordinates)
            gram[i, j] = on_own_samples - in_the_basis
        return gram


class _FewGaps(OwnSamples):
    """Solves for the values that would fill the gaps without changing the fit.

    Leaving a sample out is the same as giving it a column of its own. With G the rows of the basis
    at a feature's gaps, the filling u solves (I - G G') u = G c, where c is the fit with zeros.
    """

    def __init__(self, present: Array, basis: Array, most_gaps: int):
        self.present = present
        self.basis = basis
        self.system_size = most_gaps
        # The samples at each feature's gaps, of shape (width, most_gaps). A feature with fewer gaps
        # is padded with samples that it has, which `is_gap` then takes out.
        self._gaps = np.argsort(present, axis=0, kind="stable")[:most_gaps].T
        is_gap = ~np.take_along_axis(present.T, self._gaps, axis=1)[:, :, np.newaxis]
        # Each feature's G, of shape (width, most_gaps, k).
        self._at_gaps = basis[self._gaps] * is_gap
        systems = np.eye(most_gaps) - self._at_gaps @ self._at_gaps.swapaxes(1, 2)
        roots, n_lost = _inverse_roots(systems)
        self._roots = roots * is_gap
        self.rank = basis.shape[1] - n_lost

    def coefficients(self, values: Array) -> Array:
        with_zeros = values.T @ self.basis
        fitted_at_gaps = np.einsum("fgk,fk->fg", self._at_gaps, with_zeros)
        filling = _solved(self._roots, fitted_at_gaps)
        return (with_zeros + np.einsum("fgk,fg->fk", self._at_gaps, filling)).T

    def gram(self, rows: Array) -> dict[tuple[int, int], Array]:
        # For each drawn column, its coordinates along the gaps' columns: (width, draws, most_gaps).
        along = [row[:, self._gaps].swapaxes(0, 1) @ self._roots for row in rows]
        gram = {}
        for i, j in _pairs(len(rows)):
            on_all_samples = np.einsum("bn,bn->b", rows[i], rows[j])[:, np.newaxis]
            in_the_gaps = np.einsum("fbg,fbg->bf", along[i], along[j])
            gram[i, j] = on_all_samples - in_the_gaps
        return gram


def _pairs(count: int) -> Iterator[tuple[int, int]]:
    """Yield each i <= j below the count."""
    return combinations_with_replacement(range(count), 2)


def _inverse_roots(matrices: Array) -> tuple[Array, Array]:
    """Invert symmetric matrices of shape (width, size, size), which may be singular.

    Return for each a W of that shape, such that W W' is its pseudo-inverse, and the number of
    directions that it lacks.
    """
    eigenvalues, eigenvectors = np.linalg.eigh(matrices)
    is_lost = eigenvalues <= NO_DIRECTION
    lengths = np.sqrt(np.where(is_lost, np.inf, eigenvalues))
    return eigenvectors / lengths[:, np.newaxis], is_lost.sum(axis=1)


def _solved(roots: Array, right_sides: Array) -> Array:
    """Return W W' b for each W of `_inverse_roots`, and each row b of shape (size,)."""
    halfway = np.einsum("fij,fi->fj", roots, right_sides)
    return np.einsum("fij,fj->fi", roots, halfway)
