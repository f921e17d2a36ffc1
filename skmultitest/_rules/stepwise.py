"""The step-up and step-down mechanisms."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from skmultitest._family import Decision, Family, MemoryFamily
from skmultitest._rules.rounding import passes_at, snap_adjusted
from skmultitest._shared.types import Array


@dataclass(frozen=True)
class Stepwise:
    """A procedure is its critical values, solved for alpha.

    `level(p, i)` is the least alpha at which p is at most the critical value of rank i. It must
    not fall as p rises, nor rise as i does.
    """

    level: Callable[[Any, Any], Any]

    def decide(self, family: Family, alpha: float) -> Decision:
        raise NotImplementedError

    def _make_monotone(self, levels: Array) -> None:
        raise NotImplementedError

    def adjust(self, family: MemoryFamily) -> Array:
        return family.map_sorted(partial(self.adjust_sorted, family))

    def adjust_sorted(self, family: MemoryFamily, ordered: Array) -> Array:
        levels = family.by_rank(partial(self._level, family.dtype), ordered)
        self._make_monotone(levels)
        return np.minimum(levels, 1, out=levels)

    def _level(self, dtype: np.dtype, p: Any, i: Any) -> Array:
        p = np.asarray(p, dtype=np.float64)
        return snap_adjusted(self.level(p, i), p, dtype)

    def _passes(self, family: Family, alpha: float) -> Callable[[Any, Any], Array]:
        return lambda p, i: passes_at(self._level(family.dtype, p, i), alpha)


class StepUp(Stepwise):
    """Reject up to the last p-value that is at most its critical value."""

    def decide(self, family: Family, alpha: float) -> Decision:
        return family.through_last_pass(self._passes(family, alpha))

    def _make_monotone(self, levels: Array) -> None:
        np.fmin.accumulate(levels[::-1], axis=0, out=levels[::-1])


class StepDown(Stepwise):
    """Reject until the first p-value that exceeds its critical value."""

    def decide(self, family: Family, alpha: float) -> Decision:
        return family.before_first_failure(self._passes(family, alpha))

    def _make_monotone(self, levels: Array) -> None:
        np.fmax.accumulate(levels, axis=0, out=levels)
