"""The permutations of the samples: drawing them, and counting those that differ."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from skmultitest._shared.types import Array

_DRAWN_VALUES = 2**17


class Orders(NamedTuple):
    """Draws the same permutations from a seed, however they are batched or scored."""

    groups: Array
    seed: int
    n_permutations: int

    def batches(self, size: int) -> Iterator[Array]:
        rng, places = np.random.default_rng(self.seed), np.argsort(self.groups, kind="stable")
        n = len(places)
        step = max(_DRAWN_VALUES // n, 1)
        for start in range(0, self.n_permutations, size):
            orders = np.empty((min(size, self.n_permutations - start), n), np.min_scalar_type(n))
            for rows in np.split(orders, range(step, len(orders), step)):
                rows[:, places] = np.argsort(self.groups + rng.random(rows.shape) / 2, axis=1)
            yield orders


def check_groups(groups: Any, y: Array) -> Array:
    """Number the groups within which y is permuted."""
    if groups is None:
        return np.zeros(len(y), dtype=np.intp)
    if np.shape(groups) != (len(y),):
        raise ValueError(
            f"groups must have one label for each of the {len(y)} samples; got shape "
            f"{np.shape(groups)}."
        )
    numbers = pd.factorize(pd.Series(groups))[0]
    if numbers.min() < 0:
        raise ValueError("groups has missing labels. Give each sample a group.")
    if np.array_equal(y, y[np.unique(numbers, return_index=True)[1]][numbers]):
        raise ValueError(
            "y is constant within each group, so permuting within groups changes nothing. If the "
            "groups are subjects with repeated samples, reduce each to one row and leave groups "
            "out."
        )
    return numbers


def number_rows(values: Array) -> Array:
    """Give equal rows one number, from 0."""
    if values.ndim == 1:
        return pd.factorize(values)[0]
    by_column = np.transpose([number_rows(column) for column in values.T])
    return np.unique(by_column, axis=0, return_inverse=True)[1].ravel()


def count_distinct(labels: Array, groups: Array, can_swap: bool) -> float:
    """Return the number of ways to deal the numbered labels within the groups.

    With `can_swap`, ways that differ only in the names of the labels count as one.
    """
    cells, sizes = np.unique(labels * np.int64(len(groups)) + groups, return_counts=True)
    log_count = _log_factorials(np.bincount(groups)) - _log_factorials(sizes)
    if can_swap:
        # Two labels can trade names if they have the same number of samples in every group.
        label, group = np.divmod(cells, len(groups))
        profiles = np.split(np.c_[group, sizes], np.flatnonzero(np.diff(label)) + 1)
        alike = pd.Series([profile.tobytes() for profile in profiles]).value_counts()
        log_count -= _log_factorials(alike.to_numpy())
    with np.errstate(over="ignore"):
        return float(np.round(np.exp(log_count)))


def _log_factorials(sizes: Array) -> float:
    return float(special.gammaln(sizes + 1).sum())
