"""What every family answers, wherever its p-values live."""

from bisect import bisect_left
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from skmultitest._family.convert import check_shape
from skmultitest._family.extremes import Largest
from skmultitest._family.narrowing import Cells, Found, Search
from skmultitest._family.questions import (
    Checksum,
    Constant,
    Count,
    PassResult,
    Question,
    Step,
    Sums,
    SumsBelow,
)
from skmultitest._family.validation import Validity
from skmultitest._shared.params import check_count
from skmultitest._shared.types import Array, Elementwise, PerFamily, any_of

if TYPE_CHECKING:
    from skmultitest._family.memory import MemoryFamily

# Whether a p-value passes at a rank. It must stay true as p falls, and as the rank rises.
Passes = Callable[[Any, Any], Any]
# About how many p-values a rule keeps of a family. It is tried on a sample, for speed alone.
Estimate = Callable[["Family"], PerFamily]

_LADDER = [2.0 ** (step / 4) for step in range(-255, 1)]


class Decision(NamedTuple):
    """The largest rejected p-value (-inf if none), and the number at or below it."""

    threshold: PerFamily
    n_rejected: PerFamily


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
        self.n_tests = None if n_tests is None else check_count("n_tests", n_tests)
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
                f"n_tests={self.n_tests} is below the {n_listed.max()} p-values listed. Give the "
                "number of all the tests that were made, or leave n_tests out."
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
    def notes(self) -> list[str]:
        if not self.batch or self.n_listed.all():
            return []
        empty = np.flatnonzero(self.n_listed == 0)
        others = f", and of {len(empty) - 1:,} more," if len(empty) > 1 else ""
        return [
            f"All the p-values of column {empty[0]}{others} are missing, so nothing is rejected "
            "there."
        ]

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

    def keep_smallest(self, n: PerFamily, ceiling: float) -> Decision:
        """Reject the n smallest p-values, less a tied group that n would split.

        All n are known to lie at or below the ceiling.
        """

        def find(search: Search, own: Callable[[Any], Any]) -> Found | None:
            return self._find_cut(search, int(own(n)), ceiling) if own(n) else None

        return self._each_column(find)

    def _find_cut(self, search: Search, n: int, ceiling: float) -> Found | None:
        return search.find(lambda cells: ends_by_rank(cells, n), ceiling, largest=True)

    def through_last_pass(self, passes: Passes) -> Decision:
        """Reject up to the largest p-value that passes at its rank."""
        ceiling = self._ceiling(passes)

        def find(search: Search, own: Callable[[Any], Any]) -> Found | None:
            def test(cells: Cells) -> tuple[Array, Array]:
                rank = self.along(cells.through)
                low, high = self.along(cells.low), self.along(cells.high)
                return own(passes(low, rank)), own(passes(high, rank))

            return search.find(test, ceiling, largest=True)

        return self._each_column(find)

    def before_first_failure(self, passes: Passes) -> Decision:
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

    def _each_column(
        self, find: Callable[[Search, Callable[[Any], Any]], Found | None]
    ) -> Decision:
        """Search each column; `own` picks that column's part of a per-family array."""
        threshold, n_rejected = np.full(self.batch, -np.inf), np.zeros(self.batch, dtype=np.int64)
        for index in np.ndindex(self.batch):
            search = Search(self.ask, self.dtype, index[0] if index else None, self._gather_limit)
            found = find(search, lambda x, index=index: np.asarray(x)[..., *index])  # type: ignore[misc]
            if found is not None:
                threshold[index], n_rejected[index] = found.value, found.through
        return Decision(threshold, n_rejected)

    def _comparable(self, threshold: PerFamily) -> Array:
        """Return a threshold in the data's precision; one of 1 takes in 1 + 2**-52 as well."""
        return np.asarray(threshold + (threshold >= 1), dtype=self.dtype)


def ends_by_rank(cells: Cells, n: int) -> tuple[Array, Array]:
    """Test cells for a p-value whose tied group ends at or before rank n."""
    must = cells.through <= n
    return must | ((cells.before < n) & (cells.low < cells.high)), must


def _counting(cut: Any) -> Question:
    return SumsBelow(tuple(cut.flat)) if isinstance(cut, np.ndarray) else Count(float(cut))
