"""Counts of small p-values under permutations of y."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse, special
from sklearn.feature_selection import f_classif

from skmultitest._family.questions import SumsBelow
from skmultitest._inputs.permutations import Permutations, checked_row
from skmultitest._selection.scoring import is_f_test, score_features
from skmultitest._shared.parallel import in_order
from skmultitest._shared.progress import progress_bar
from skmultitest._shared.types import Array

_PRODUCT_VALUES = 2**19
_LOOP_BATCH = 16


@dataclass
class Permuter(Permutations):
    """Draws the same permutations from a seed, however they are batched or scored."""

    blocks: Array
    seed: int
    n_permutations: int
    n_jobs: int | None
    score_func: Callable[..., Any]
    X: Any
    y: Array
    constant: Array

    def __post_init__(self) -> None:
        super().__init__()

    def _rows(self) -> Iterator[Array]:
        for orders in self._orders(_LOOP_BATCH):
            yield from _scored(self.score_func, self.X, self.y, self.constant, orders)

    def _counts_below(self, gammas: Array) -> Array:
        score_func, X, y, constant = self.score_func, self.X, self.y, self.constant
        count: Callable[..., Array]
        shared: tuple[Any, ...]
        if is_f_test(score_func) and y.ndim == 1:
            contrasts = _contrasts(y, are_classes=score_func is f_classif)
            n, rank = contrasts.shape
            # An F-test has p <= gamma where R squared, which is Beta under the null, reaches this.
            critical = special.betainccinv(rank / 2, (n - rank - 1) / 2, gammas)
            count, shared = (
                _count_by_products,
                (_unit_columns(X[:, ~constant]), contrasts, critical),
            )
            size = max(_PRODUCT_VALUES // (rank * max(X.shape)), _LOOP_BATCH // rank, 1)
        else:
            count, shared, size = _count_by_loop, (score_func, X, y, constant, gammas), _LOOP_BATCH
        counts = []
        with progress_bar(self.n_permutations, "permutation") as bar:
            for batch in in_order(
                count, ((*shared, rows) for rows in self._orders(size)), self.n_jobs
            ):
                counts.append(batch)
                bar.update(len(batch))
        return np.concatenate(counts)

    def _orders(self, size: int) -> Iterator[Array]:
        rng, places = np.random.default_rng(self.seed), np.argsort(self.blocks, kind="stable")
        for start in range(0, self.n_permutations, size):
            keys = (
                self.blocks + rng.random((min(size, self.n_permutations - start), len(places))) / 2
            )
            orders = np.empty(keys.shape, dtype=np.intp)
            orders[:, places] = np.argsort(keys, axis=1)
            yield orders


def check_groups(groups: Any, y: Array) -> Array:
    """Number the blocks within which y is permuted."""
    if groups is None:
        return np.zeros(len(y), dtype=np.intp)
    if np.shape(groups) != (len(y),):
        raise ValueError(
            f"groups must have one label for each of the {len(y)} samples; got shape "
            f"{np.shape(groups)}."
        )
    blocks = pd.factorize(pd.Series(groups))[0]
    if blocks.min() < 0:
        raise ValueError("groups has missing labels. Give each sample a group.")
    if np.array_equal(y, y[np.unique(blocks, return_index=True)[1]][blocks]):
        raise ValueError(
            "y is constant within each group, so permuting within groups changes nothing. If the "
            "groups are subjects with repeated samples, reduce each to one row and leave groups "
            "out."
        )
    return blocks


def _count_by_loop(
    score_func: Callable[..., Any], X: Any, y: Array, constant: Array, gammas: Array, orders: Array
) -> Array:
    question = SumsBelow(tuple(gammas))
    return np.array([question.answer(row) for row in _scored(score_func, X, y, constant, orders)])


def _scored(
    score_func: Callable[..., Any], X: Any, y: Array, constant: Array, orders: Array
) -> Iterator[Array]:
    for order in orders:
        row = score_features(score_func, X, y[order])[1]
        yield checked_row(row, constant, "A permutation's result")


def _count_by_products(columns: Any, contrasts: Array, critical: Array, orders: Array) -> Array:
    n_samples, rank = contrasts.shape
    products = contrasts[orders].transpose(0, 2, 1).reshape(-1, n_samples) @ columns
    explained = np.square(products, out=products)
    if rank > 1:
        explained = explained.reshape(len(orders), rank, -1).sum(axis=1)
    large = (np.sort(row[row >= critical[-1]]) for row in explained)
    return np.array([len(row) - np.searchsorted(row, critical) for row in large])


def _contrasts(y: Array, are_classes: bool) -> Array:
    """Return an orthonormal basis of what y explains beyond the mean."""
    if are_classes:
        classes, codes = np.unique(y, return_inverse=True)
        design = codes[:, np.newaxis] == np.arange(1, len(classes))
    else:
        design = y.astype(np.float64)[:, np.newaxis]
    return np.linalg.qr(design - design.mean(axis=0))[0]


def _unit_columns(X: Any) -> Any:
    """Scale each column to a sum of squares of 1 about its mean. Contrasts ignore the mean."""
    if not sparse.issparse(X):
        centred = X - X.mean(axis=0)
        return centred / np.linalg.norm(centred, axis=0)
    X = sparse.csc_array(X, dtype=np.float64)
    X.sum_duplicates()
    means, n_stored = X.mean(axis=0), np.diff(X.indptr)
    column = np.repeat(np.arange(X.shape[1]), n_stored)
    stored = np.bincount(column, (X.data - means[column]) ** 2, minlength=X.shape[1])
    return X @ sparse.diags_array((stored + (X.shape[0] - n_stored) * means**2) ** -0.5)
