"""A test for each column of a table, by its type: numbers, booleans, categories or text.

Which test a column gets, and which of its levels are pooled, depends on its margins alone. So the
choice cannot make a p-value too small.
"""

from collections.abc import Iterator
from functools import lru_cache
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy import sparse, special, stats

from skmultitest._data.kinds import holds_numbers
from skmultitest._data.matrix import check_finite, check_matrix
from skmultitest._data.samples import as_numbers, columns_of
from skmultitest._resampling.schemes import Scheme
from skmultitest._resampling.statistics import PValues, Tile
from skmultitest._shared.labels import is_anndata, is_polars_frame, some
from skmultitest._shared.types import Array
from skmultitest._shared.warnings import Note, warn
from skmultitest.scores._design import design_of
from skmultitest.scores._linear import LinearTest, ModelTest

# A level is rare if it has fewer rows than this, or is expected to have fewer in some class.
_FEW = 5
# A cell's count is too skewed for χ² or F if its squared skewness is above this for each df.
_MOST_SKEW = 0.04
_FEWEST_NUMBERED = 20
# Above the score of any p-value that is not 0.
_UNDERFLOWED = 324


def read_table(X: Any) -> dict[Any, pd.Series]:
    if sparse.issparse(X) or is_anndata(X):
        raise ValueError(
            "scores.mixed takes a table with columns of several types, not a sparse matrix or an "
            "AnnData. For a matrix of numbers, use scores.f_linear."
        )
    if not (isinstance(X, pd.DataFrame | np.ndarray) or is_polars_frame(X)):
        X = np.asarray(X, dtype=object)
    if len(X.shape) != 2 or X.shape[0] < 2 or not X.shape[1]:
        check_matrix(np.zeros(X.shape))  # for scikit-learn's own words
    return columns_of(X, "X", X.shape[0])


class MixedTest(ModelTest):
    """For the correlation, X holds each column of levels as the indicator of its commonest."""

    X: Array
    name = "the test that suits each column's type"

    def __init__(self, table: dict[Any, pd.Series], y: pd.Series, has_classes: bool):
        super().__init__(np.full((len(y), len(table)), np.nan), design_of(y, has_classes, {}))
        self._y = pd.factorize(y)[0] if has_classes else as_numbers(y)
        self._test_levels = _against_classes if has_classes else _against_numbers
        self._levels, numeric, identifiers = dict[int, Array](), [], []
        for place, (name, column) in enumerate(table.items()):
            codes, distinct = pd.factorize(column)
            if _identifies(column, np.bincount(codes[codes >= 0])):
                identifiers.append(name)
            elif len(distinct) > 2 and (holds_numbers(column) or column.dtype.kind in "mM"):
                numeric.append(place)
                self.X[:, place] = _as_floats(column)
            elif len(distinct) > 1:
                check_finite(np.asarray(distinct))
                self._levels[place] = codes
                commonest = np.bincount(codes[codes >= 0]).argmax()
                self.X[codes >= 0, place] = codes[codes >= 0] == commonest
        self._numeric = np.array(numeric, dtype=np.intp)
        self._linear = LinearTest(self.X[:, self._numeric], self.design)
        if identifiers:
            text = (
                f"Not tested, as they look like identifiers, with hardly a value in two rows: "
                f"column(s) {some(identifiers)}. If one holds amounts, give it as floats."
            )
            warn(Note("identifiers", text))

    def result(self) -> tuple[Array, Array]:
        statistics, pvalues = np.full((2, self.X.shape[1]), np.nan)
        statistics[self._numeric], pvalues[self._numeric] = self._linear.result()
        for place, codes in self._levels.items():
            statistics[place], pvalues[place] = self._of_levels(codes, self._y)
        with np.errstate(divide="ignore"):
            beyond = _UNDERFLOWED + np.log1p(statistics)
            return np.where(pvalues == 0, beyond, 0 - np.log10(pvalues)), pvalues

    def _of_levels(self, codes: Array, y: Array) -> tuple[float, float]:
        return self._test_levels(codes[codes >= 0], y[codes >= 0])

    def doubts(self, pvalues: Array) -> list[Note]:
        return self._linear.doubts(pvalues[self._numeric])

    def under(self, scheme: Scheme) -> Self:
        prepared = super().under(scheme)
        prepared._linear = self._linear.under(scheme)
        return prepared

    def resampled(self, draws: Array) -> Iterator[Tile]:
        for tile in self._linear.resampled(draws):
            yield tile._replace(columns=self._numeric[tile.columns])
        for place, codes in self._levels.items():
            pvalues = np.array([self._of_levels(codes, self._y[order])[1:] for order in draws])
            yield Tile(0, np.array([place]), PValues(-pvalues))


