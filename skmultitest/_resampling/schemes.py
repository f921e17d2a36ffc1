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

# Random numbers are made this many at a time, since they take more memory than the draws do.
_DRAWN_VALUES = 2**17


class Scheme(ABC):
    """`groups` numbers each sample's group from 0. `where` is for a summary: "within groups"."""

    noun = "permutations"
    # Whether orthonormal columns are still orthonormal after a draw.
    keeps_lengths = True

    def __init__(self, groups: Array, where: str = ""):
        self.groups = groups
        self.where = where
        # The first sample of each group.
        self.firsts = np.unique(groups, return_index=True)[1]

    def draws(self, seed: int, total: int, size: int) -> Iterator[Array]:
        """Yield `total` draws, in batches of shape (size, samples). The last may be smaller.

        A seed gives the same draws, however they are batched.
        """
        rng = np.random.default_rng(seed)
        step = max(_DRAWN_VALUES // len(self.groups), 1)
        for start in range(0, total, size):
            count = min(size, total - start)
            parts = (self._draw(rng, min(step, count - done)) for done in range(0, count, step))
            yield np.concatenate(list(parts))

    @abstractmethod
    def _draw(self, rng: np.random.Generator, count: int) -> Array: ...

    def apply(self, vectors: Array, draws: Array) -> Array:
        """Return vectors of shape (k, samples) under each draw: shape (k, draws, samples)."""
        return vectors.take(draws, axis=1)

    @abstractmethod
    def disturbed(self, columns: Array) -> Array:
        """Return what the draws can change of columns that have a row for each sample.

        This is a linear map, and gives 0 for just the columns that every draw leaves as they are.
        """

    @abstractmethod
    def n_distinct(self, labels: Array, can_swap: bool) -> float:
        """Count the draws that differ. With `can_swap`, the names of the labels do not matter."""


class WithinGroups(Scheme):
    """Exact if the samples of a group are exchangeable.

    With `ranks`, each sample's place in some order, the draws are those of the samples in that
    order. They then do not depend on the order of the rows.
    """

    def __init__(self, groups: Array, where: str = "", ranks: Array | None = None):
        super().__init__(groups, where)
        self._ranks = np.arange(len(groups)) if ranks is None else _from_zero(ranks)

    def _draw(self, rng: np.random.Generator, count: int) -> Array:
        n = len(self.groups)
        orders = np.empty((count, n), np.min_scalar_type(n))
        # A random fraction added to each group's number shuffles the samples within that group.
        shuffled = np.argsort(self.groups + rng.random((count, n))[:, self._ranks] / 2, axis=1)
        orders[:, np.lexsort((self._ranks, self.groups))] = shuffled
        return orders

    def disturbed(self, columns: Array) -> Array:
        return columns - columns[self.firsts[self.groups]]

    def n_distinct(self, labels: Array, can_swap: bool) -> float:
        groups = self.groups
        # A cell holds the samples of one label in one group. Each group adds a multinomial factor.
        cells, sizes = np.unique(labels * np.int64(len(groups)) + groups, return_counts=True)
        log_count = _log_factorials(np.bincount(groups)) - _log_factorials(sizes)
        if can_swap:
            # Two labels can trade names if they have the same number of samples in every group.
            label, group = np.divmod(cells, len(groups))
            label_starts = np.flatnonzero(np.diff(label)) + 1
            profiles = np.split(np.c_[group, sizes], label_starts)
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
        """Point each sample to the first sample of the group whose y it takes."""
        firsts = self.firsts.astype(np.min_scalar_type(len(self.groups)))
        orders_of_groups = self._of_groups._draw(rng, count)
        return firsts[orders_of_groups][:, self.groups]

    def apply(self, vectors: Array, draws: Array) -> Array:
        """Give each sample the mean of the group that it points to, as groups differ in size."""
        sums = np.array([np.bincount(self.groups, vector) for vector in vectors])
        means = sums / np.bincount(self.groups)
        return means[:, self.groups].take(draws, axis=1)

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
        n_free_signs = len(self.firsts)
        if can_swap:  # flipping every sign then changes nothing
            n_free_signs -= 1
        with np.errstate(over="ignore"):
            return float(np.exp2(n_free_signs))


def scheme_for(
    labels: Array | None, strata: Array, groups: Array | None, ranks: Array | None = None
) -> Scheme:
    """Choose by the design. `labels` numbers the values of y, and is None for one sample.

    Stratum 0 holds the samples that are compared. Those of any other stay where they are.
    `ranks` is as in `WithinGroups`, and serves the schemes that treat single samples.
    """
    if labels is None:
        if groups is None:
            return SignFlips(np.arange(len(strata)) if ranks is None else _from_zero(ranks))
        return SignFlips(groups, "of whole groups")
    compared = " of the classes compared" if strata.any() else ""
    if groups is None:
        return WithinGroups(strata, compared.strip(), ranks)
    # A cell holds the samples of one group in one stratum.
    cells = number_rows(groups * np.int64(len(strata)) + strata)
    within = WithinGroups(cells, f"within groups{compared}", ranks)
    y_varies_within_groups = within.disturbed(labels).any()
    if y_varies_within_groups:
        return within
    n_groups = len(np.unique(cells[strata == 0]))
    n_classes = len(np.unique(labels[strata == 0]))
    if n_groups == n_classes and n_classes <= 2:
        raise ValueError(
            "y is constant within each group, and each class is a single group, so the classes "
            "cannot be told from the groups. If the samples are independent, leave groups out."
        )
    return WholeGroups(cells, strata, f"of whole groups{compared}")


def _from_zero(ranks: Array) -> Array:
    """Renumber distinct ranks as 0, 1, 2 and so on."""
    return np.argsort(np.argsort(ranks))


def number_rows(values: Array) -> Array:
    """Give equal rows of a vector or a matrix one number, from 0: shape (rows,)."""
    if values.ndim == 1:
        return pd.factorize(values)[0]
    by_column = np.transpose([number_rows(column) for column in values.T])
    return np.unique(by_column, axis=0, return_inverse=True)[1].ravel()


def _log_factorials(sizes: Array) -> float:
    return float(special.gammaln(sizes + 1).sum())
