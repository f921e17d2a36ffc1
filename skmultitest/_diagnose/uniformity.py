"""Are the null p-values uniform? Ties, a pile near 1 and a slight inflation speak against it."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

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

    def answer(self, block: Array) -> Frequencies:
        ordered = np.sort(np.compress(block.ravel() > 0, block))
        # A quick way for the usual block: without ties, thinning would leave nothing.
        if len(ordered) > self.one_in and (ordered[1:] != ordered[:-1]).all():
            return Frequencies(ordered[:0].copy(), np.zeros(0, dtype=np.int64))
        return self._thinned(*np.unique(ordered, return_counts=True))

    def merge(self, first: Frequencies, second: Frequencies) -> Frequencies:
        values, slot = np.unique(np.append(first.values, second.values), return_inverse=True)
        counts = np.bincount(slot, np.append(first.counts, second.counts))
        return self._thinned(values, counts.astype(np.int64))

    def _thinned(self, values: Array, counts: Array) -> Frequencies:
        """Keep at most `one_in` values, by lowering all the counts by that of the next."""
        if len(values) > self.one_in:
            counts = counts - np.sort(counts)[-self.one_in - 1]
        return Frequencies(values[counts > 0], counts[counts > 0])


@dataclass(frozen=True)
class Occurrences(Question):
    """How often each of some values occurs."""

    values: tuple[float, ...]

    def answer(self, block: Array) -> Array:
        values = np.array(self.values, dtype=block.dtype)
        if len(values) == 1:
            return np.array([np.count_nonzero(block == values[0])])
        ordered = np.sort(block, axis=None)
        return np.searchsorted(ordered, values, "right") - np.searchsorted(ordered, values)


# The checks

# The default rule holds in the limit, and is not trusted with fewer tests than this.
FEW_TESTS = 100
# A tied group is large if it holds one test in this many.
_FREQUENT = Frequent(one_in=200)
# Ties are a finding once large groups hold more than this share of the tests.
_TIED_SHARE = 0.1
# A pile near 1 is looked for above each of these.
_EDGES = (0.9, 0.99)
# A p-value above this is 1, but for rounding.
_NEARLY_ONE = 1 - 1e-6


def questions(gamma: float) -> list[Question]:
    """Return what the checks will ask of the family, so that one pass can answer it all."""
    controlled = map(_counts_before_control, (StoreyPi0().lam, gamma, *_tail(gamma)))
    counts = map(Count, (gamma, 0.5, *_EDGES, _NEARLY_ONE))
    return [_FREQUENT, Occurrences((gamma,)), *counts, *controlled]


def ties(family: Family, gamma: float) -> str | None:
    """Return a message if many p-values are tied, or many are exactly gamma."""
    m = family.m.item()
    n_at_gamma = family.ask(Occurrences((gamma,)))[0].item()
    share = _large_groups(family).sum() / m
    if share > _TIED_SHARE:
        found = f"{share:.0%} of the p-values are in large tied groups."
    # Half of what was rounded to gamma lay above it. That matters once it rivals the noise in
    # the number of significant tests, which is about sqrt(m * gamma).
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
    n_ones = _n_above(family, _NEARLY_ONE)
    return bool(3 * n_ones >= _large_groups(family).max(initial=1))


def pile_up(family: Family) -> str | None:
    """Return a message if the p-values above 0.5, which are nearly all null, crowd towards 1."""
    n_upper = _n_above(family, 0.5)
    for edge in _EDGES:
        n_top = _n_above(family, edge)
        # The chance that a uniform p-value above 0.5 lies above the edge too.
        chance = 2 * (1 - edge)
        is_large = n_top > 1.25 * chance * n_upper
        if is_large and special.bdtrc(n_top - 1, n_upper, chance) < SURPRISE:
            return (
                f"{n_top:,} p-values are above {edge}, where about {chance * n_upper:,.0f} are "
                "expected, so the null p-values are not uniform (discrete or one-sided tests, "
                "tests against a threshold such as limma's treat, or a wrong model)."
            )
    return None


def _n_above(family: Family, cut: float) -> int:
    return (family.n_listed - family.count(cut)).item()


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

# The inflations that are tried: 1, 1.001 and so on, up to 1.1.
_INFLATIONS = np.arange(1000, 1101) / 1000
# Effects that stand out at these fractions of gamma are too strong to come from inflation.
_TAIL = (0.1, 0.01, 0.001)
# If they make up more than this share of the bound, nothing is said.
_MOST_IN_TAIL = 0.25


def inflation(family: Family, gamma: float, alpha: float) -> str | None:
    """Return a message if a slight genomic control would take the default rule's bound to 0."""
    if family.m < FEW_TESTS:
        return None  # the default rule's bound does not hold there anyway
    controlled = _Controlled(family)
    pi0 = fit_pi0(StoreyPi0(), controlled)
    bound = nse.asymptotic(controlled, gamma, pi0.moments(gamma))
    # Nulls alone give a positive bound with chance alpha, and that needs no explaining.
    if bound.n_effects(SURPRISE)[0] == 0:
        return None
    # The bound at each inflation. The first is that of the p-values as they are.
    n_effects = bound.n_effects(alpha)
    if n_effects[0] == 0 or n_effects.all():
        return None
    first_zero = np.argmin(n_effects)
    n_strong = max(
        nse.asymptotic(controlled, cut, pi0.moments(cut)).n_effects(alpha)[first_zero]
        for cut in _tail(gamma)
    )
    if n_strong > _MOST_IN_TAIL * n_effects[0]:
        return None
    return (
        f"The default rule's bound of {n_effects[0]:,} falls to 0 if the null is inflated by "
        f"{_INFLATIONS[first_zero]:.3f}, as population structure, a batch or an approximate test "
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
        self.n_tests = family.n_tests
        self._family = family

    def _make_pass(self, questions: Sequence[Question], validate: bool) -> PassResult:
        return PassResult(Validity(self.shape[0]), list(map(self._answer, questions)))

    def _answer(self, question: Question) -> Array:
        assert isinstance(question, Count)
        [counts] = self._family.ask(_counts_before_control(question.cut))
        return counts.ravel()[::-1]  # back in the order of the inflations
