"""One seeded stream of draws, reduced to what the rules ask without ever being held whole.

The draws are cut into batches. For each batch the test makes one pass over X, and yields its
statistics in tiles. Each tile is reduced to counts at once, and then dropped.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from math import ceil
from typing import Protocol, TypeVar

import numpy as np
from joblib import effective_n_jobs

from skmultitest._resampling.schemes import Scheme
from skmultitest._resampling.statistics import PValues, Tile
from skmultitest._resampling.step_down import StepDownCounts
from skmultitest._shared.runtime import in_order, progress_bar
from skmultitest._shared.types import Array

_Answer = TypeVar("_Answer")

# The draws of one batch have at most this many entries, which bounds their memory.
_HELD_INDICES = 2**23
# Where all the p-values are asked for, a batch gives about this many.
_HELD_PVALUES = 2**20
# However wide X is, such a batch has this many draws, or reading X would take most of the time.
_LEAST_HELD_ROWS = 8


class Resamplable(Protocol):
    """What the stream needs of a test of features. `scores._base.FeatureTest` explains each."""

    scheme: Scheme
    n_scorings: int
    most_draws: int | None

    def resampled(self, draws: Array) -> Iterator[Tile]: ...

    def is_restated_by(self, draws: Array) -> Array: ...


class Stream:
    """Answers all the planned questions in one pass, and remembers the answers.

    `observed` holds the data's p-values, of shape (m,). The seed fixes the draws, so every pass
    sees the same ones, whatever `n_jobs` is. `pvalues` may give 1 for a p-value that is above
    `exact_up_to`, which saves most of its time.

    A feature that is no test for y may be one for a draw, and then it counts. Leaving it out would
    treat y and its draws unequally, and make a bound too high.
    """

    def __init__(
        self,
        test: Resamplable,
        observed: Array,
        seed: int,
        n_draws: int,
        n_jobs: int | None = None,
        exact_up_to: float = 1.0,
    ):
        self.test = test
        self.observed = observed
        self.seed = seed
        self.n_draws = n_draws
        self.n_jobs = n_jobs
        self.exact_up_to = exact_up_to
        # The questions that the next pass will answer.
        self._planned_cuts: set[float] = set()
        self._plans_step_down = False
        # The answers so far. A cut's counts have the shape (n_draws,).
        self._counts: dict[float, Array] = {}
        self._step_down: Array | None = None

    def plan(self, cuts: Array | None) -> None:
        """Note a coming question: counts below these cuts, or for None the step-down counts."""
        if cuts is None:
            self._plans_step_down = self._step_down is None
        else:
            self._planned_cuts |= set(cuts.tolist()) - self._counts.keys()

    def counts_below(self, cuts: Array) -> Array:
        """Return #{p <= cut} for each draw and cut: shape (n_draws, len(cuts))."""
        self.plan(cuts)
        self._answer_plans()
        return np.stack([self._counts[cut] for cut in cuts.tolist()], axis=1)

    def step_down_counts(self) -> Array:
        """Return the counts of `Permutations.step_down_counts`: shape (m,)."""
        self.plan(None)
        self._answer_plans()
        assert self._step_down is not None
        return self._step_down

    def pvalues(self) -> Iterator[Array]:
        """Yield the p-values of all the draws, in batches of shape (draws, m)."""
        most_draws = max(_HELD_PVALUES // len(self.observed), _LEAST_HELD_ROWS)
        return self._each_batch(partial(_all_pvalues, up_to=self.exact_up_to), most_draws)

    def _answer_plans(self) -> None:
        if not (self._planned_cuts or self._plans_step_down):
            return
        cuts = np.array(sorted(self._planned_cuts))
        reduce = partial(_counts_of, cuts=cuts, steps_down=self._plans_step_down)
        counts, step_down = zip(*self._each_batch(reduce, self.n_draws), strict=True)
        by_cut = np.concatenate(counts).T
        self._counts.update(zip(cuts.tolist(), by_cut, strict=True))
        if self._plans_step_down:
            self._step_down = np.sum(step_down, axis=0)
        self._planned_cuts = set()
        self._plans_step_down = False

    def _each_batch(
        self, reduce: Callable[["_Batch"], _Answer], most_draws: int
    ) -> Iterator[_Answer]:
        """Yield what `reduce` makes of each batch of at most so many draws, in their order."""
        test = self.test
        m = len(self.observed)
        n_samples = len(test.scheme.groups)
        n_workers = effective_n_jobs(self.n_jobs)
        fit_in_memory = max(_HELD_INDICES // n_samples, 1)
        per_worker = ceil(self.n_draws / n_workers)
        size = min(fit_in_memory, per_worker, most_draws, test.most_draws or self.n_draws)

        with progress_bar(self.n_draws * m, "test", unit_scale=True) as bar:
            # Other processes cannot reach the bar, so with them it moves only as a batch ends.
            advance = bar.update if n_workers == 1 else None
            arguments = (
                (_Batch(test, self.observed, draws, advance),)
                for draws in test.scheme.draws(self.seed, self.n_draws, size)
            )
            for n_batches, answer in enumerate(in_order(reduce, arguments, self.n_jobs), start=1):
                n_done = min(n_batches * size, self.n_draws)
                bar.update(n_done * m - bar.n)
                yield answer


@dataclass
class _Batch:
    """Some draws, with all that a worker needs to test them."""

    test: Resamplable
    observed: Array
    # Of shape (draws, n_samples).
    draws: Array
    # Moves the progress bar on by so many tests.
    advance: Callable[[int], object] | None

    def tiles(self) -> Iterator[tuple[Array, Tile]]:
        """Yield the numbers of some draws within the batch, and a tile with a row for each.

        A draw that gives the same model as the data reuses the observed p-values, so that rounding
        cannot break the tie.
        """
        is_restated = self.test.is_restated_by(self.draws)
        others = np.flatnonzero(~is_restated)
        if len(others):
            for tile in self.test.resampled(self.draws[others]):
                values = tile.statistics.values
                yield others[tile.first_row : tile.first_row + len(values)], tile
                if self.advance is not None and tile.scoring == 0:
                    self.advance(values.size)
        as_observed = Tile(0, np.arange(len(self.observed)), PValues(-self.observed[np.newaxis]))
        for row in np.flatnonzero(is_restated):
            yield np.array([row]), as_observed


def _all_pvalues(batch: _Batch, up_to: float) -> Array:
    """Return the p-values of the scoring that treats a draw as the data: shape (draws, m)."""
    pvalues = np.full((len(batch.draws), len(batch.observed)), np.nan, batch.observed.dtype)
    for rows, tile in batch.tiles():
        if tile.scoring == 0:
            pvalues[rows[:, np.newaxis], tile.columns] = _pvalues_up_to(up_to, tile)
    return pvalues


def _pvalues_up_to(cut: float, tile: Tile) -> Array:
    """Return a tile's p-values, with 1 for those whose statistics show them to be above the cut."""
    statistics = tile.statistics
    if cut >= 1:
        return statistics.pvalues()
    [lowest], _ = statistics.critical_range(np.array([cut]))
    is_tested = ~np.isnan(statistics.values)
    pvalues = np.where(is_tested, 1.0, np.nan)
    rows, columns = np.nonzero(statistics.values >= lowest)
    pvalues[rows, columns] = statistics.at((rows, columns)).pvalues()
    return pvalues


def _counts_of(batch: _Batch, cuts: Array, steps_down: bool) -> tuple[Array, Array | None]:
    """Return the counts below the rising cuts, of shape (draws, cuts), and any step-down counts."""
    between_cuts = np.zeros((batch.test.n_scorings, len(batch.draws), len(cuts)), dtype=np.int64)
    step_down = StepDownCounts(batch.observed) if steps_down else None
    for rows, tile in batch.tiles():
        if len(cuts):
            between_cuts[tile.scoring, rows] += _histogram(tile, cuts)
        if step_down:
            step_down.add(rows, tile)
    # Of a draw's scorings, the one with the larger count gives the more cautious bound.
    counts = between_cuts.cumsum(axis=2).max(axis=0)
    return counts, step_down.counts() if step_down else None


def _histogram(tile: Tile, cuts: Array) -> Array:
    """Count each row's p-values between each rising cut and the one before: (draws, cuts)."""
    statistics = tile.statistics
    height, width = statistics.values.shape
    low, high = statistics.critical_range(cuts)

    # Most statistics are too small for even the largest cut.
    cells = np.flatnonzero(statistics.values >= low[-1])
    values = statistics.values.ravel()[cells]
    rows = cells // width
    # The first cut that each might reach. Only those that might also miss it need a p-value.
    first_cut = _n_limits_above(low, values)
    unsure = np.flatnonzero(values < high[first_cut])
    if unsure.size:
        pvalues = statistics.at((rows[unsure], cells[unsure] % width)).pvalues()
        first_cut[unsure] = np.searchsorted(cuts, pvalues)

    # Each row has one more bin, for those that turned out to reach no cut.
    n_bins = len(cuts) + 1
    counts = np.bincount(rows * n_bins + first_cut, minlength=height * n_bins)
    return counts.reshape(height, n_bins)[:, :-1]


def _n_limits_above(falling: Array, values: Array) -> Array:
    """Count the falling limits above each value, none of which is below the last limit.

    This is a bisection of all the values at once. Unlike `np.searchsorted`, it has no branches for
    the processor to mispredict.
    """
    n_steps = (len(falling) - 1).bit_length()
    padded = np.append(falling, np.full(2**n_steps, -np.inf))
    count = np.zeros(len(values), np.intp)
    for power in reversed(range(n_steps)):
        step = 2**power
        # Whether the next `step` limits are all above the value, as the last of them tells.
        are_above = padded[step - 1 :].take(count) > values
        count += step * are_above
    return count
