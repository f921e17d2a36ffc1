"""Are the null p-values uniform?"""

import numpy as np
from scipy import special

from skmultitest._family import Family
from skmultitest._family.questions import Count, Question
from skmultitest._family.repeats import Frequent, Occurrences
from skmultitest._rules.filtering import SURPRISE

# A tied group is large if it holds one test in this many.
_FREQUENT = Frequent(one_in=200)
_TIED_SHARE = 0.1
_EDGES = (0.9, 0.99)


def questions(gamma: float) -> list[Question]:
    return [_FREQUENT, Occurrences((gamma,)), *map(Count, (0.5, *_EDGES))]


def ties(family: Family, gamma: float, is_dependent: bool) -> str | None:
    m = family.m.item()
    n_at_gamma = family.ask(Occurrences((gamma,)))[0].item()
    if (share := _n_in_large_groups(family) / m) > _TIED_SHARE:
        found = f"{share:.0%} of the p-values are in large tied groups."
    # Half of what was rounded to gamma lay above it. Hold that against the noise in S.
    elif n_at_gamma > max(5, np.sqrt(m * gamma) / 2):
        found = f"{n_at_gamma:,} p-values are exactly {gamma:g}."
    else:
        return None
    advice = (
        "The tests look dependent too, so use method='correlated', method='permutation' or "
        "method='simes'."
        if is_dependent
        else "If the tests are discrete and independent, use method='exact', which holds for "
        "those. If they are correlated, as SNPs in linkage are, use method='correlated'."
    )
    return (
        f"{found} {advice} If the p-values were rounded, some look significant that are not, which "
        "inflates the bound: use the unrounded ones, or add half a unit of the last digit, up to 1."
    )


def _n_in_large_groups(family: Family) -> int:
    """Count the tests in large tied groups. Zeros come from underflow, which does no harm."""
    [candidates] = family.ask(_FREQUENT)
    least = max(3, family.m.item() / _FREQUENT.one_in)
    if family.n_listed <= _FREQUENT.one_in:
        sizes = candidates.counts  # none was thinned out
    elif len(candidates.values):
        [sizes] = family.ask(Occurrences(tuple(candidates.values)))
    else:
        return 0
    return int(sizes[sizes >= least].sum())


def pile_up(family: Family, is_dependent: bool) -> str | None:
    n_upper, *n_tops = ((family.n_listed - family.count(cut)).item() for cut in (0.5, *_EDGES))
    for edge, n_top in zip(_EDGES, n_tops, strict=True):
        chance = 2 * (1 - edge)
        if n_top > 1.25 * chance * n_upper and special.bdtrc(n_top - 1, n_upper, chance) < SURPRISE:
            advice = (
                "The tests look dependent too: use a method that allows for that, and not "
                "Dalmasso's pi0."
                if is_dependent
                else "Use method='exact', which allows for that if the tests are independent, and "
                "not Dalmasso's pi0."
            )
            return (
                f"{n_top:,} p-values are above {edge}, where about {chance * n_upper:,.0f} are "
                "expected, so the null p-values are not uniform (discrete or one-sided tests, or "
                f"a wrong model). {advice}"
            )
    return None
