"""The order of the features, where p-values alone do not give it."""

import numpy as np

from skmultitest._shared.types import Array


def best_first(scores: Array, pvalues: Array) -> Array:
    """Order the features by p-value, and then by the size of the score. NaN comes last."""
    return np.lexsort((-np.abs(scores), pvalues))


def untie_underflow(scores: Array, pvalues: Array) -> Array:
    """Give p-values that underflowed distinct tiny values, in the order of their scores."""
    tiniest = np.finfo(pvalues.dtype).smallest_subnormal
    lost = np.flatnonzero((pvalues >= 0) & (pvalues <= tiniest * len(pvalues)))
    if len(lost) < 2:
        return pvalues
    lost = lost[best_first(scores[lost], pvalues[lost])]
    p, size = pvalues[lost], np.nan_to_num(np.abs(scores[lost]))
    untied = pvalues.copy()
    untied[lost] = np.append(0, np.cumsum((p[1:] != p[:-1]) | (size[1:] != size[:-1]))) * tiniest
    return untied
