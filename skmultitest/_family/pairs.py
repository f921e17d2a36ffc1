"""A square matrix of pairwise tests, in which each pair is one test."""

from typing import Any, NamedTuple, Self

import numpy as np

from skmultitest._shared.types import Array


class Pairs(NamedTuple):
    """The row and the column of each pair's p-value, in the order of the upper triangle."""

    size: int
    rows: Array
    columns: Array

    @classmethod
    def of(cls, matrix: Array) -> Self:
        """Find the triangle that holds the tests. The diagonal is never read."""
        if matrix.ndim != 2 or len(matrix) != matrix.shape[1]:
            raise ValueError(
                f"Pairwise tests need a square matrix; got shape {matrix.shape}. If each cell is "
                "a test of its own, do not ask for pairs."
            )
        rows, columns = np.triu_indices(len(matrix), 1)
        upper, lower = matrix[rows, columns], matrix[columns, rows]
        if are_mirrored(upper, lower):
            in_lower = lower > upper
        elif _is_placeholder(upper, lower) != _is_placeholder(lower, upper):
            in_lower = np.full(len(rows), _is_placeholder(upper, lower))
        else:
            first = np.argmin(_agree(upper, lower))
            raise ValueError(
                f"The matrix is not symmetric: cell ({rows[first]}, {columns[first]}) is "
                f"{upper[first]:.6g}, and its mirror {lower[first]:.6g}. If one triangle holds "
                "something else, such as adjusted values, make it missing. If each cell is a test "
                "of its own, do not ask for pairs."
            )
        return cls(
            len(matrix), np.where(in_lower, columns, rows), np.where(in_lower, rows, columns)
        )

    def take(self, matrix: Array) -> Array:
        return matrix[self.rows, self.columns]

    def spread(self, values: Array, diagonal: Any) -> Array:
        """Return the symmetric matrix of one value for each pair."""
        matrix = np.full((self.size, self.size), diagonal, dtype=values.dtype)
        matrix[self.rows, self.columns] = matrix[self.columns, self.rows] = values
        return matrix


def are_mirrored(upper: Array, lower: Array) -> bool:
    return bool(_agree(upper, lower).all()) and (upper.any() == lower.any())


def _agree(upper: Array, lower: Array) -> Array:
    """Rounding in a correlation near 1 moves its tiny p-value by far more than one digit."""
    return np.isclose(upper, lower, rtol=1e-3, atol=1e-12, equal_nan=True)


def _is_placeholder(triangle: Array, other: Array) -> bool:
    """Whether it is all 0, all 1 or all missing. Beside a missing triangle, ones are tests."""
    filled = triangle[~np.isnan(triangle)]
    if filled.size == 0:
        return True
    return bool((filled == 0).all() or ((filled == 1).all() and not np.isnan(other).all()))
