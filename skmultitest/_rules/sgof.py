"""The SGoF rules that are not NSE rules already, and SGoF's adjusted p-values."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import optimize, special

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


# Beta-binomial SGoF, for tests that are correlated within blocks of neighbours

# Logits of theta and rho. Theta may fall far below 0.001: a floor there would lie above a smaller
# gamma, and show effects where there are none.
_LOWEST = special.logit([1e-15, 0.001])
_HIGHEST = special.logit([0.999, 0.999])
_MOST_BLOCKS = 100
_STEP = 1e-4


@dataclass
class BetaBinomial(Bound):
    """N = m (theta_low - gamma); without `n_blocks`, the least N over 2 ... min(m / 10, 100)."""

    family: MemoryFamily
    gamma: float
    n_blocks: int | None

    def n_effects(self, alpha: Any) -> PerFamily:
        bound = np.zeros(self.family.batch)
        for index, p in self.family.columns():
            m, positions = int(self.family.m[index]), np.flatnonzero(p <= self.gamma)
            if positions.size:
                fits = (_fit_blocks(*_blocks(positions, m, k)) for k in self._block_numbers(m))
                low = min(logit + special.ndtri(alpha) * error for logit, error in fits)
                bound[index] = m * (special.expit(low) - self.gamma)
        return whole_bound(bound, self.n_significant)

    def _block_numbers(self, m: int) -> range:
        if self.n_blocks is not None:
            return range(self.n_blocks, self.n_blocks + 1)
        return range(min(2, m), max(min(m // 10, _MOST_BLOCKS), min(2, m)) + 1)


def _blocks(positions: Array, m: int, k: int) -> tuple[Array, Array]:
    """Return the count below gamma, and the size, of k blocks; the last takes the remainder."""
    edges = np.append(np.arange(k) * (m // k), m)
    return np.diff(np.searchsorted(positions, edges)), np.diff(edges)


def _fit_blocks(counts: Array, sizes: Array) -> tuple[float, float]:
    """Return the maximum likelihood estimate of logit(theta), and its standard error."""

    def loss(logits: Array) -> tuple[float, Array]:
        theta, total = special.expit(logits[0]), np.exp(-logits[1])
        a, b = theta * total, (1 - theta) * total
        likelihood = special.betaln(a + counts, b + sizes - counts) - special.betaln(a, b)
        shared = special.digamma(total) - special.digamma(total + sizes)
        by_a = (special.digamma(a + counts) - special.digamma(a) + shared).sum()
        by_b = (special.digamma(b + sizes - counts) - special.digamma(b) + shared).sum()
        return -likelihood.sum(), np.array([a * (1 - theta) * (by_b - by_a), a * by_a + b * by_b])

    # The likelihood can have a second peak in rho, so start from the best of a scan.
    pooled = np.clip(special.logit(counts.sum() / sizes.sum()), _LOWEST[0], _HIGHEST[0])
    starts = [np.array([pooled, rho]) for rho in np.linspace(_LOWEST[1], _HIGHEST[1], 7)]
    best = optimize.minimize(
        loss,
        min(starts, key=lambda logits: loss(logits)[0]),
        jac=True,
        method="L-BFGS-B",
        bounds=optimize.Bounds(_LOWEST, _HIGHEST),
        options={"ftol": 1e-13},
    ).x
    hessian = np.array([loss(best + d)[1] - loss(best - d)[1] for d in _STEP * np.eye(2)])
    hessian /= 2 * _STEP
    information = hessian[0, 0]
    if _LOWEST[1] < best[1] < _HIGHEST[1] and hessian[1, 1] > 0:  # at a limit, rho is fixed
        information -= hessian[0, 1] ** 2 / hessian[1, 1]
    return best[0], 1 / np.sqrt(max(information, 1e-12))
