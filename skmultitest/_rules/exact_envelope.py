"""Limits on the nulls at every gamma, for independent tests. docs/post-hoc.md proves them."""

from functools import lru_cache

import numpy as np

from skmultitest._family import Family
from skmultitest._rules.bounds import Binomial, NegativeBinomial
from skmultitest._rules.calibration import exact_level
from skmultitest._rules.envelope import Envelope, geometric_grid
from skmultitest._shared.types import Array, PerFamily

_LAMBDA = 0.5
_SHARE_FOR_N_NULLS = 0.1
_STEPS_PER_HALVING = 4


def exact_envelopes(family: Family, alpha: float) -> list[Envelope]:
    """Calibrate for m nulls, and then move the gammas up to suit the most that there can be."""
    spent = _SHARE_FOR_N_NULLS * alpha
    most = most_nulls(family.m, family.m - family.count(_LAMBDA), spent)
    return [
        envelope_for(int(n), int(m), alpha - spent)
        for n, m in zip(np.ravel(most), np.ravel(family.m), strict=True)
    ]


def most_nulls(m: PerFamily, W: PerFamily, alpha: float) -> PerFamily:
    """Return the largest n <= m with P(Binomial(n, 1 - lambda) <= W) > alpha."""
    return W + NegativeBinomial(m - W, W + 1, _LAMBDA).quantile(alpha, m - W)


def envelope_for(n: int, m: int, alpha: float) -> Envelope:
    """Return limits that n <= m nulls keep with chance 1 - alpha, and that never fall as n rises.

    A calibration for n itself would lack the second property, which an estimated n needs.
    """
    gammas, limits = _chain(m, alpha)
    moved = -np.expm1(np.log1p(-gammas) * m / max(n, 1))
    return Envelope(np.append(moved, 1.0), np.append(np.minimum(limits, n), n))


@lru_cache(maxsize=1024)
def _chain(m: int, alpha: float) -> tuple[Array, Array]:
    gammas = geometric_grid(m, alpha, _LAMBDA, _STEPS_PER_HALVING)
    law = Binomial(np.zeros(len(gammas)), m, gammas)
    return gammas, law.quantile(exact_level(law, alpha), m)
