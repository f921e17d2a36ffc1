"""The F test of y in a linear model."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from skmultitest._shared.types import Array
from skmultitest.scores._base import FeatureTest, Tile
from skmultitest.scores._design import Design
from skmultitest.scores._least_squares import SeparateFits, Sums, fit_block
from skmultitest.scores._matrix import column_blocks, near_zero
from skmultitest.scores._statistics import FStatistics


class LinearTest(FeatureTest):
    def __init__(self, X: Any, design: Design):
        self.X, self.design = X, design

    def keep_within(self, groups: Array) -> bool:
        self.design = self.design.within(groups)
        return self.design.n_moving == 0

    def _observed(self) -> Iterator[tuple[Array, FStatistics]]:
        for columns, sums in self._observed_sums():
            yield columns, self._statistics(sums)

    def permuted(self, orders: Array) -> Iterator[Tile]:
        for first_row, columns, sums in self._permuted_sums(orders):
            yield Tile(first_row, columns, self._statistics(sums))

    def _observed_sums(self) -> Iterator[tuple[Array, Sums]]:
        for block, values in self._responses(wide=True):
            for columns, fit in fit_block(block, values, self.design):
                if isinstance(fit, SeparateFits):
                    self._check_samples(fit.n_present)
                yield columns, fit.observed()

    def _check_samples(self, n_present: Array) -> None:
        """A test that takes no missing cells raises here."""

    def _permuted_sums(self, orders: Array) -> Iterator[tuple[int, Array, Sums]]:
        moving = self.design.permuted(orders)
        for block, values in self._responses(wide=False):
            for columns, fit in fit_block(block, near_zero(values), self.design):
                copies = self.design.n_fixed if isinstance(fit, SeparateFits) else 1
                for first_row, rows in moving.batches(len(columns), copies):
                    yield first_row, columns, fit.permuted(rows)

    def _responses(self, wide: bool) -> Iterator[tuple[Array, Any]]:
        return column_blocks(self.X, wide)

    def _statistics(self, sums: Sums) -> FStatistics:
        explained, residual, df1, df2 = sums
        with np.errstate(divide="ignore", invalid="ignore"):
            values = explained / residual
            values *= df2 / df1
        return FStatistics(values, df1, np.where(df2 > 0, df2, np.nan))
