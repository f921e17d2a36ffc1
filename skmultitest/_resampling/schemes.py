"""The ways to resample under the null: within groups, among whole groups, and by sign flips.

A draw is a row with an entry for each sample. A scheme applies it to the columns of a design, so X
itself never moves.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy import special

from skmultitest._shared.types import Array

_DRAWN_VALUES = 2**17


class Scheme(ABC):
    """`groups` numbers each sample's group from 0."""

    noun = "permutations"
    # Whether orthonormal columns are still orthonormal after a draw.
    keeps_lengths = True

    def __init__(self, groups: Array, where: str = ""):
        self.groups, self.where = groups, where
        self.firsts = np.unique(groups, return_index=True)[1]

    def draws(self, seed: int, total: int, size: int) -> Iterator[Array]:
        """Yield batches of draws. A seed gives the same ones, however they are batched."""
        rng, step = np.random.default_rng(seed), max(_DRAWN_VALUES // len(self.groups), 1)
        for start in range(0, total, size):
            count = min(size, total - start)
            parts = (self._draw(rng, min(step, count - done)) for done in range(0, count, step))
            yield np.concatenate(list(parts))

    @abstractmethod
    def _draw(self, rng: np.random.Generator, count: int) -> Array: ...

    def apply(self, vectors: Array, draws: Array) -> Array:
        """Return the shape (vectors, draws, samples)."""
        return vectors.take(draws, axis=1)

    @abstractmethod
    def disturbed(self, columns: Array) -> Array:
        """Return a linear image of the columns, which is 0 just for those that no draw changes."""

    @abstractmethod
    def n_distinct(self, labels: Array, can_swap: bool) -> float:
        """Count the draws that differ. With `can_swap`, the names of the labels do not matter."""


class WithinGroups(Scheme):
    """Exact if the samples of a group are exchangeable."""

    def _draw(self, rng: np.random.Generator, count: int) -> Array:
        n = len(self.groups)
        orders = np.empty((count, n), np.min_scalar_type(n))
        shuffled = np.argsort(self.groups + rng.random((count, n)) / 2, axis=1)
        orders[:, np.argsort(self.groups, kind="stable")] = shuffled
        return orders

    def disturbed(self, columns: Array) -> Array:
        return columns - columns[self.firsts[self.groups]]

    def n_distinct(self, labels: Array, can_swap: bool) -> float:
        groups = self.groups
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


class WholeGroups(Scheme):
    """Each group takes the y of another of its stratum. Exact if the groups are exchangeable."""

    keeps_lengths = False

    def __init__(self, groups: Array, strata: Array, where: str = ""):
        super().__init__(groups, where)
        self._of_groups = WithinGroups(strata[self.firsts])
        self._of_samples = WithinGroups(strata)

    def _draw(self, rng: np.random.Generator, count: int) -> Array:
        firsts = self.firsts.astype(np.min_scalar_type(len(self.groups)))
        return firsts[self._of_groups._draw(rng, count)][:, self.groups]

    def apply(self, vectors: Array, draws: Array) -> Array:
        means = np.array([np.bincount(self.groups, vector) for vector in vectors])
        return (means / np.bincount(self.groups))[:, self.groups].take(draws, axis=1)

    def disturbed(self, columns: Array) -> Array:
        return self._of_samples.disturbed(columns)

    def n_distinct(self, labels: Array, can_swap: bool) -> float:
        return self._of_groups.n_distinct(labels[self.firsts], can_swap)


class SignFlips(Scheme):
    """Each group's rows change sign together. Exact if the nulls are jointly symmetric about 0."""

    noun = "sign flips"

    def _draw(self, rng: np.random.Generator, count: int) -> Array:
        is_flipped = rng.random((count, len(self.firsts))) < 0.5
        return (1 - 2 * is_flipped.astype(np.int8))[:, self.groups]

    def apply(self, vectors: Array, draws: Array) -> Array:
        return vectors[:, np.newaxis] * draws

    def disturbed(self, columns: Array) -> Array:
        return columns

    def n_distinct(self, labels: Array, can_swap: bool) -> float:
        with np.errstate(over="ignore"):
            return float(np.exp2(len(self.firsts) - can_swap))


def scheme_for(labels: Array | None, strata: Array, groups: Array | None) -> Scheme:
    """Choose by the design. `labels` numbers the values of y, and is None for one sample.

    Stratum 0 holds the samples that are compared. Those of any other stay where they are.
    """
    if labels is None:
        if groups is None:
            return SignFlips(np.arange(len(strata)))
        return SignFlips(groups, "of whole groups")
    compared = " of the classes compared" * bool(strata.any())
    if groups is None:
        return WithinGroups(strata, compared.strip())
    cells = number_rows(groups * np.int64(len(strata)) + strata)
    within = WithinGroups(cells, f"within groups{compared}")
    if within.disturbed(labels).any():
        return within
    if len(np.unique(cells[strata == 0])) == len(np.unique(labels[strata == 0])) < 3:
        raise ValueError(
            "y is constant within each group, and each class is a single group, so the classes "
            "cannot be told from the groups. If the samples are independent, leave groups out."
        )
    return WholeGroups(cells, strata, f"of whole groups{compared}")


def number_rows(values: Array) -> Array:
    """Give equal rows one number, from 0."""
    if values.ndim == 1:
        return pd.factorize(values)[0]
    by_column = np.transpose([number_rows(column) for column in values.T])
    return np.unique(by_column, axis=0, return_inverse=True)[1].ravel()


def _log_factorials(sizes: Array) -> float:
    return float(special.gammaln(sizes + 1).sum())
