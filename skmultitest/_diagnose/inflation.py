"""Would a slightly inflated null explain the bound?"""

from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import numpy as np

from skmultitest._diagnose.completeness import FEW_TESTS
from skmultitest._family import Family
from skmultitest._family.questions import Count, PassResult, Question, SumsBelow
from skmultitest._family.validation import Validity
from skmultitest._pi0.means import StoreyPi0
from skmultitest._pi0.resolve import fit_pi0
from skmultitest._rules import nse
from skmultitest._rules.filtering import SURPRISE
from skmultitest._rules.inflation import rescaled

_INFLATIONS = np.arange(1000, 1101) / 1000
# Effects that stand out at these fractions of gamma are too strong to come from inflation.
_TAIL = (0.1, 0.01, 0.001)
_MOST_IN_TAIL = 0.25


def questions(gamma: float) -> list[Question]:
    return [_counts_before_control(cut) for cut in (StoreyPi0().lam, gamma, *_tail(gamma))]


def explains_bound(family: Family, gamma: float, alpha: float) -> str | None:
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
        "out, correct them first with GenomicControl."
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
