"""Square matrices that compare items in pairs: the one test of symmetry, and each pair's cell."""

from typing import NamedTuple, Self

import numpy as np

from skmultitest._shared.types import Array

# A p-value may be written with four digits. And rounding in a correlation near 1 moves its tiny
# p-value by far more than one digit, so values below the absolute tolerance all agree.
_RTOL = 1e-3
_ATOL = 1e-12


def triangles(matrix: Array) -> tuple[Array, Array]:
    """Return the cells above the diagonal, and their mirrors."""
    above = np.triu_indices(len(matrix), 1)
    return matrix[above], matrix.T[above]


def are_mirrored(upper: Array, lower: Array, *, rtol: float = _RTOL, atol: float = _ATOL) -> bool:
    """Whether cells agree with their mirrors. Tiny values do not mirror a triangle of zeros.

    Pass atol=0 where symmetry is the only evidence of pairs, and a smaller rtol for measurements,
    which may all be near one value.
    """
    agree = np.isclose(upper, lower, rtol=rtol, atol=atol, equal_nan=True)
    return bool(agree.all() and upper.any() == lower.any())


def is_symmetric(
    matrix: Array, *, rtol: float = _RTOL, atol: float = _ATOL, gaps_agree: bool = False
) -> bool:
    """Whether the triangles mirror each other. With `gaps_agree`, a missing cell mirrors any."""
    upper, lower = triangles(matrix)
    if gaps_agree:
        is_filled = ~(np.isnan(upper) | np.isnan(lower))
        upper, lower = upper[is_filled], lower[is_filled]
    return are_mirrored(upper, lower, rtol=rtol, atol=atol)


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
            in_lower = lower > upper  # where they differ by rounding, the larger is the safe one
        elif _is_placeholder(upper, lower) != _is_placeholder(lower, upper):
            in_lower = np.full(len(rows), _is_placeholder(upper, lower))
        else:
            first = np.argmin(np.isclose(upper, lower, _RTOL, _ATOL, equal_nan=True))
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

    def spread(self, values: Array, diagonal: float) -> Array:
        """Return the symmetric matrix of one value for each pair."""
        matrix = np.full((self.size, self.size), diagonal, dtype=values.dtype)
        matrix[self.rows, self.columns] = matrix[self.columns, self.rows] = values
        return matrix


def _is_placeholder(triangle: Array, other: Array) -> bool:
    """Whether it is all 0, all 1 or all missing. Beside a missing triangle, ones are tests."""
    filled = triangle[~np.isnan(triangle)]
    if filled.size == 0:
        return True
    if (filled == 1).all():
        return not np.isnan(other).all()
    return bool((filled == 0).all())
