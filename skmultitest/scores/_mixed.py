"""A test for each column of a table, by its type: numbers, dates, booleans, categories or text.

Amounts share one linear test. Each column of levels gets a test of `_levels`. Which test a column
gets depends on its own values and on those of y, and not on how they are paired. So the choice
cannot make a p-value too small.
"""

import datetime
from collections.abc import Iterator
from typing import Self

import numpy as np
import pandas as pd
from scipy import sparse, stats

from skmultitest._data.kinds import Column
from skmultitest._data.matrix import check_finite, check_matrix
from skmultitest._data.samples import as_numbers, columns_of
from skmultitest._resampling.schemes import Scheme
from skmultitest._resampling.statistics import PValues, Tile
from skmultitest._shared.labels import is_anndata, is_polars_frame, some
from skmultitest._shared.types import Array, MatrixLike
from skmultitest._shared.warnings import Note, warn
from skmultitest.scores._design import design_of
from skmultitest.scores._doubts import MOST_SKEW, most_lopsided
from skmultitest.scores._levels import (
    FEW,
    Shape,
    about_the_commonest,
    against_classes,
    against_numbers,
)
from skmultitest.scores._linear import LinearTest, ModelTest

# Fewer distinct integers in a run may well be amounts, and are not taken for row numbers.
_FEWEST_NUMBERED = 20
# Above the score, -log10 p, of any p-value that is not 0.
_UNDERFLOWED = 324
# The level of a missing cell, as `pd.factorize` gives it.
_MISSING = -1
# What pandas calls a column of objects that are all dates, times of day, or periods.
_TIME_OBJECTS = ("date", "datetime", "time", "period")


def read_table(X: MatrixLike) -> dict[str | int, pd.Series]:
    """Return the columns of X, each in its own type, by name or else by position."""
    if sparse.issparse(X) or is_anndata(X):
        raise ValueError(
            "scores.mixed takes a table with columns of several types, not a sparse matrix or an "
            "AnnData. For a matrix of numbers, use scores.f_linear."
        )
    is_table = isinstance(X, pd.DataFrame | np.ndarray) or is_polars_frame(X)
    table: Array | pd.DataFrame = X if is_table else np.asarray(X, dtype=object)
    shape = table.shape
    if len(shape) != 2 or shape[0] < 2 or shape[1] == 0:
        check_matrix(np.zeros(shape))  # raises the error in scikit-learn's own words
    return columns_of(table, "X", shape[0])


