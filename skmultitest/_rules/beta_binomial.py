"""Beta-binomial SGoF, for tests that are correlated within blocks of neighbours."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import optimize, special

from skmultitest._family import MemoryFamily
from skmultitest._rules.bounds import Bound
from skmultitest._rules.rounding import whole_bound
from skmultitest._shared.types import Array, PerFamily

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
                fits = (_fit(*_blocks(positions, m, k)) for k in self._block_numbers(m))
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


def _fit(counts: Array, sizes: Array) -> tuple[float, float]:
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
