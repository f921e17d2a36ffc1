"""What every family answers, wherever its p-values live, and what one in memory adds."""

from bisect import bisect_left
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property, partial
from typing import Any

import numpy as np

from skmultitest._family.order import (
    Cells,
    Cutoff,
    Found,
    Search,
    Sieve,
    Values,
    ends_by_rank,
    holds_rank,
    rank_margin,
    sort_with_order,
)
from skmultitest._family.questions import (
    Checksum,
    Constant,
    Count,
    Largest,
    PassResult,
    Question,
    Step,
    Sums,
    SumsBelow,
    answer_in_one_pass,
    row_blocks,
)
from skmultitest._family.values import Validity, bits, check_shape, count_true
from skmultitest._shared.params import check_count
from skmultitest._shared.types import Array, Elementwise, PerFamily, any_of
from skmultitest._shared.warnings import Note, option

# Whether a p-value passes at a rank. It must stay true as p falls, and as the rank rises.
Passes = Callable[[Any, Any], Any]
# About how many p-values a rule keeps of a family. It is tried on a sample, for speed alone.
Estimate = Callable[["Family"], PerFamily]

_LADDER = [2.0 ** (step / 4) for step in range(-255, 1)]


class Family:
    """One family of p-values, or one in each column.

    Answers have the shape `batch`: () for one family, (k,) for k columns. The first pass over
    the data validates it. Answers are remembered, so asking twice costs nothing.
    """

    # The most p-values that a search may gather in one place.
    _gather_limit = 2**16

    def __init__(self, shape: tuple[Any, ...], dtype: np.dtype, n_tests: Any, fitting: bool):
        check_shape(shape, fitting)
        self.shape = shape
        self.batch: tuple[int, ...] = shape[1:]
        self.dtype = dtype
        self.n_tests = None if n_tests is None else check_count(option("n_tests"), n_tests)
        self._fitting = fitting
        self._validity: Validity | None = None
        self._answers: dict[Question, Any] = {}
        self._planned: list[Question] = [] if n_tests is None else [Checksum(), Largest()]

    # What a kind of storage supplies

    def _make_pass(self, questions: Sequence[Question], validate: bool) -> PassResult:
        raise NotImplementedError

    def mask(self, threshold: PerFamily) -> Any:
        """Return p <= threshold in the input's shape and order."""
        raise NotImplementedError

    def mapped(self, function: Elementwise) -> Any:
        """Return function(p), where p lives. It keeps the precision, and takes blocks of rows."""
        raise NotImplementedError

    def in_memory(self, user: str) -> "MemoryFamily":
        """Return this family to a `user` that needs all its values, or refuse."""
        raise NotImplementedError

    # Passes

    def ask(self, *questions: Question) -> list[Any]:
        """Answer these questions, and the planned ones, in at most one pass."""
        if self._validity is None or any(q not in self._answers for q in questions):
            fresh = [
                q for q in dict.fromkeys([*questions, *self._planned]) if q not in self._answers
            ]
            validity, answers = self._make_pass(
                fresh, self._validity is None or self._validity.overshoots
            )
            if self._validity is None:
                self._accept(validity)
            self._answers.update(zip(fresh, answers, strict=True))
            self._planned.clear()
        return [self._answers[question] for question in questions]

    def _accept(self, validity: Validity) -> None:
        validity.raise_if_invalid()
        check_shape((validity.n_rows, *self.batch), self._fitting)
        n_listed = np.int64(validity.n_rows) - validity.n_missing
        if self.batch:
            n_listed = np.full(self.batch, n_listed)
        if self._fitting and not any_of(n_listed > 0):
            raise ValueError("All the p-values are missing: there is nothing to test.")
        if self.n_tests is not None and self.n_tests < n_listed.max():
            raise ValueError(
                f"{option('n_tests', self.n_tests)} is below the {n_listed.max()} p-values listed. "
                f"Give the number of all the tests that were made, or leave {option('n_tests')} "
                "out."
            )
        self._validity, self._n_listed = validity, n_listed

    def validate(self) -> Validity:
        if self._validity is None:
            self.ask()
        assert self._validity is not None
        return self._validity

    def plan_count(self, cut: Any) -> None:
        """Announce a `count`, so that it shares the next pass."""
        self._planned.append(_counting(cut))

    def plan_mean_below(self, h: Elementwise, cut: Any) -> None:
        """Announce a `mean_below`, so that it shares the next pass."""
        if not isinstance(h, Constant | Step):
            self._planned.append(SumsBelow(tuple(np.ravel(cut)), h))

    def plan_cut(self, ceiling: float, estimate: Estimate | None = None) -> None:
        """Announce a `keep_smallest` under this ceiling, so that it may share the next pass."""

    def _tried(self, estimate: Estimate, ceiling: float) -> tuple[int, float]:
        """Return how many p-values a rule keeps of this sample, and the variance of that."""
        n = int(estimate(self))
        # The rule leaves out what it takes for nulls, so their number sets the sample's error.
        return n, max(self.count(ceiling) - n, 0) * (1 + 2 * ceiling)

    # Sizes

    @property
    def n_missing(self) -> PerFamily:
        return self.validate().n_rows - self._n_listed

    @property
    def n_listed(self) -> PerFamily:
        self.validate()
        return self._n_listed

    @property
    def n_made(self) -> PerFamily:
        """The number of tests. Those that are not listed count as not significant."""
        return self.n_listed if self.n_tests is None else np.maximum(self.n_listed, self.n_tests)

    @cached_property
    def m(self) -> PerFamily:
        """The same for rules, to which a column without tests looks like one unlisted test."""
        return np.maximum(self.n_made, 1)

    @property
    def notes(self) -> list[Note]:
        if not self.batch or self.n_listed.all():
            return []
        empty = np.flatnonzero(self.n_listed == 0)
        others = f", and of {len(empty) - 1:,} more," if len(empty) > 1 else ""
        missing = f"All the p-values of column {empty[0]}{others} are missing"
        return [Note("no_tests", f"{missing}, so nothing is rejected there.")]

    @property
    def is_partial(self) -> PerFamily:
        """Whether only the smallest p-values are listed."""
        return self.m > self._n_listed

    def for_each(self, value: PerFamily) -> PerFamily:
        """Return a float for each family, from one for all or for each."""
        return value + np.zeros(self.batch) if self.batch else np.float64(value)

    def checksum(self) -> PerFamily:
        """Return a number by which to recognise these p-values, in any order."""
        return self.ask(Checksum())[0]

    def require_single(self, user: str) -> None:
        if self.batch not in ((), (1,)):
            raise ValueError(
                f"{user} takes one family of p-values, but got {self.batch[0]} columns. "
                "Pass one column at a time."
            )

    def along(self, vector: Array) -> Array:
        """Shape a vector of ranks or cuts to broadcast against answers, on a leading axis."""
        return vector.reshape(-1, *(1 for _ in self.batch))

    # Counts and means. A cut is a float, or a rising grid shaped by `along`.

    def count(self, cut: Any) -> PerFamily:
        """Return #{p <= cut}."""
        question = _counting(cut)
        answer = self._answers.get(question)
        return self.ask(question)[0] if answer is None else answer

    def means(self, h: Elementwise) -> tuple[PerFamily, PerFamily]:
        """Return the means of h(p) and of its square."""
        if isinstance(h, Constant):
            return np.full(self.batch, h.value), np.full(self.batch, h.value**2)
        if isinstance(h, Step):
            mean = (-self.count(h.at) + self.n_listed) / (self.m * (1 - h.at))
            return mean, mean / (1 - h.at)
        total, total_square = self.ask(Sums(h))[0]
        return total / self.m, total_square / self.m

    def mean_below(self, h: Elementwise, cut: Any) -> PerFamily:
        """Return the mean of h(p) 1{p <= cut}."""
        if isinstance(h, Constant):
            return h.value * self.count(cut) / self.m
        if isinstance(h, Step):
            return np.maximum(self.count(cut) - self.count(h.at), 0) / (self.m * (1 - h.at))
        [sums] = self.ask(SumsBelow(tuple(np.ravel(cut)), h))
        return (sums if np.ndim(cut) else sums[0]) / self.m

    # Order statistics. Equal p-values always share one fate.

    def at_ranks(self, ranks: Array) -> Array:
        """Return the p-values at ranks of shape (n, *batch), from 1; NaN beyond a family's last."""
        values = np.full(ranks.shape, np.nan)
        for row, *column in np.ndindex(ranks.shape):
            holds = partial(holds_rank, ranks[row, *column])
            if cell := self._search(column).find(holds, 1.0, largest=False):
                values[row, *column] = cell.value
        return values

    def keep_smallest(self, n: PerFamily, ceiling: float) -> Cutoff:
        """Reject the n smallest p-values, less a tied group that n would split.

        All n are known to lie at or below the ceiling.
        """

        def find(search: Search, own: Callable[[Any], Any]) -> Found | None:
            return self._find_cut(search, int(own(n)), ceiling) if own(n) else None

        return self._each_column(find)

    def _find_cut(self, search: Search, n: int, ceiling: float) -> Found | None:
        """Try the narrow ranges that samples suggest first. Ranks are exact, so a miss shows."""
        test = partial(ends_by_rank, n)
        for guess in self._guesses(n, ceiling):
            if (gathered := self.ask(guess)[0]) is None:
                continue
            cells = Values.cells(gathered)
            if cells.through.size and cells.through[-1] >= n:
                found = search.among(cells, test, largest=True)
                if found is not None or cells.before[0] == 0:
                    return found
        return search.find(test, ceiling, largest=True)

    def _guesses(self, n: int, ceiling: float) -> Iterator[Values]:
        """Yield ranges that are likely to hold the p-value of rank n."""
        return iter(())

    def through_last_pass(self, passes: Passes) -> Cutoff:
        """Reject up to the largest p-value that passes at its rank."""
        ceiling = self._ceiling(passes)

        def find(search: Search, own: Callable[[Any], Any]) -> Found | None:
            def test(cells: Cells) -> tuple[Array, Array]:
                rank = self.along(cells.through)
                low, high = self.along(cells.low), self.along(cells.high)
                return own(passes(low, rank)), own(passes(high, rank))

            return search.find(test, ceiling, largest=True)

        return self._each_column(find)

    def before_first_failure(self, passes: Passes) -> Cutoff:
        """Reject up to, but not including, the smallest p-value that fails at its rank."""
        ceiling = self._ceiling(passes)
        self.plan_count(ceiling)

        def find(search: Search, own: Callable[[Any], Any]) -> Found | None:
            def test(cells: Cells) -> tuple[Array, Array]:
                rank = self.along(cells.before + 1)
                low, high = self.along(cells.low), self.along(cells.high)
                return ~own(passes(high, rank)), ~own(passes(low, rank))

            failure = search.find(test, ceiling, largest=False)
            n = int(own(self.count(ceiling))) if failure is None else failure.before
            return self._find_cut(search, n, ceiling) if n else None

        return self._each_column(find)

    def _ceiling(self, passes: Passes) -> float:
        """Return a p-value above which none can pass at any rank."""
        last = np.maximum(self.n_listed, 1)
        step = bisect_left(_LADDER, True, key=lambda p: not np.any(passes(p, last)))
        return _LADDER[min(step, len(_LADDER) - 1)]

    def _each_column(self, find: Callable[[Search, Callable[[Any], Any]], Found | None]) -> Cutoff:
        """Search each column; `own` picks that column's part of a per-family array."""
        threshold, n_rejected = np.full(self.batch, -np.inf), np.zeros(self.batch, dtype=np.int64)
        for index in np.ndindex(self.batch):
            found = find(self._search(index), lambda x, index=index: np.asarray(x)[..., *index])  # type: ignore[misc]
            if found is not None:
                threshold[index], n_rejected[index] = found.value, found.through
        return Cutoff(threshold, n_rejected)

    def _search(self, index: Sequence[int]) -> Search:
        return Search(self.ask, self.dtype, index[0] if index else None, self._gather_limit)

    def _comparable(self, threshold: PerFamily) -> Array:
        """Return a threshold in the data's precision; one of 1 takes in 1 + 2**-52 as well."""
        return np.asarray(threshold + (threshold >= 1), dtype=self.dtype)


