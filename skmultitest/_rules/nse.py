"""The paper's rules, and their exact counterparts. Gamma is a number, or a grid of them."""

from typing import Any, NamedTuple

import numpy as np

from skmultitest._family import Cutoff, Family
from skmultitest._rules.bounds import Binomial, LawByFamily, NegativeBinomial, Normal, NullCountLaw
from skmultitest._shared.types import PerFamily


class Moments(NamedTuple):
    """What the variance needs to know of an estimate pi0 = min(1, mean h(p))."""

    pi0: PerFamily
    mean_h2: PerFamily
    H: PerFamily  # the integral of h from 0 to gamma


def asymptotic(family: Family, gamma: Any, moments: Moments) -> Normal:
    """Propositions 1, 2 and 3, which differ only in h."""
    pi0, mean_h2, H = moments
    sigma2 = gamma * pi0 + gamma**2 * mean_h2 - 2 * gamma * pi0 * H
    return _normal(family, gamma, pi0, sigma2)


def plugin(family: Family, gamma: Any, pi0: PerFamily) -> Normal:
    """Rules (c) and (d): Proposition 1, as if the estimate of pi0 were the truth."""
    return _normal(family, gamma, pi0, gamma * pi0 * (1 - gamma * pi0))


def expected(family: Family, gamma: Any, moments: Moments, mean_h_below: PerFamily) -> Normal:
    """Remarks 3 and 4: a bound on the expected number of effects with p <= gamma."""
    pi0, mean_h2, _ = moments
    F = family.count(gamma) / family.m
    sigma2 = F + gamma**2 * mean_h2 - 2 * gamma * mean_h_below - (F - gamma * pi0) ** 2
    return _normal(family, gamma, pi0, sigma2)


def _normal(family: Family, gamma: Any, pi0: PerFamily, sigma2: PerFamily) -> Normal:
    """N = S - m gamma pi0 - z sqrt(m sigma2)."""
    m = family.m
    return Normal(family.count(gamma), m * gamma * pi0, m * np.maximum(sigma2, 0))


def exact_known(family: Family, gamma: Any, pi0: PerFamily) -> Binomial:
    """With pi0 = 1 this is the binomial SGoF."""
    return Binomial(family.count(gamma), family.m, gamma * pi0)


def exact_storey(family: Family, gamma: Any, lam: float) -> NullCountLaw:
    """Each null is a success if p <= gamma, a failure if p > lam; docs/guarantees.md proves it."""
    W = family.n_listed - family.count(lam)
    law = NegativeBinomial(family.count(gamma), W + 1, gamma / (gamma + 1 - lam))
    if not family.is_partial.any():
        return law
    return LawByFamily(law.n_significant, family.is_partial, exact_known(family, gamma, 1.0), law)


# What a threshold is estimated to achieve (Section 4.1 of the paper)


def false_discoveries(m: PerFamily, pi0: PerFamily, threshold: PerFamily) -> PerFamily:
    """m pi0 t."""
    return m * pi0 * np.maximum(threshold, 0)


def fdr_and_power(m: PerFamily, pi0: PerFamily, decision: Cutoff) -> tuple[PerFamily, PerFamily]:
    """Both are 0 without rejections; otherwise the power is NaN where pi0 = 1."""
    R, V = decision.n_rejected, false_discoveries(m, pi0, decision.threshold)
    n_real = np.where(pi0 < 1, m * (1 - pi0), np.where(R > 0, np.nan, 1))
    return np.minimum(V / np.maximum(R, 1), 1), np.minimum(np.maximum(R - V, 0) / n_real, 1)
