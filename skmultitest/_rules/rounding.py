"""Keep rounding error from deciding a comparison that is an equality on paper."""

from typing import Any

import numpy as np

from skmultitest._shared.types import Array

_DECIMALS = {4: 4, 8: 10}
_EPSILON = np.finfo(np.float64).eps


def snap_to_decimal(level: Any, dtype: Any = np.float64, ulps: int = 3) -> Array:
    """Round a level that lies a hair above a short decimal down to it.

    Thus 0.05 / 11 * 11 passes at alpha = 0.05. As alpha plays no part, a decision and an adjusted
    p-value that are made from the same level always agree.
    """
    level = np.asarray(level, dtype=dtype)
    scale = level.dtype.type(10.0 ** _DECIMALS[level.itemsize])
    short = np.rint(level * scale) / scale
    reach = short * level.dtype.type(1 + ulps * np.finfo(dtype).eps)
    return np.where(level <= reach, np.minimum(level, short), level)


def snap_adjusted(level: Any, p: Any, dtype: Any) -> Array:
    """Snap the level of a p-value, unless it is that p-value and so has no rounding error."""
    level = np.asarray(level, dtype=dtype)
    return np.where(level == p, level, snap_to_decimal(level, dtype))


def passes_at(level: Array, alpha: float) -> Array:
    """Return level <= alpha, in the level's own precision."""
    return level <= level.dtype.type(alpha)


def floor(x: Any, size: Any) -> Any:
    """Round down what was computed from numbers of about this size: 0.29 * 100 gives 29."""
    return np.floor(x + 8 * _EPSILON * size)


def whole_bound(bound: Any, n_significant: Any) -> Any:
    """Floor a bound N, and clip it to [0, S]."""
    floored = floor(bound, n_significant)
    return np.minimum(np.fmax(floored, 0), n_significant).astype(np.int64)
