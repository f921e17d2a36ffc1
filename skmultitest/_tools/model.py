"""The paper's Gaussian model, with optional correlation."""

import math
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from scipy import special

from skmultitest._shared.params import check_count, check_finite, check_fraction
from skmultitest._shared.types import Array


@dataclass(frozen=True)
class GaussianModel:
    """Two-sided z-tests. Each hypothesis is null with chance pi0; an effect has mean `shift`."""

    m: int
    pi0: float
    shift: float
    rho: float
    block_size: int

    @classmethod
    def checked(cls, m: Any, pi0: Any, mu: Any, n: Any, rho: Any, block_size: Any) -> Self:
        m = check_count("m", m)
        return cls(
            m,
            check_fraction("pi0", pi0, zero=True, one=True),
            math.sqrt(check_count("n", n)) * check_finite("mu", mu),
            check_fraction("rho", rho, zero=True, one=True),
            m if block_size is None else check_count("block_size", block_size),
        )

    def draw(self, rng: np.random.Generator, n_trials: int) -> tuple[Array, Array]:
        """Return the p-values and the marks of the effects, with a column for each trial."""
        is_effect = rng.random((n_trials, self.m)) >= self.pi0
        z = rng.standard_normal((n_trials, self.m))
        if self.rho:
            block = np.arange(self.m) // self.block_size
            shared = rng.standard_normal((n_trials, block[-1] + 1))
            z = math.sqrt(1 - self.rho) * z + math.sqrt(self.rho) * shared[:, block]
        z += self.shift * is_effect
        return 2 * special.ndtr(-np.abs(z)).T, is_effect.T

    def rms_correlation(self) -> float:
        """Return the root mean square correlation over all pairs of tests."""
        n_blocks, rest = divmod(self.m, self.block_size)
        pairs_within = n_blocks * math.comb(self.block_size, 2) + math.comb(rest, 2)
        return self.rho * math.sqrt(pairs_within / max(math.comb(self.m, 2), 1))

    def power(self, gamma: Any) -> Any:
        """Return the chance that an effect has p <= gamma."""
        z = special.ndtri(gamma / 2)
        return special.ndtr(z - self.shift) + special.ndtr(z + self.shift)
