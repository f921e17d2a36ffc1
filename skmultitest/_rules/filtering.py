"""Signs that a list holds only the smallest p-values of its family."""

from typing import Any

import numpy as np
from scipy import special

from skmultitest._family import Family, MemoryFamily
from skmultitest._family.extremes import CountFrom, Largest
from skmultitest._family.questions import Count, Question, SumsBelow
from skmultitest._shared.types import Array, PerFamily, any_of

# A check speaks only if clean data would look like this less often than once in 10,000 times.
SURPRISE = 1e-4

# The cuts at which a long list may break off: the usual ones, and a ladder for those between.
_CLIFFS = np.unique([0.001, 0.01, 0.05, 0.1, 0.2, *2 ** (np.arange(-40, -3) / 2)])
_CUTS = np.union1d(_CLIFFS, _CLIFFS / 2)
_STRAGGLERS = 0.05  # the largest share of a list that may lie beyond a cliff


def looks_filtered(p: Array) -> bool:
    """Whether an array of p-values lacks the large ones that a complete list would have."""
    return p.size > 0 and bool(lacks_large_pvalues(MemoryFamily(p.ravel(), fitting=False)))


def filtering_questions() -> list[Question]:
    """Return all that `lacks_large_pvalues` asks of a complete list, to share a pass."""
    return [Largest(), Count(float(_CLIFFS[-1]))]


def lacks_large_pvalues(family: Family) -> PerFamily:
    """Whether each family lacks the large p-values that a complete list would have."""
    largest, n_small = family.ask(*filtering_questions())
    n = family.n_listed
    if not any_of((largest < 0.95) | (n - n_small <= _STRAGGLERS * n)):
        return np.zeros(family.batch, dtype=bool)
    counts, n_top = family.ask(SumsBelow(tuple(_CUTS)), CountFrom(tuple(np.ravel(largest / 2))))

    def count(cuts: Any) -> Array:
        return counts[np.searchsorted(_CUTS, cuts)]

    return (
        _ends_abruptly(n, largest, n_top)
        | _breaks_off(n, count(_CLIFFS / 2), count(_CLIFFS))
        | _is_top_hits(n, largest, count(0.001), count(0.05))
    )


def _ends_abruptly(n: PerFamily, largest: PerFamily, n_top: PerFamily) -> PerFamily:
    # Were the density flat above largest / 2, this is the chance that none there lies higher.
    return (n >= 5) & (largest < 0.95) & ((largest / (2 - largest)) ** n_top < SURPRISE)


def _breaks_off(n: PerFamily, through_half_cut: Array, through_cut: Array) -> PerFamily:
    """Whether many p-values lie just under some cut, and only a few stragglers above it."""
    n_above = n - through_cut
    # Even where all the tests are effects, (cut / 2, cut] holds at most about twice as many
    # p-values as lie above the cut.
    chance = special.bdtr(n_above, n - through_half_cut, 1 / 3)
    return ((n_above <= _STRAGGLERS * n) & (chance < SURPRISE)).any(axis=0)


def _is_top_hits(
    n: PerFamily, largest: PerFamily, n_strong: PerFamily, n_significant: PerFamily
) -> PerFamily:
    """Whether nearly all of a list is significant. In a short one this is a sign, and no test."""
    # A few nulls among strong effects can all be small by chance, but leave a gap below them.
    has_no_gap = n_significant - n_strong >= 2
    return (n >= 10) & (largest <= 0.3) & (n_significant >= 0.8 * n) & (has_no_gap | (n >= 100))


def stops_below(gamma: float, largest: PerFamily, n_unlisted: PerFamily) -> PerFamily:
    """Whether a partial list was cut below gamma, and so leaves out some p <= gamma.

    A list cut at gamma ends a little below it too. But the unlisted tests lie above the largest
    listed p-value, and even as nulls they would hardly all miss a wide gap between it and gamma.
    """
    misses_gap = (1 - gamma) / (1 - np.minimum(largest, gamma, dtype=np.float64))
    return misses_gap**n_unlisted < SURPRISE
