"""Rejections held against the truth, for each family."""

from typing import NamedTuple, Self

import numpy as np

from skmultitest._family.validation import count_true
from skmultitest._shared.types import Array, PerFamily


class Tally(NamedTuple):
    n_rejected: PerFamily
    n_found: PerFamily
    n_real: PerFamily

    @classmethod
    def of(cls, is_effect: Array, rejected: Array) -> Self:
        return cls(count_true(rejected), count_true(rejected & is_effect), count_true(is_effect))

    @property
    def fdp(self) -> PerFamily:
        return (self.n_rejected - self.n_found) / np.maximum(self.n_rejected, 1)

    @property
    def power(self) -> PerFamily:
        return self.n_found / np.where(self.n_real > 0, self.n_real, np.nan)
