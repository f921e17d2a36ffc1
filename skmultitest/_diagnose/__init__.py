"""Checks of the assumptions behind the default rule."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from skmultitest._family import MemoryFamily, single_family
from skmultitest._family.permutations import null_counts
from skmultitest._rules.filtering import SURPRISE, looks_filtered
from skmultitest._shared.types import Array

_FEW_TESTS = 100
_GAMMA = 0.05


@dataclass(frozen=True)
class Finding:
    """Something that speaks against an assumption."""

    name: str
    message: str

    def __str__(self) -> str:
        return self.message


def diagnose(p: Any, *, null_pvalues: Any = None) -> list[Finding]:
    """Look for signs that the default NSE rule does not suit these p-values.

    Silence is no proof. In particular, dependence cannot be seen without permutations.

    Parameters
    ----------
    p : array-like of shape (m,)
        P-values.
    null_pvalues : array-like of shape (B, m), or an iterable of rows, optional
        The p-values under B permutations.

    Returns
    -------
    list
        Empty for clean data. Each finding has a ``message``, which says what to use instead, and
        a ``name``: "few_tests", "filtered", "ties", "pile_up" or "dependence".

    Examples
    --------
    >>> from skmultitest import diagnose
    >>> [finding.name for finding in diagnose([0.01, 0.4, 0.8])]
    ['few_tests']
    """
    values = single_family(p, "diagnose")
    tested = values[~np.isnan(values)]
    messages = {
        "few_tests": _few_tests(tested),
        "filtered": _filtered(tested),
        "ties": _ties(tested),
        "pile_up": _pile_up(tested),
        "dependence": None if null_pvalues is None else _dependence(values, null_pvalues),
    }
    return [Finding(name, message) for name, message in messages.items() if message]


def _few_tests(p: Array) -> str | None:
    if len(p) >= _FEW_TESTS:
        return None
    return (
        f"There are only {len(p)} tests, and the default rule needs many. "
        "Use method='exact', which holds for any number."
    )


def _filtered(p: Array) -> str | None:
    if not looks_filtered(p):
        return None
    return (
        f"No p-value is above {p.max():.3g}, so the list looks filtered, and then no method's "
        "guarantee holds. Use the complete list, or pass n_tests, the number of all tests made."
    )


def _ties(p: Array) -> str | None:
    # Zeros come from underflow, which does no harm.
    _, sizes = np.unique(p[p > 0], return_counts=True)
    share = sizes[sizes >= max(3, len(p) / 200)].sum() / len(p)
    # Half of what was rounded to gamma lay above it. Hold that against the noise in S.
    n_at_gamma = np.count_nonzero(p == _GAMMA)
    if share > 0.1:
        found = f"{share:.0%} of the p-values are in large tied groups."
    elif n_at_gamma > max(5, np.sqrt(len(p) * _GAMMA) / 2):
        found = f"{n_at_gamma:,} p-values are exactly {_GAMMA}."
    else:
        return None
    return (
        f"{found} If the tests are discrete, use method='exact', which holds for those. If the "
        "p-values were rounded, some look significant that are not, which inflates the bound: use "
        "the unrounded ones, or add half a unit of the last digit, up to 1."
    )


def _pile_up(p: Array) -> str | None:
    n_upper = np.count_nonzero(p > 0.5)
    for edge in (0.9, 0.99):
        n_top, chance = np.count_nonzero(p > edge), 2 * (1 - edge)
        if n_top > 1.25 * chance * n_upper and special.bdtrc(n_top - 1, n_upper, chance) < SURPRISE:
            return (
                f"{n_top:,} p-values are above {edge}, where about {chance * n_upper:,.0f} are "
                "expected, so the null p-values are not uniform (discrete or one-sided tests, or "
                "a wrong model). Use method='exact', which allows for that, and not Dalmasso's pi0."
            )
    return None


def _dependence(values: Array, null_pvalues: Any) -> str | None:
    family = MemoryFamily(values)
    counts = null_counts(family, null_pvalues, _GAMMA)
    if len(counts) < 2:
        raise ValueError("diagnose needs at least 2 rows of null_pvalues to measure their spread.")
    observed, implied = counts.var(ddof=1), family.m * _GAMMA * (1 - _GAMMA)
    freedom = len(counts) - 1
    if (
        observed <= 1.5 * implied
        or special.chdtrc(freedom, freedom * observed / implied) >= SURPRISE
    ):
        return None
    return (
        f"Under permutation, the number of p-values at or below {_GAMMA} has standard "
        f"deviation {np.sqrt(observed):.1f}, where independence implies {np.sqrt(implied):.1f}. "
        "The tests are dependent: use method='permutation', or method='simes'."
    )