class MixedTest(ModelTest):
    # The amounts, as they are tested. For the correlation between the tests, a column of levels is
    # the indicator of its commonest. A column that is no test is NaN.
    X: Array
    name = "the test that suits each column's type"

    def __init__(self, table: dict[str | int, pd.Series], y: pd.Series, has_classes: bool):
        super().__init__(np.full((len(y), len(table)), np.nan), design_of(y, has_classes, {}))
        self._y = pd.factorize(y)[0] if has_classes else as_numbers(y)
        self._test_levels = against_classes if has_classes else against_numbers
        self._shape_of_y = Shape.of_numbers(most_lopsided(self.design)[:, 0])
        # The positions of the columns of amounts, and each other column's levels by its position.
        self._amounts: list[int] = []
        self._levels: dict[int, Array] = {}

        identifiers = []
        for place, (name, values) in enumerate(table.items()):
            column = Column(values)
            is_amount = column.holds_numbers or column.is_time or _holds_time_objects(values)
            levels, distinct = pd.factorize(values)
            if _identifies(column, levels, is_amount):
                identifiers.append(name)
            elif is_amount and len(distinct) > 2:
                self._add_amounts(place, _as_floats(column))
            elif len(distinct) > 1:
                check_finite(np.asarray(distinct))
                self._add_levels(place, levels)
        self._linear = LinearTest(self.X[:, self._amounts], self.design)
        if identifiers:
            text = (
                f"Not tested, as they look like identifiers, with hardly a value in two rows: "
                f"column(s) {some(identifiers)}. If one holds amounts, give it as floats."
            )
            warn(Note("identifiers", text))

    def _add_amounts(self, place: int, values: Array) -> None:
        """Test the values by F. If that would not hold, test their ranks, or else three levels."""
        check_finite(values)
        present = ~np.isnan(values)
        amounts = values[present]
        if not self._suits_the_f_test(amounts):
            amounts = stats.rankdata(amounts)
            if not self._suits_the_f_test(amounts):
                # Only heavy ties leave ranks skewed: the column mostly has one value.
                levels = np.full(len(values), _MISSING)
                levels[present] = about_the_commonest(amounts)
                self._add_levels(place, levels)
                return
        self._amounts.append(place)
        self.X[present, place] = amounts

    def _suits_the_f_test(self, amounts: Array) -> bool:
        """The limit of the skewness is the one beyond which `f_linear` warns."""
        if np.ptp(amounts) == 0:  # huge integers that are all one float, and so no test
            return True
        shape = Shape.of_numbers(amounts)
        return shape.suits(self._shape_of_y, len(amounts), self.design.rank, MOST_SKEW)

    def _add_levels(self, place: int, levels: Array) -> None:
        self._levels[place] = levels
        present = levels != _MISSING
        commonest = np.bincount(levels[present]).argmax()
        self.X[present, place] = levels[present] == commonest

    def result(self) -> tuple[Array, Array]:
        statistics, pvalues = np.full((2, self.X.shape[1]), np.nan)
        statistics[self._amounts], pvalues[self._amounts] = self._linear.result()
        for place, levels in self._levels.items():
            statistics[place], pvalues[place] = self._of_levels(levels, self._y)
        with np.errstate(divide="ignore"):
            scores = 0 - np.log10(pvalues)  # a plain minus would make -0.0 of p = 1
        # P-values that underflow to 0 are still ranked, by their statistics.
        return np.where(pvalues == 0, _UNDERFLOWED + np.log1p(statistics), scores), pvalues

    def _of_levels(self, levels: Array, y: Array) -> tuple[float, float]:
        present = levels != _MISSING
        return self._test_levels(levels[present], y[present])

    def doubts(self, pvalues: Array) -> list[Note]:
        return self._linear.doubts(pvalues[self._amounts])

    def under(self, scheme: Scheme) -> Self:
        prepared = super().under(scheme)
        prepared._linear = self._linear.under(scheme)
        return prepared

    def resampled(self, draws: Array) -> Iterator[Tile]:
        places = np.array(self._amounts, dtype=np.intp)
        for tile in self._linear.resampled(draws):
            yield tile._replace(columns=places[tile.columns])
        for place, levels in self._levels.items():
            pvalues = np.array([self._of_levels(levels, self._y[order])[1] for order in draws])
            yield Tile(0, np.array([place]), PValues(-pvalues[:, np.newaxis]))


def _identifies(column: Column, levels: Array, is_amount: bool) -> bool:
    """Whether a column looks like the rows' numbers or names."""
    sizes = np.bincount(levels[levels != _MISSING])
    n = sizes.sum()
    if column.is_integer:
        if len(sizes) < n or n < _FEWEST_NUMBERED:
            return False
        # Row numbers fill their range, though up to half of the rows may have been left out.
        return bool(int(column.values.max()) - int(column.values.min()) < 2 * n)
    mostly_distinct = len(sizes) > max(n / 2, 2)
    return not is_amount and mostly_distinct and sizes.max() < FEW


def _holds_time_objects(values: pd.Series) -> bool:
    """Whether a column holds times that have no NumPy type, such as those of `Series.dt.date`."""
    return values.dtype.kind == "O" and pd.api.types.infer_dtype(values.dropna()) in _TIME_OBJECTS


def _as_floats(column: Column) -> Array:
    """Return numbers as float64, and times as numbers. A missing cell is NaN."""
    values = column.values
    if column.is_time:
        values = (values - values.min()).dt.total_seconds()
    elif not column.holds_numbers:
        values = values.astype(object).map(_time_as_number, na_action="ignore")
    return values.astype(object).where(values.notna(), np.nan).to_numpy(np.float64)


def _time_as_number(time: datetime.date | datetime.time | pd.Period) -> float:
    """Return a number that grows in step with the time. No test depends on its unit or origin."""
    if isinstance(time, pd.Period):
        return time.ordinal
    if isinstance(time, datetime.time):
        time = datetime.datetime.combine(datetime.date(1970, 1, 1), time)
    return pd.Timestamp(time).timestamp()
