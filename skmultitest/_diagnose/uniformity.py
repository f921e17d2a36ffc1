"""Are the null p-values uniform? Ties, a pile near 1 and a slight inflation speak against it."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from skmultitest._family import Family
from skmultitest._family.questions import Count, PassResult, Question, SumsBelow
from skmultitest._family.values import Validity
from skmultitest._pi0 import fit_pi0
from skmultitest._pi0.means import StoreyPi0
from skmultitest._rules import nse
from skmultitest._rules.distribution import rescaled
from skmultitest._rules.warning_signs import SURPRISE
from skmultitest._shared.types import Array
from skmultitest._shared.warnings import python_only, spelled

# Questions about repeated values


class Frequencies(NamedTuple):
    """Distinct values, and a count for each."""

    values: Array
    counts: Array


@dataclass(frozen=True)
class Frequent(Question):
    """Candidates for the positive values that make up at least 1 / `one_in` of the family.

    This is the summary of Misra and Gries: no such value is missed, and no count is short by as
    much as that share. `Occurrences` gives the true counts.
    """

    one_in: int

    def answer(self, block: Array) -> Any:
        ordered = np.sort(np.compress(block.ravel() > 0, block))
        if len(ordered) > self.one_in and (ordered[1:] != ordered[:-1]).all():
            return Frequencies(ordered[:0].copy(), np.zeros(0, dtype=np.int64))
        return self._thinned(*np.unique(ordered, return_counts=True))

    def merge(self, first: Any, second: Any) -> Any:
        values, slot = np.unique(np.append(first.values, second.values), return_inverse=True)
        counts = np.bincount(slot, np.append(first.counts, second.counts))
        return self._thinned(values, counts.astype(np.int64))

    def _thinned(self, values: Array, counts: Array) -> Frequencies:
        if len(values) > self.one_in:
            counts = counts - np.sort(counts)[-self.one_in - 1]
        return Frequencies(values[counts > 0], counts[counts > 0])


@dataclass(frozen=True)
class Occurrences(Question):
    """How often each of some values occurs."""

    values: tuple[float, ...]

    def answer(self, block: Array) -> Any:
        values = np.array(self.values, dtype=block.dtype)
        if len(values) == 1:
            return np.array([np.count_nonzero(block == values[0])])
        ordered = np.sort(block, axis=None)
        return np.searchsorted(ordered, values, "right") - np.searchsorted(ordered, values)


# The checks

FEW_TESTS = 100
# A tied group is large if it holds one test in this many.
_FREQUENT = Frequent(one_in=200)
_TIED_SHARE = 0.1
_EDGES = (0.9, 0.99)
_NEARLY_ONE = 1 - 1e-6


def questions(gamma: float) -> list[Question]:
    controlled = map(_counts_before_control, (StoreyPi0().lam, gamma, *_tail(gamma)))
    counts = map(Count, (gamma, 0.5, *_EDGES, _NEARLY_ONE))
    return [_FREQUENT, Occurrences((gamma,)), *counts, *controlled]


def ties(family: Family, gamma: float) -> str | None:
    m = family.m.item()
    n_at_gamma = family.ask(Occurrences((gamma,)))[0].item()
    if (share := _large_groups(family).sum() / m) > _TIED_SHARE:
        found = f"{share:.0%} of the p-values are in large tied groups."
    # Half of what was rounded to gamma lay above it. Hold that against the noise in S.
    elif n_at_gamma > max(5, np.sqrt(m * gamma) / 2):
        found = f"{n_at_gamma:,} p-values are exactly {gamma:g}."
    else:
        return None
    permutation = python_only("SelectSignificant with method='permutation'")
    return (
        f"{found} If they were rounded, some look significant that are not: use the unrounded "
        "ones, or add half a unit of the last digit, up to 1. If they come from a t, F, rank or "
        "chi-squared test of rare or sparse features, many are too small, and no method that "
        f"takes only p-values holds: use {permutation}, and check it with audit."
    )


def has_many_ones(family: Family) -> bool:
    """Whether p = 1 is among the commonest values, as for Fisher's test or the sign test.

    An approximate test of rare features has its largest tied groups below 1.
    """
    n_ones = (family.n_listed - family.count(_NEARLY_ONE)).item()
    return bool(3 * n_ones >= _large_groups(family).max(initial=1))


def pile_up(family: Family) -> str | None:
    n_upper, *n_tops = ((family.n_listed - family.count(cut)).item() for cut in (0.5, *_EDGES))
    for edge, n_top in zip(_EDGES, n_tops, strict=True):
        chance = 2 * (1 - edge)
        if n_top > 1.25 * chance * n_upper and special.bdtrc(n_top - 1, n_upper, chance) < SURPRISE:
            return (
                f"{n_top:,} p-values are above {edge}, where about {chance * n_upper:,.0f} are "
                "expected, so the null p-values are not uniform (discrete or one-sided tests, "
                "tests against a threshold such as limma's treat, or a wrong model)."
            )
    return None


def _large_groups(family: Family) -> Array:
    """Return the sizes of the large tied groups. Zeros come from underflow, which does no harm."""
    [candidates] = family.ask(_FREQUENT)
    least = max(3, family.m.item() / _FREQUENT.one_in)
    if family.n_listed <= _FREQUENT.one_in:
        sizes = candidates.counts  # none was thinned out
    elif len(candidates.values):
        [sizes] = family.ask(Occurrences(tuple(candidates.values)))
    else:
        sizes = np.zeros(0)
    return sizes[sizes >= least]


# Would a slightly inflated null explain the bound?

_INFLATIONS = np.arange(1000, 1101) / 1000
# Effects that stand out at these fractions of gamma are too strong to come from inflation.
_TAIL = (0.1, 0.01, 0.001)
_MOST_IN_TAIL = 0.25


def inflation(family: Family, gamma: float, alpha: float) -> str | None:
    if family.m < FEW_TESTS:
        return None  # the default rule's bound does not hold there anyway
    controlled = _Controlled(family)
    pi0 = fit_pi0(StoreyPi0(), controlled)
    bound = nse.asymptotic(controlled, gamma, pi0.moments(gamma))
    # Nulls alone give a positive bound with chance alpha, and that needs no explaining.
    if bound.n_effects(SURPRISE)[0] == 0:
        return None
    n_effects = bound.n_effects(alpha)
    if n_effects[0] == 0 or n_effects.all():
        return None
    vanishes = np.argmin(n_effects)
    n_strong = max(
        nse.asymptotic(controlled, cut, pi0.moments(cut)).n_effects(alpha)[vanishes]
        for cut in _tail(gamma)
    )
    if n_strong > _MOST_IN_TAIL * n_effects[0]:
        return None
    return (
        f"The default rule's bound of {n_effects[0]:,} falls to 0 if the null is inflated by "
        f"{_INFLATIONS[vanishes]:.3f}, as population structure, a batch or an approximate test "
        "can make it. P-values cannot tell that from many weak effects. If you cannot rule it "
        f"out, correct them first with {spelled('GenomicControl', '--inflation')}."
    )


def _tail(gamma: float) -> list[float]:
    return [gamma * fraction for fraction in _TAIL]


@lru_cache(maxsize=64)
def _counts_before_control(cut: float) -> Question:
    """Ask for the p-values that each inflation would leave at or below the cut, largest first."""
    return SumsBelow(tuple(rescaled(cut, _INFLATIONS[::-1])))


class _Controlled(Family):
    """One family after genomic control, with a column for each inflation. It knows only counts."""

    def __init__(self, family: Family):
        shape = (family.n_listed.item(), len(_INFLATIONS))
        super().__init__(shape, family.dtype, None, fitting=False)
        self.n_tests, self._family = family.n_tests, family

    def _make_pass(self, questions: Sequence[Question], validate: bool) -> PassResult:
        return PassResult(Validity(self.shape[0]), list(map(self._answer, questions)))

    def _answer(self, question: Question) -> Any:
        assert isinstance(question, Count)
        return self._family.ask(_counts_before_control(question.cut))[0].ravel()[::-1]
