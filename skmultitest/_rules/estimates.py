"""What a threshold is estimated to achieve (Section 4.1 of the paper)."""

import numpy as np

from skmultitest._family import Decision
from skmultitest._shared.types import PerFamily


def false_discoveries(m: PerFamily, pi0: PerFamily, threshold: PerFamily) -> PerFamily:
    """m pi0 t."""
    return m * pi0 * np.maximum(threshold, 0)


def fdr_and_power(m: PerFamily, pi0: PerFamily, decision: Decision) -> tuple[PerFamily, PerFamily]:
    """Both are 0 without rejections; otherwise the power is NaN where pi0 = 1."""
    R, V = decision.n_rejected, false_discoveries(m, pi0, decision.threshold)
    n_real = np.where(pi0 < 1, m * (1 - pi0), np.where(R > 0, np.nan, 1))
    return np.minimum(V / np.maximum(R, 1), 1), np.minimum(np.maximum(R - V, 0) / n_real, 1)
