"""The SGoF rules that are not NSE rules already, and SGoF's adjusted p-values."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from skmultitest._family import MemoryFamily
from skmultitest._rules.bounds import Bound, Normal
from skmultitest._rules.rounding import whole_bound
from skmultitest._shared.types import Array, PerFamily

_PRIOR_CORRELATIONS = np.arange(1, 1000) / 1000


def conservative(S: PerFamily, m: PerFamily, gamma: Any) -> Bound:
    """N = S - m gamma - z sqrt(m F (1 - F)) + 1."""
    F = S / m
    return Normal(S, m * gamma - 1, m * F * (1 - F))


@dataclass
class Bayesian(Bound):
    """N = m (the alpha quantile of Beta(1 + S, 1 + m - S) - gamma) + 1, after a pre-test."""

    m: PerFamily
    gamma: Any

    def n_effects(self, alpha: Any) -> PerFamily:
        S, m = self.n_significant, self.m
        bound = m * (special.betaincinv(1 + S, 1 + m - S, alpha) - self.gamma) + 1
        # The evidence is convex in the count. So S exceeds every count that leaves the complete
        # null a posterior probability above alpha if S does not, and the evidence rises at S.
        evidence = self._log_bayes_factor(S)
        is_rising = evidence > self._log_bayes_factor(np.maximum(S - 1, 0))
        return whole_bound(bound, S) * (is_rising & (special.expit(-evidence) <= alpha))

    def _log_bayes_factor(self, s: PerFamily) -> PerFamily:
        """Return the most evidence against the complete null that any of the priors gives."""
        m, gamma = self.m, self.gamma
        rho = _PRIOR_CORRELATIONS.reshape(-1, *(1,) * np.ndim(s))
        a, b = (1 - rho) * gamma / rho, (1 - rho) * (1 - gamma) / rho
        marginal = special.betaln(a + s, b + m - s) - special.betaln(a, b)
        return marginal.max(axis=0) - s * np.log(gamma) - (m - s) * np.log1p(-gamma)


def adjusted(family: MemoryFamily, rule: Callable[[Any, Any, Any], Bound]) -> Array:
    """Return the least observed a at which the rule with gamma = alpha = a rejects; else 1."""

    def adjust_sorted(ordered: Array) -> Array:
        a = np.nan_to_num(ordered, nan=1).astype(np.float64)
        S = np.minimum(family.tied_ranks(ordered), family.n_listed)
        with np.errstate(invalid="ignore"):  # z is infinite at a = 0 and at a = 1
            N = rule(S, family.m, a).n_effects(a)
        least_to_reach = np.ones((len(a) + 1, *family.batch))
        np.minimum.at(least_to_reach, (N, *map(np.arange, family.batch)), a)
        needed = np.minimum(family.ranks_to_reject(ordered), S)
        return np.take_along_axis(np.minimum.accumulate(least_to_reach[::-1])[::-1], needed, axis=0)

    return family.map_sorted(adjust_sorted)