def _identifies(column: pd.Series, sizes: Array) -> bool:
    n = sizes.sum()
    if column.dtype.kind in "iu":  # row numbers, perhaps with some left out
        return bool(
            len(sizes) == n >= _FEWEST_NUMBERED and int(column.max()) - int(column.min()) < 2 * n
        )
    is_amount = holds_numbers(column) or column.dtype.kind in "mM"
    return not is_amount and len(sizes) > max(n / 2, 2) and sizes.max() < _FEW


def _as_floats(column: pd.Series) -> Array:
    if column.dtype.kind in "mM":
        column = (column - column.min()).dt.total_seconds()
    return column.astype(object).where(column.notna(), np.nan).to_numpy(np.float64)


def _pooling(sizes: Array, least: float) -> Array:
    """Number the levels anew. The rare ones become one, which joins the next if it is rare too."""
    is_rare = sizes < least
    if 0 < sizes[is_rare].sum() < least and not is_rare.all():
        is_rare[np.where(is_rare, np.inf, sizes).argmin()] = True
    return np.unique(np.where(is_rare, -1, np.arange(len(sizes))), return_inverse=True)[1]


def _squared_skew(sizes: Array) -> float:
    """Return that of the indicator of the smallest level."""
    share = sizes.min() / sizes.sum()
    return float((1 - 2 * share) ** 2 / (share * (1 - share)))


def _against_classes(levels: Array, classes: Array) -> tuple[float, float]:
    width = classes.max() + 1
    table = np.bincount(levels * width + classes, minlength=(levels.max() + 1) * width)
    table = table.reshape(-1, width)
    table = table[table.any(axis=1)][:, table.any(axis=0)]
    if min(table.shape) < 2:
        return np.nan, np.nan
    n, class_sizes = len(levels), table.sum(axis=0)
    pools = _pooling(table.sum(axis=1), _FEW * n / class_sizes.min())
    pooled = np.zeros((pools.max() + 1, len(class_sizes)))
    np.add.at(pooled, pools, table)
    df, sizes = (len(pooled) - 1) * (len(class_sizes) - 1), pooled.sum(axis=1)
    if not df or _squared_skew(sizes) * _squared_skew(class_sizes) / n > _MOST_SKEW * df:
        return np.inf, _by_cells(table)
    expected = np.outer(sizes, class_sizes) / n
    statistic = ((pooled - expected) ** 2 / expected).sum()
    return statistic, special.chdtrc(df, statistic)


def _by_cells(table: Array) -> float:
    """Test each cell against the rest exactly, and take Bonferroni's p-value of the best."""
    n, sizes, class_sizes = int(table.sum()), table.sum(axis=1).tolist(), table.sum(axis=0).tolist()
    # Of two levels or classes, the second repeats the test of the first.
    cells = table[tuple(slice(1 if side == 2 else side) for side in table.shape)]
    best = min(_fisher(n, sizes[i], class_sizes[j])[x] for (i, j), x in np.ndenumerate(cells))
    return min(best * cells.size, 1.0)


@lru_cache(maxsize=4096)
def _fisher(n: int, size: int, class_size: int) -> Array:
    """Return the two-sided p-value of each count: the chance of all those that are no likelier."""
    x = np.arange(min(size, class_size) + 1)
    others = (size - x, class_size - x, n - size - class_size + x)
    logs = -sum(special.gammaln(np.maximum(count, -1) + 1) for count in (x, *others))
    chances = special.softmax(logs)
    rising = np.sort(chances)
    return np.cumsum(rising)[np.searchsorted(rising, chances * (1 + 1e-7), "right") - 1]


def _against_numbers(levels: Array, y: Array) -> tuple[float, float]:
    levels, n = np.unique(levels, return_inverse=True)[1], len(y)
    if (pools := _pooling(np.bincount(levels), _FEW)).any():
        levels = pools[levels]
    sizes = np.bincount(levels)
    if not (0 < (df := len(sizes) - 1) < n - 1 and np.ptp(y)):
        return np.nan, np.nan
    y = (y - y.mean()) / np.ptp(y)
    skew = np.mean(y**3) ** 2 / np.mean(y**2) ** 3 * _squared_skew(sizes) / n
    if by_ranks := (skew > _MOST_SKEW * df or sizes.min() < _FEW):
        y = stats.rankdata(y) - (n + 1) / 2
    means = np.bincount(levels, y) / sizes
    explained, residual = float(sizes @ means**2), float(np.sum((y - means[levels]) ** 2))
    if by_ranks:
        H = (n - 1) * explained / (explained + residual)
        return H, special.chdtrc(df, H)
    F = explained / df / (residual / (n - 1 - df)) if residual else np.inf
    return F, special.fdtrc(df, n - 1 - df, F)
