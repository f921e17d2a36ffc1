"""Judge rejections against the truth.

Each function takes ``y_true``, which marks the real effects, and ``y_pred``, which marks the
rejections, so it works with :func:`sklearn.metrics.make_scorer`. For one family a column, it
returns the mean over the families.
"""

from typing import NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from skmultitest._family import memory_family
from skmultitest._family.values import count_true
from skmultitest._shared.params import check_fraction, check_truth
from skmultitest._shared.types import Array, PerFamily, PValuesLike

__all__ = ["false_discovery_proportion", "nse_covered", "power"]


class Tally(NamedTuple):
    """Each family's rejections, the real effects among those, and all its real effects."""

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


def _masks(y_true: ArrayLike, y_pred: ArrayLike) -> tuple[Array, Array]:
    shape = np.shape(y_pred)
    if len(shape) not in (1, 2) or 0 in shape:
        raise ValueError(f"y_pred must be a mask of shape (m,) or (m, k); got shape {shape}.")
    return check_truth("y_true", y_true, shape), check_truth("y_pred", y_pred, shape)


def false_discovery_proportion(y_true: ArrayLike, y_pred: ArrayLike) -> float:
    """Return the share of the rejections that are false; 0 if there are none.

    Examples
    --------
    >>> from skmultitest.metrics import false_discovery_proportion
    >>> false_discovery_proportion([1, 0, 1, 0], [1, 1, 0, 0])
    0.5
    """
    return float(np.mean(Tally.of(*_masks(y_true, y_pred)).fdp))


def power(y_true: ArrayLike, y_pred: ArrayLike) -> float:
    """Return the share of the real effects that are rejected; NaN if there are none.

    Examples
    --------
    >>> from skmultitest.metrics import power
    >>> power([1, 1, 1, 1, 0], [1, 0, 0, 0, 1])
    0.25
    """
    shares = np.atleast_1d(Tally.of(*_masks(y_true, y_pred)).power)
    return np.nan if np.isnan(shares).all() else float(np.nanmean(shares))


def nse_covered(
    y_true: ArrayLike,
    y_pred: ArrayLike,
    *,
    pvalues: PValuesLike | None = None,
    gamma: float | None = None,
) -> float:
    """Return 1.0 if the rejections number at most the real effects with p ≤ γ, and else 0.0.

    Parameters
    ----------
    y_true, y_pred : array-like of shape (m,) or (m, k)
        The real effects, and the rejections.
    pvalues, gamma : optional
        Give both, or neither. Without them, as in a scorer, ``y_true`` must mark only the effects
        with p ≤ γ: ``is_effect & (p <= gamma)``.

    Examples
    --------
    >>> from skmultitest.metrics import nse_covered
    >>> nse_covered([1, 0, 1], [1, 1, 0], pvalues=[0.01, 0.02, 0.3], gamma=0.05)
    0.0
    """
    is_effect, rejected = _masks(y_true, y_pred)
    if (pvalues is None) != (gamma is None):
        raise ValueError("Give both pvalues and gamma, or neither.")
    if pvalues is not None:
        significant = memory_family(pvalues, "nse_covered").mask(check_fraction("gamma", gamma))
        is_effect = is_effect & check_truth("pvalues", significant, rejected.shape)
    tally = Tally.of(is_effect, rejected)
    return float(np.mean(tally.n_rejected <= tally.n_real))
