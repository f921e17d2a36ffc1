"""A family held in a NumPy array."""

from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from skmultitest._family.base import Decision, Estimate, Family, Passes, ends_by_rank
from skmultitest._family.narrowing import Found, Search, Values
from skmultitest._family.questions import PassResult, Question, answer_in_one_pass, row_blocks
from skmultitest._family.sieve import Sieve
from skmultitest._family.sorting import sort_with_order
from skmultitest._family.validation import bits, count_true
from skmultitest._shared.types import Array, Elementwise, PerFamily

# Below this length it is quicker to partition a copy than to narrow.
_NARROW_FROM = 2**17
_BRACKET_DEVIATIONS = 3.5


class MemoryFamily(Family):
    """Adds what needs the values at hand: the sorted smallest ones, and the full order."""

    def __init__(
        self,
        values: Array,
        n_tests: Any = None,
        fitting: bool = True,
        labels: Any = None,
        axis_labels: Sequence[Any] = (),
    ):
        super().__init__(values.shape, values.dtype, n_tests, fitting)
        self._raw = values
        # The index of the rows, if they came in a Series or a DataFrame.
        self.labels = labels
        # The labels along each axis in any container, which a side input must not contradict.
        self.axis_labels = axis_labels
        self._narrows = values.ndim == 1 and len(values) >= _NARROW_FROM
        self._gather_limit = max(Family._gather_limit, len(values) // 32)
        self._sieve: Sieve | None = None
        self._ready_masks: dict[float, Array] = {}

    def _make_pass(self, questions: Sequence[Question], validate: bool) -> PassResult:
        return answer_in_one_pass(questions, validate, self._raw)

    def in_memory(self, user: str) -> "MemoryFamily":
        return self

    @property
    def values(self) -> Array:
        """The validated p-values in the input's order, missing ones as NaN."""
        return self._capped if self.validate().overshoots else self._raw

    @cached_property
    def _capped(self) -> Array:
        return np.minimum(self._raw, 1)

    def columns(self) -> Iterator[tuple[tuple[int, ...], Array]]:
        """Yield each family's index into per-family arrays, and its p-values, if it has any."""
        for index in np.ndindex(self.batch):
            if self.n_listed[index]:
                column = self.values[:, *index]
                yield index, column[~np.isnan(column)]

    def mapped(self, function: Elementwise) -> Array:
        return np.concatenate([function(self.values[rows]) for rows in row_blocks(self.shape)])

    def mask(self, threshold: PerFamily) -> Array:
        self.validate()
        if self._ready_masks and float(threshold) in self._ready_masks:
            return self._ready_masks.pop(float(threshold))
        return self._raw <= self._comparable(threshold)

    def ranks(self, n: int) -> Array:
        """Return 1 ... n, shaped to go with n sorted rows."""
        return self.along(np.arange(1, n + 1))

    def tied_ranks(self, ordered: Array) -> Array:
        """Return the ranks of sorted rows, equal p-values taking their highest."""
        ends_group = np.ones(ordered.shape, dtype=bool)
        ends_group[:-1] = ordered[1:] != ordered[:-1]
        ranks = np.where(ends_group, self.ranks(len(ordered)), len(ordered))
        return np.minimum.accumulate(ranks[::-1], axis=0)[::-1]

    def ranks_to_reject(self, ordered: Array) -> Array:
        """Return the count that a bound must reach to reject each of the sorted rows."""
        return np.where(ordered == 0, 1, self.tied_ranks(ordered))

    def smallest(self, n: int) -> Array:
        """Return the n smallest p-values in order; NaN fills up a family that has fewer."""
        if n >= len(self.values):
            return np.sort(self.values, axis=0)
        # Integers are quicker to select than floats. Without signs they have the same order.
        values = np.abs(self.values, order="F")
        bits(values).partition(n, axis=0)
        bits(values)[:n].sort(axis=0)
        return values[:n]

    def sorted_below(self, cut: float) -> Array:
        """Return the p-values <= cut in order; NaN fills up a family that has fewer."""
        if not self.batch:
            return np.sort(np.compress(self.values <= cut, self.values))
        rows = self.smallest(int(self.count(cut).max()))
        return np.where(rows <= cut, rows, np.nan)

    def count_each(self, cut: PerFamily) -> PerFamily:
        """Return #{p <= cut}, where each family has its own cut."""
        return count_true(self.mask(cut))

    def map_sorted(self, function: Callable[[Array], Array]) -> Array:
        """Apply a function to the sorted p-values, and return its result in the input's order."""
        ordered, order = sort_with_order(self.values)
        result = np.empty(ordered.shape, dtype=self.dtype)
        if self.batch:
            np.put_along_axis(result, order, function(ordered), axis=0)
        else:
            result[order] = function(ordered)
        if self.n_missing.any():
            result[np.isnan(self.values)] = np.nan
        return result

    def by_rank(self, function: Callable[[Array, Array], Array], ordered: Array) -> Array:
        """Evaluate function(p, rank) on sorted rows, in blocks that keep its work in the cache."""
        result = np.empty_like(ordered)
        for rows in row_blocks(ordered.shape):
            block = ordered[rows]
            result[rows] = function(block, rows.start + self.ranks(len(block)))
        return result

    def plan_cut(self, ceiling: float, estimate: Estimate | None = None) -> None:
        if estimate is None or not self._narrows or self.n_tests is not None:
            return
        try:
            n = int(estimate(sample := MemoryFamily(self._sample)))
        except ValueError:
            return  # the whole family will say what is wrong
        # The rule leaves out what it takes for nulls, so their number sets the sample's error.
        variance = max(sample.count(ceiling) - n, 0) * (1 + 2 * ceiling)
        low, high = self._bracket(n, variance)
        self._sieve = Sieve(low, high, len(self._raw), self._gather_limit)
        self._planned.append(self._sieve)

    def keep_smallest(self, n: PerFamily, ceiling: float) -> Decision:
        sieve, self._sieve = self._sieve, None
        if sieve is not None and (found := sieve.keep_smallest(int(n), *self.ask(sieve))):
            decision, self._ready_masks[float(found[0].threshold)] = found
            return decision
        if self._narrows:
            return super().keep_smallest(n, ceiling)
        rows = self.smallest(int(n.max() if self.batch else n) + 1)
        first_left_out = np.fmin(_at_rank(rows, n + 1, np.nan), 2)  # 2 where none is left out
        return _decision(rows, count_true(rows < first_left_out))

    def _find_cut(self, search: Search, n: int, ceiling: float) -> Found | None:
        """Try a narrow range that a sample suggests; ranks are exact, so a miss shows."""
        share = n / len(self._raw)
        rank = share * len(self._sample)
        low, high = self._bracket(rank, rank * (1 - share))
        [gathered] = self.ask(Values(low, min(high, ceiling), None, self._gather_limit))
        if gathered is not None:
            cells = Values.cells(gathered)
            if cells.through.size and cells.through[-1] >= n:
                found = search.among(cells, lambda cells: ends_by_rank(cells, n), largest=True)
                if found is not None or cells.before[0] == 0:
                    return found
        return super()._find_cut(search, n, ceiling)

    @cached_property
    def _sample(self) -> Array:
        stride = int(len(self._raw) ** (1 / 3)) | 1
        return np.sort(self._raw[stride // 2 :: stride])

    def _bracket(self, expected: float, variance: float) -> tuple[float, float]:
        """Return a range around an uncertain rank of the sample, with a p-value to spare below."""
        sample, margin = self._sample, _BRACKET_DEVIATIONS * np.sqrt(variance) + 2
        below = np.searchsorted(sample, sample[max(int(expected - margin), 0)]) - 1
        above = int(expected + margin)
        low = min(sample[below], 1) if below >= 0 else 0
        return float(low), float(np.fmin(sample[above], 1)) if above < len(sample) else 1.0

    def through_last_pass(self, passes: Passes) -> Decision:
        if self._narrows:
            return super().through_last_pass(passes)
        rows = self.sorted_below(self._ceiling(passes))
        ranks = self.ranks(len(rows))
        return _decision(rows, (ranks * passes(rows, ranks)).max(axis=0, initial=0))

    def before_first_failure(self, passes: Passes) -> Decision:
        if self._narrows:
            return super().before_first_failure(passes)
        rows = self.sorted_below(self._ceiling(passes))
        passed_so_far = np.logical_and.accumulate(passes(rows, self.ranks(len(rows))), axis=0)
        return _decision(rows, count_true(passed_so_far))


def _at_rank(rows: Array, rank: PerFamily, default: float) -> PerFamily:
    """Return each family's sorted p-value of the given rank, or the default if there is none."""
    if rows.ndim == 1:
        return rows[rank - 1] if 0 < rank <= len(rows) else default
    found = np.full(rank.shape, default, dtype=rows.dtype)
    [columns] = np.nonzero((rank > 0) & (rank <= len(rows)))
    found[columns] = rows[rank[columns] - 1, columns]
    return found


def _decision(rows: Array, n_rejected: PerFamily) -> Decision:
    return Decision(_at_rank(rows, n_rejected, -np.inf), n_rejected)
