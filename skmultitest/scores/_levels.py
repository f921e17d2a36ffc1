"""The tests of one column of levels against y, for `scores.mixed`.

Levels and classes are numbered from 0, and have the shape (n,). Each test returns a statistic and a
p-value, or NaN for both. Where its usual law would not hold, it gives way to a sturdier test. That
choice, and which levels are pooled, depends on the margins alone: on each side's values, and not on
how they are paired. So it cannot make a p-value too small.
"""

from functools import lru_cache
from typing import NamedTuple, Self

import numpy as np
from scipy import special, stats

from skmultitest._shared.types import Array
from skmultitest.scores._doubts import skew_and_kurtosis

# A level is rare if it has fewer rows than this, or is expected to have fewer in some class.
FEW = 5
# χ² and F fit up to this squared skewness for each df: that of a count expected to be 25.
_MOST_SKEW = 0.04
# They fit up to this excess kurtosis for each df, which about doubles the chance of p <= 0.001.
_MOST_KURTOSIS = 0.25
# Two chances are taken as equal if their ratio is this near 1.
_TIED = 1e-7


class Shape(NamedTuple):
    """How far one side of a test is from normal. Tails lighter than normal count as 0."""

    squared_skew: float
    excess_kurtosis: float

    @classmethod
    def of_numbers(cls, values: Array) -> Self:
        centred = values - values.mean()
        skew, kurtosis = skew_and_kurtosis(centred[:, np.newaxis], len(values))
        return cls(float(skew[0] ** 2), max(float(kurtosis[0]), 0))

    @classmethod
    def of_smallest(cls, sizes: Array) -> Self:
        """Return the shape of the indicator of the smallest among levels of these sizes."""
        share = sizes.min() / sizes.sum()
        squared_skew = float((1 - 2 * share) ** 2 / (share * (1 - share)))
        return cls(squared_skew, max(squared_skew - 2, 0))

    def suits(self, other: "Shape", n: int, df: int, most_skew: float = _MOST_SKEW) -> bool:
        """Whether a test of n rows of this side against the other has nearly its usual law.

        Under permutation, a correlation's squared skewness is about the product of its two sides',
        over n. So is its excess kurtosis.
        """
        squared_skew = self.squared_skew * other.squared_skew / n
        kurtosis = self.excess_kurtosis * other.excess_kurtosis / n
        return squared_skew <= most_skew * df and kurtosis <= _MOST_KURTOSIS * df


def about_the_commonest(values: Array) -> Array:
    """Cut heavily tied numbers into three levels: below their commonest value, at it, and above."""
    distinct, sizes = np.unique(values, return_counts=True)
    return np.sign(values - distinct[sizes.argmax()]).astype(np.intp) + 1


def against_classes(levels: Array, classes: Array) -> tuple[float, float]:
    """Test by Pearson's χ², with rare levels pooled. If the table is still thin, test its cells."""
    table = _table_of(levels, classes)
    if min(table.shape) < 2:
        return np.nan, np.nan
    n = len(levels)
    class_sizes = table.sum(axis=0)
    # A level needs this many rows to expect a few in the smallest class.
    pools = _pools(table.sum(axis=1), least=FEW * n / class_sizes.min())
    pooled = np.zeros((pools.max() + 1, len(class_sizes)))
    np.add.at(pooled, pools, table)
    sizes = pooled.sum(axis=1)
    df = (len(sizes) - 1) * (len(class_sizes) - 1)
    if df == 0 or not Shape.of_smallest(sizes).suits(Shape.of_smallest(class_sizes), n, df):
        return np.inf, _by_cells(table)
    expected = np.outer(sizes, class_sizes) / n
    statistic = ((pooled - expected) ** 2 / expected).sum()
    return statistic, special.chdtrc(df, statistic)


