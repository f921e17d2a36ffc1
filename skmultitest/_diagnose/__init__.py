"""Checks of the assumptions behind the default rule."""

from dataclasses import dataclass
from typing import Any

from skmultitest._controllers.counting import notes_on_filtering, notes_on_gamma
from skmultitest._diagnose import dependence, matrices, uniformity
from skmultitest._family import Family, make_family
from skmultitest._rules.warning_signs import filtering_questions
from skmultitest._shared.params import check_fraction


@dataclass(frozen=True)
class Finding:
    """Something that speaks against an assumption."""

    name: str
    message: str

    def __str__(self) -> str:
        return self.message


def diagnose(
    p: Any,
    *,
    null_pvalues: Any = None,
    n_tests: int | None = None,
    gamma: float = 0.05,
    alpha: float = 0.05,
) -> list[Finding]:
    """Look for signs that the default NSE rule does not suit these p-values.

    Silence is no proof. In particular, correlation between tests that are not neighbours, as
    between genes, cannot be seen without permutations.

    Parameters
    ----------
    p : array-like of shape (m,)
        P-values, in the order of their table, with missing ones left in place. A Dask collection
        or a memmap is read once, and at most a few more times to confirm a suspicion.
    null_pvalues : array-like of shape (B, m), or an iterable of rows, optional
        The p-values under B permutations. With them, p must be in memory.
    n_tests : int, optional
        The true number of tests, if p lists only the smallest p-values.
    gamma, alpha : float, default=0.05
        Those of the bound that is to be checked.

    Returns
    -------
    list
        Empty for clean data. Each finding has a ``message``, which says what to use instead, and
        a ``name``: "few_tests", "filtered", "below_gamma", "symmetric", "zeros", "neighbours",
        "ties", "pile_up", "inflation" or "dependence".

    Examples
    --------
    >>> from skmultitest import diagnose
    >>> [finding.name for finding in diagnose([0.01, 0.4, 0.8])]
    ['few_tests']
    >>> [finding.name for finding in diagnose([1e-9, 1e-7, 1e-5], n_tests=5000)]
    ['below_gamma']
    """
    gamma, alpha = check_fraction("gamma", gamma), check_fraction("alpha", alpha)
    family = make_family(p, n_tests)
    family.require_single("diagnose")
    if null_pvalues is not None:
        family = family.in_memory("diagnose with null_pvalues")
    # Answers are remembered, so the checks share this one pass.
    family.ask(
        *filtering_questions(),
        *matrices.questions(),
        *dependence.questions(),
        *uniformity.questions(gamma),
    )
    symmetric, neighbours = matrices.symmetric(family), dependence.neighbours(family)
    permuted = None if null_pvalues is None else dependence.permuted(family, null_pvalues, gamma)
    is_dependent = bool(symmetric or neighbours or permuted) or dependence.hints_at_neighbours(
        family
    )
    messages = {
        "few_tests": _few_tests(family, is_dependent),
        "filtered": next(iter(notes_on_filtering(family)), None),
        "below_gamma": next(iter(notes_on_gamma(family, gamma)), None),
        "symmetric": symmetric,
        "zeros": matrices.zeros(family),
        "neighbours": neighbours,
        "ties": uniformity.ties(family, gamma, is_dependent),
        "pile_up": uniformity.pile_up(family, is_dependent),
        "inflation": uniformity.inflation(family, gamma, alpha),
        "dependence": permuted,
    }
    return [Finding(name, message) for name, message in messages.items() if message]


def _few_tests(family: Family, is_dependent: bool) -> str | None:
    if (m := family.m.item()) >= uniformity.FEW_TESTS:
        return None
    advice = (
        "Use method='simes', which holds for any number, and allows for positive dependence."
        if is_dependent
        else "Use method='exact', which holds for any number of independent tests."
    )
    return f"There are only {m} tests, and the default rule needs many. {advice}"
