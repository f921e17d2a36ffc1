"""One seeded stream of draws, reduced to what the rules ask without ever being held whole."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, Protocol

import numpy as np
from joblib import effective_n_jobs

from skmultitest._resampling.schemes import Scheme
from skmultitest._resampling.statistics import PValues, Tile
from skmultitest._shared.runtime import in_order, progress_bar
from skmultitest._shared.types import Array
from skmultitest._side_inputs.permutations import TIE_TOLERANCE

# One pass over X serves draws with this many entries, or gives this many p-values.
_HELD_INDICES, _HELD_PVALUES = 2**23, 2**20
# A search for ever smaller p-values skips the statistics below the critical value of one of these.
_LADDER = 2 ** np.linspace(-40, 0, 161)
_PENDING_SPANS = 2**18


class Resamplable(Protocol):
    """What the stream needs of a test of features."""

    scheme: Scheme
    n_scorings: int
    # How many draws a worker takes before it reports, if they are slow.
    most_draws: int | None

    def resampled(self, draws: Array) -> Iterator[Tile]: ...

    def is_restated_by(self, draws: Array) -> Array: ...


class Stream:
    """Answers all the planned questions in one pass, and remembers the answers.

    A feature that is no test for y may be one for a draw, and then it counts. Leaving it out would
    treat y and its draws unequally, and make a bound too high.
    """

    def __init__(
        self, test: Resamplable, observed: Array, seed: int, n_draws: int, n_jobs: int | None = None
    ):
        self.test, self.observed = test, observed
        self.seed, self.n_draws, self.n_jobs = seed, n_draws, n_jobs
        self._planned: set[float] = set()
        self._counts: dict[float, Array] = {}
        self._plans_step_down = False
        self._step_down: Array | None = None

    def plan(self, cuts: Array | None) -> None:
        """Note a coming question: counts below these cuts, or for None the step-down counts."""
        if cuts is None:
            self._plans_step_down = self._step_down is None
        else:
            self._planned |= set(cuts.tolist()) - self._counts.keys()

    def counts_below(self, cuts: Array) -> Array:
        """Return #{p <= cut} for each draw and cut."""
        self.plan(cuts)
        self._answer_plans()
        return np.stack([self._counts[cut] for cut in cuts.tolist()], axis=1)

    def step_down_counts(self) -> Array:
        """Return the counts of `Permutations.step_down_counts`."""
        self.plan(None)
        self._answer_plans()
        assert self._step_down is not None
        return self._step_down

    def pvalues(self) -> Iterator[Array]:
        """Yield the p-values of some draws at a time, a row for each."""
        return self._each_batch(_all_pvalues, max(_HELD_PVALUES // len(self.observed), 8))

    def _answer_plans(self) -> None:
        if not (self._planned or self._plans_step_down):
            return
        cuts = np.array(sorted(self._planned))
        reduce = partial(_reduced, cuts=cuts, steps_down=self._plans_step_down)
        counts, step_down = zip(*self._each_batch(reduce, self.n_draws), strict=True)
        self._counts.update(zip(cuts.tolist(), np.concatenate(counts).T, strict=True))
        if self._plans_step_down:
            self._step_down = np.sum(step_down, axis=0)
        self._planned, self._plans_step_down = set(), False

    def _each_batch(self, reduce: Callable[["_Batch"], Any], most: int) -> Iterator[Any]:
        test, total, m = self.test, self.n_draws, len(self.observed)
        n_workers = effective_n_jobs(self.n_jobs)
        held = max(_HELD_INDICES // len(test.scheme.groups), 1)
        size = min(held, -(-total // n_workers), most, test.most_draws or total)
        with progress_bar(total * m, "test", unit_scale=True) as bar:
            # A worker cannot reach the bar, so then it moves only as their batches end.
            advance = bar.update if n_workers == 1 else None
            batches = (
                (_Batch(test, self.observed, draws, advance),)
                for draws in test.scheme.draws(self.seed, total, size)
            )
            for number, answer in enumerate(in_order(reduce, batches, self.n_jobs), 1):
                bar.update(min(number * size, total) * m - bar.n)
                yield answer


class _Batch:
    """Some draws. One that restates the data gets its very p-values, so no rounding splits them."""

    def __init__(self, test: Resamplable, observed: Array, draws: Array, advance: Any):
        self.test, self.observed, self.draws, self._advance = test, observed, draws, advance

    def tiles(self) -> Iterator[tuple[Array, Tile]]:
        """Yield each tile with the draws of its rows."""
        is_restated = self.test.is_restated_by(self.draws)
        others = np.flatnonzero(~is_restated)
        for tile in self.test.resampled(self.draws[others]) if len(others) else ():
            yield others[tile.first_row :][: len(tile.statistics.values)], tile
            if self._advance is not None and tile.scoring == 0:
                self._advance(tile.statistics.values.size)
        own = Tile(0, np.arange(len(self.observed)), PValues(-self.observed[np.newaxis]))
        for row in np.flatnonzero(is_restated):
            yield np.array([row]), own


def _all_pvalues(batch: _Batch) -> Array:
    pvalues = np.full((len(batch.draws), len(batch.observed)), np.nan, batch.observed.dtype)
    for rows, tile in batch.tiles():
        if tile.scoring == 0:
            pvalues[rows[:, np.newaxis], tile.columns] = tile.statistics.pvalues()
    return pvalues


def _reduced(batch: _Batch, cuts: Array, steps_down: bool) -> tuple[Array, Array | None]:
    counts = np.zeros((batch.test.n_scorings, len(batch.draws), len(cuts)), dtype=np.int64)
    step_down = _StepDown(batch.observed) if steps_down else None
    for rows, tile in batch.tiles():
        if len(cuts):
            counts[tile.scoring, rows] += _first_cuts(tile, cuts)
        if step_down:
            step_down.add(rows, tile)
    return counts.cumsum(axis=2).max(axis=0), step_down.counts() if step_down else None


def _first_cuts(tile: Tile, cuts: Array) -> Array:
    """Count in each row, for each rising cut, the p-values at or below it and no earlier one."""
    statistics = tile.statistics
    (height, width), (low, high) = statistics.values.shape, statistics.critical_range(cuts)
    places = np.flatnonzero(statistics.values >= low[-1])
    values, rows = statistics.values.ravel()[places], places // width
    first_cut = _first_reached(low, values)
    unsure = np.flatnonzero(values < high[first_cut])
    if unsure.size:
        pvalues = statistics.at((rows[unsure], places[unsure] % width)).pvalues()
        first_cut[unsure] = np.searchsorted(cuts, pvalues)
    cells = np.bincount(rows * (len(cuts) + 1) + first_cut, minlength=height * (len(cuts) + 1))
    return cells.reshape(height, -1)[:, :-1]


def _first_reached(falling: Array, values: Array) -> Array:
    """Count the limits above each value, by a bisection that has no branches to mispredict."""
    step = 2 ** (len(falling) - 1).bit_length()
    padded, count = np.append(falling, np.full(step, -np.inf)), np.zeros(len(values), np.intp)
    while step := step // 2:
        count += step * (padded[step - 1 :].take(count) > values)
    return count


class _StepDown:
    """Gathers the step-down counts from columns in any order.

    List the tests from the least significant on. A permuted p-value at some place counts from
    there for as long as the observed ones are no smaller: a span. A draw counts wherever one of
    its spans lies, and only the running minima of a tile can add to those.
    """

    def __init__(self, observed: Array):
        last_first = np.argsort(observed, kind="stable")[::-1]
        limits = observed[last_first] * (1 + TIE_TOLERANCE[observed.itemsize])
        self._rising = np.nan_to_num(limits, nan=np.inf)[::-1].copy()
        self._m, self._place_of = len(observed), np.argsort(last_first)
        # The spans of all the draws lie on one line, m + 1 apart.
        self._spans, self._n_pending = [np.empty((2, 0), dtype=np.int64)], 0

    def add(self, draws: Array, tile: Tile) -> None:
        m, places = self._m, self._place_of[tile.columns]
        for rows, columns, pvalues in _running_minima(tile, np.argsort(places)):
            ends = m - np.searchsorted(self._rising, pvalues)
            self._spans.append(np.stack([places[columns], ends]) + draws[rows] * (m + 1))
            self._n_pending += len(rows)
        if self._n_pending > _PENDING_SPANS + self._spans[0].shape[1]:
            self._spans, self._n_pending = [_union(self._spans)], 0

    def counts(self) -> Array:
        size = self._m + 1
        starts, ends = (np.bincount(edge % size, minlength=size) for edge in _union(self._spans))
        return np.where(np.isinf(self._rising), 0, np.cumsum(starts - ends)[-2::-1])


def _running_minima(tile: Tile, order: Array) -> Iterator[tuple[Array, Array, Array]]:
    """Yield rows, columns and p-values that include each row's running minima along `order`."""
    statistics = tile.statistics
    low, least = statistics.critical_range(_LADDER)[0], np.full(len(statistics.values), 2.0)
    for part in np.split(order, 2 ** np.arange(1, (len(order) - 1).bit_length())):
        needed = low[np.searchsorted(_LADDER[:-1], least), np.newaxis]
        rows, at = np.divmod(np.flatnonzero(statistics.values.take(part, 1) >= needed), len(part))
        pvalues = statistics.at((rows, part[at])).pvalues()
        is_less = pvalues < least[rows]
        rows, at, pvalues = rows[is_less], at[is_less], pvalues[is_less]
        np.minimum.at(least, rows, pvalues)
        yield rows, part[at], pvalues


def _union(spans: list[Array]) -> Array:
    """Return spans that cover the same places, and do not overlap."""
    starts, ends = np.hstack(spans)
    order = np.flatnonzero(starts < ends)
    order = order[np.argsort(starts[order])]
    starts, ends = starts[order], ends[order]
    starts[1:] = np.maximum(starts[1:], np.maximum.accumulate(ends)[:-1])
    return np.stack([starts, ends])[:, starts < ends]