def against_numbers(levels: Array, y: Array) -> tuple[float, float]:
    """Test y by F, with rare levels pooled. Failing that, test its ranks, or else three classes."""
    n = len(y)
    levels = np.unique(levels, return_inverse=True)[1]
    pools = _pools(np.bincount(levels), least=FEW)
    if pools.max() > 0:  # a single pool would leave nothing to test
        levels = pools[levels]
    sizes = np.bincount(levels)
    df1 = len(sizes) - 1
    df2 = n - len(sizes)
    if df1 == 0 or df2 == 0 or np.ptp(y) == 0:
        return np.nan, np.nan
    shape = Shape.of_smallest(sizes)

    centred = (y - y.mean()) / np.ptp(y)
    if sizes.min() >= FEW and shape.suits(Shape.of_numbers(centred), n, df1):
        explained, residual = _sums_of_squares(levels, sizes, centred)
        F = explained / df1 / (residual / df2) if residual else np.inf
        return F, special.fdtrc(df1, df2, F)

    ranks = stats.rankdata(centred) - (n + 1) / 2
    if shape.suits(Shape.of_numbers(ranks), n, df1):
        explained, residual = _sums_of_squares(levels, sizes, ranks)
        H = (n - 1) * explained / (explained + residual)  # Kruskal and Wallis's
        return H, special.chdtrc(df1, H)

    # Only heavy ties leave ranks skewed, so little is lost by cutting y at its commonest value.
    return against_classes(levels, about_the_commonest(y))


def _sums_of_squares(levels: Array, sizes: Array, y: Array) -> tuple[float, float]:
    """Return the sums of squares of a centred y between the levels, and within them."""
    means = np.bincount(levels, y) / sizes
    return float(sizes @ means**2), float(np.sum((y - means[levels]) ** 2))


def _table_of(levels: Array, classes: Array) -> Array:
    """Count the rows of each level and class that occurs: shape (levels, classes)."""
    height = levels.max() + 1
    width = classes.max() + 1
    table = np.bincount(levels * width + classes, minlength=height * width).reshape(height, width)
    return table[table.any(axis=1)][:, table.any(axis=0)]


def _pools(sizes: Array, least: float) -> Array:
    """Give each level the number of its pool, from 0.

    The levels with fewer than `least` rows form one pool. If that is still too small, the smallest
    of the other levels joins it. Each other level is a pool of its own.
    """
    is_pooled = sizes < least
    if 0 < sizes[is_pooled].sum() < least and not is_pooled.all():
        smallest_other = np.where(is_pooled, np.inf, sizes).argmin()
        is_pooled[smallest_other] = True
    labels = np.where(is_pooled, -1, np.arange(len(sizes)))
    return np.unique(labels, return_inverse=True)[1]


def _by_cells(table: Array) -> float:
    """Test each cell against the rest exactly, and take Bonferroni's p-value of the best."""
    n = int(table.sum())
    sizes = table.sum(axis=1).tolist()
    class_sizes = table.sum(axis=0).tolist()
    # Of two levels or classes, the second repeats the test of the first.
    height, width = (1 if side == 2 else side for side in table.shape)
    cells = table[:height, :width]
    best = min(_fisher(n, sizes[i], class_sizes[j])[x] for (i, j), x in np.ndenumerate(cells))
    return min(best * cells.size, 1.0)


@lru_cache(maxsize=4096)
def _fisher(n: int, size: int, class_size: int) -> Array:
    """Return Fisher's two-sided p-value for each count, from 0, of a cell with these margins.

    That is the chance of all the counts that are no likelier.
    """
    x = np.arange(min(size, class_size) + 1)
    four_cells = (x, size - x, class_size - x, n - size - class_size + x)
    # A table's chance is proportional to 1 over its cells' factorials. That of -1 is infinite.
    log_factorials = sum(special.gammaln(np.maximum(count, -1) + 1) for count in four_cells)
    chances = special.softmax(-log_factorials)
    rising = np.sort(chances)
    n_no_likelier = np.searchsorted(rising, chances * (1 + _TIED), side="right")
    return np.cumsum(rising)[n_no_likelier - 1]
