"""Stepwise procedures on p / w, for weights w of mean 1 (Genovese, Roeder and Wasserman 2006)."""

from typing import Any

import numpy as np

from skmultitest._family import MemoryFamily
from skmultitest._rules.stepwise import StepDown, Stepwise
from skmultitest._shared.types import Array, Elementwise, PerFamily


def mean_weight(family: MemoryFamily, weights: Array) -> PerFamily:
    """Return the mean over the tests. It cannot overflow, and equal weights give just theirs."""
    largest = np.where(family.n_listed > 0, weights.max(axis=0), 1)
    return largest * (np.maximum((weights / largest).sum(axis=0), 1) / family.m)


def ratios(p: Array, weights: Any) -> Array:
    """Return p / w. It is infinite at a weight of 0, even where p is 0."""
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        return np.where((weights == 0) & (p == 0), np.inf, np.abs(p / weights)).astype(p.dtype)


def adjust(procedure: Stepwise, family: MemoryFamily, weights: Array) -> Array:
    q = ratios(family.values, weights)
    order, adjusted = np.argsort(q, axis=0), np.empty_like(q)
    with np.errstate(over="ignore"):
        levels = procedure.adjust_sorted(family, np.take_along_axis(q, order, axis=0))
    np.put_along_axis(adjusted, order, levels, axis=0)
    return np.where(np.isnan(q), q, adjusted)


def holm(family: MemoryFamily, weights: Array) -> StepDown:
    """alpha / (the sum of the weights from rank i on), for p / w."""
    order = np.argsort(ratios(family.values, weights), axis=0)
    left = np.cumsum(np.take_along_axis(weights, order, axis=0)[::-1], axis=0)[::-1]
    left[left == 0] = 1  # only infinite ratios are left
    return StepDown(lambda q, i: q * left[np.ravel(i) - 1])


def null_share(family: MemoryFamily, weights: Array, h: Elementwise) -> PerFamily:
    """Estimate the share of the weight that lies on nulls, as the weighted mean of h(p).

    A few heavy tests could all be small by chance. So the heaviest one's excess over the mean
    weight counts once more, as a null with a large p-value.
    """
    with np.errstate(divide="ignore", invalid="ignore"):
        terms = weights * h(family.values.astype(np.float64))
        total = np.where(weights > 0, terms, 0).sum(axis=0)
    excess = np.maximum(weights.max(axis=0) - 1, 0) * h(np.asarray(family.m / (family.m + 1)))
    return np.where(total > 0, total + excess, 0) / family.m