def _counting(cut: Any) -> Question:
    return SumsBelow(tuple(cut.flat)) if isinstance(cut, np.ndarray) else Count(float(cut))


# Below this length it is quicker to partition a copy than to narrow.
_NARROW_FROM = 2**17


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

    def at_ranks(self, ranks: Array) -> Array:
        rows = self.smallest(int(ranks.max()))
        found = np.take_along_axis(rows, np.minimum(ranks, len(rows)) - 1, axis=0)
        return np.where(ranks <= self.n_listed, found, np.nan)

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
            n, variance = MemoryFamily(self._sample)._tried(estimate, ceiling)
        except ValueError:
            return  # the whole family will say what is wrong
        low, high = self._bracket(n, variance)
        self._sieve = Sieve(low, high, len(self._raw), self._gather_limit)
        self._planned.append(self._sieve)

    def keep_smallest(self, n: PerFamily, ceiling: float) -> Cutoff:
        sieve, self._sieve = self._sieve, None
        if sieve is not None and (found := sieve.keep_smallest(int(n), *self.ask(sieve))):
            decision, self._ready_masks[float(found[0].threshold)] = found
            return decision
        if self._narrows:
            return super().keep_smallest(n, ceiling)
        rows = self.smallest(int(n.max() if self.batch else n) + 1)
        first_left_out = np.fmin(_at_rank(rows, n + 1, np.nan), 2)  # 2 where none is left out
        return _decision(rows, count_true(rows < first_left_out))

    def _guesses(self, n: int, ceiling: float) -> Iterator[Values]:
        share = n / len(self._raw)
        rank = share * len(self._sample)
        low, high = self._bracket(rank, rank * (1 - share))
        yield Values(low, min(high, ceiling), None, self._gather_limit)

    @cached_property
    def _sample(self) -> Array:
        stride = int(len(self._raw) ** (1 / 3)) | 1
        return np.sort(self._raw[stride // 2 :: stride])

    def _bracket(self, expected: float, variance: float) -> tuple[float, float]:
        """Return a range around an uncertain rank of the sample, with a p-value to spare below."""
        sample, margin = self._sample, rank_margin(variance)
        below = np.searchsorted(sample, sample[max(int(expected - margin), 0)]) - 1
        above = int(expected + margin)
        low = min(sample[below], 1) if below >= 0 else 0
        return float(low), float(np.fmin(sample[above], 1)) if above < len(sample) else 1.0

    def through_last_pass(self, passes: Passes) -> Cutoff:
        if self._narrows:
            return super().through_last_pass(passes)
        rows = self.sorted_below(self._ceiling(passes))
        ranks = self.ranks(len(rows))
        return _decision(rows, (ranks * passes(rows, ranks)).max(axis=0, initial=0))

    def before_first_failure(self, passes: Passes) -> Cutoff:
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


def _decision(rows: Array, n_rejected: PerFamily) -> Cutoff:
    return Cutoff(_at_rank(rows, n_rejected, -np.inf), n_rejected)
