"""The selector's own permutations, which stand in for `null_pvalues`."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
from joblib import effective_n_jobs

from skmultitest._inputs import Permutations
from skmultitest._selection import reducing
from skmultitest._selection.calling import CalledTest
from skmultitest._selection.orders import Orders, count_distinct, number_rows
from skmultitest._shared.runtime import in_order, progress_bar
from skmultitest._shared.types import Array
from skmultitest._shared.warnings import warn
from skmultitest.scores._base import FeatureTest, Tile
from skmultitest.scores._linear import LinearTest
from skmultitest.scores._moderated import ModeratedTest

# One pass over X serves permutations with this many indices.
_HELD_INDICES = 2**25
# A worker makes at most this many calls, for this many p-values, before it reports.
_MOST_CALLS, _HELD_PVALUES = 16, 2**17
# With fewer distinct permutations than this in the tail of size alpha, the tail is coarse.
_FEW_IN_TAIL = 5

_APPROXIMATE = (
    "The permutations are approximate: the covariates vary among the samples that are exchanged, "
    "so their residuals were permuted (Freedman and Lane)."
)
_SHARED_PRIOR = (
    "The features share a prior, so if some have effects, this holds in the limit of many features."
)


def make_permutations(
    test: FeatureTest | CalledTest, y: Array, orders: Orders, alpha: float, n_jobs: int | None
) -> Permutations:
    is_exact = test.keep_within(orders.groups)
    permutations: Permutations
    if isinstance(test, CalledTest):
        permutations = _ByCalls(test, orders, n_jobs)
    else:
        permutations = _ByProducts(test, orders, n_jobs)
    caveats = [] if is_exact else [_APPROXIMATE]
    if isinstance(test, ModeratedTest):
        caveats.append(_SHARED_PRIOR)
    if (n_distinct := _count_distinct(test, y, orders.groups)) * alpha < _FEW_IN_TAIL:
        cost = "is out of reach" if n_distinct * alpha < 1 else "is met only coarsely"
        caveats.append(
            f"The design has only {n_distinct:,.0f} distinct permutations, so alpha={alpha:g} "
            f'{cost}. NSEController(method="correlated") needs none.'
        )
        warn(caveats[-1])
    permutations.caveat = " ".join(caveats)
    return permutations


def _count_distinct(test: FeatureTest | CalledTest, y: Array, groups: Array) -> float:
    labels = number_rows(y)
    can_swap = isinstance(test, FeatureTest)
    if isinstance(test, LinearTest):
        design = test.design
        can_swap = design.rank == labels.max() and not design.n_moving
        if design.n_moving:
            labels = number_rows(design.basis[:, design.n_fixed :].round(9) + 0.0)
    return count_distinct(labels, groups, can_swap)


class _ByCalls(Permutations):
    def __init__(self, test: CalledTest, orders: Orders, n_jobs: int | None):
        super().__init__()
        self.test, self.orders, self.n_jobs = test, orders, n_jobs

    def _rows(self) -> Iterator[Array]:
        size = np.clip(_HELD_PVALUES // self.test.X.shape[1], 1, _MOST_CALLS)
        batches = ((self.test, batch) for batch in self.orders.batches(int(size)))
        with progress_bar(self.orders.n_permutations, "permutation") as bar:
            for rows in in_order(_call_for_each, batches, self.n_jobs):
                yield from rows
                bar.update(len(rows))


def _call_for_each(test: CalledTest, orders: Array) -> list[Array]:
    return [test.pvalues(order) for order in orders]


class _ByProducts(Permutations):
    """A feature that is no test for y may be one for a permutation, and then it counts.

    Leaving it out would treat y and its permutations unequally, and make the bound too high.
    """

    def __init__(self, test: FeatureTest, orders: Orders, n_jobs: int | None):
        super().__init__()
        self.test, self.orders, self.n_jobs = test, orders, n_jobs

    def _counts_below(self, cuts: Array) -> Array:
        count = partial(reducing.counts_below, n_ways=self.test.n_ways, cuts=cuts)
        return np.concatenate(list(self._answers(count)))

    def _step_down_counts(self, observed: Array) -> tuple[Array, int]:
        answers = self._answers(lambda tiles, _: reducing.step_down_counts(tiles, observed))
        return np.sum(list(answers), axis=0), self.orders.n_permutations

    def _answers(self, reduce: Callable[..., Array]) -> Iterator[Array]:
        """Yield reduce(tiles, number of rows) for one batch of permutations after another."""
        (n, m), total = self.test.X.shape, self.orders.n_permutations
        n_workers = effective_n_jobs(self.n_jobs)
        size = max(min(_HELD_INDICES // n, -(-total // n_workers)), 1)
        with progress_bar(total * m, "test", unit_scale=True) as bar:
            # A worker cannot reach the bar, so then it moves only as their batches end.
            advance = bar.update if n_workers == 1 else None
            batches = ((reduce, self.test, orders, advance) for orders in self.orders.batches(size))
            for number, answer in enumerate(in_order(_reduced, batches, self.n_jobs), 1):
                bar.update(min(number * size, total) * m - bar.n)
                yield answer


def _reduced(
    reduce: Callable[..., Array],
    test: FeatureTest,
    orders: Array,
    advance: Callable[[int], Any] | None,
) -> Array:
    def tiles() -> Iterator[Tile]:
        for tile in test.permuted(orders):
            yield tile
            if advance is not None and tile.way == 0:
                advance(tile.statistics.values.size)

    return reduce(tiles(), len(orders))
