"""From raw counts to log counts per million: the filter, the TMM factors and the logarithm."""

from collections.abc import Iterator
from functools import partial
from itertools import pairwise
from typing import Any, Self, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import sparse
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from skmultitest._data.kinds import Column
from skmultitest._data.matrix import Derived, as_dense, check_matrix
from skmultitest._data.samples import as_numbers, read_targets, warn_of_other_orders
from skmultitest._resampling.schemes import number_rows
from skmultitest._shared.estimators import (
    OneToOneFeatureMixin,
    StorableEstimator,
    TransformerMixin,
    all_or_nothing,
    check_features,
    with_names_of,
)
from skmultitest._shared.labels import labels_of
from skmultitest._shared.params import check_finite
from skmultitest._shared.runtime import progress_bar
from skmultitest._shared.types import Array
from skmultitest._shared.warnings import Note, as_one_warning, collected, warn

_MILLION = 1e6
_PRIOR_COUNT = 2
_LEAST_TOTAL = 15
# Beyond this size of a class, a gene must be expressed in only a share of the further samples.
_LARGE_CLASS, _SHARE_BEYOND = 10, 0.7
_RATIO_TRIM, _ABUNDANCE_TRIM = 0.3, 0.05
_ROUNDING, _NO_DIFFERENCE = 1e-14, 1e-6
# Slicing the rows of a CSC matrix reads all of it, so the blocks are few.
_SPARSE_BLOCKS = 32
_MOST_NAMED = 5

# The labels of the samples and of the genes, if they have any.
Names: TypeAlias = tuple[pd.Index | None, pd.Index | None]


class LogCPM(OneToOneFeatureMixin, TransformerMixin, StorableEstimator):
    """Keep the expressed genes of a matrix of counts, and give their log2 counts per million.

    The steps are those of edgeR's ``filterByExpr``, ``calcNormFactors`` and ``cpm(log=TRUE)``. The
    genes, the reference sample and the scale are learnt in ``fit``. So it is safe in
    cross-validation, and a sample is transformed alike alone or among others.

    Parameters
    ----------
    min_count : float, default=10
        A gene is kept if it has this count, scaled to the median sample's total, in as many
        samples as the smallest class has, and a total of 15. Beyond 10 samples, 70% of the further
        ones are enough. Single cells need a smaller value, such as 1.

    Attributes
    ----------
    norm_factors_ : ndarray of shape (n_samples,)
        The TMM factors of the fitted samples. Their geometric mean is 1.
    n_features_in_ : int
        The number of genes before the filter.
    feature_names_in_ : ndarray of str
        Their names, if X had any.

    References
    ----------
    Chen, Lun and Smyth (2016), "From reads to genes to pathways".

    Robinson and Oshlack (2010), "A scaling normalization method for differential expression
    analysis of RNA-seq data".

    Examples
    --------
    The second sample was sequenced twice as deeply as the first, and the last gene is too rare:

    >>> from skmultitest import LogCPM
    >>> counts = [[100, 300, 600, 1], [200, 600, 1200, 0]]
    >>> LogCPM().fit_transform(counts).round(1)
    array([[16.6, 18.2, 19.2],
           [16.6, 18.2, 19.2]])
    """

    norm_factors_: NDArray[np.float64]

    def __init__(self, min_count: float = 10):
        self.min_count = min_count

    def fit(self, X: Any, y: Any = None) -> Self:
        """Learn the genes to keep, and the sample to which the others are compared.

        Parameters
        ----------
        X : array-like, sparse matrix or AnnData of shape (n_samples, n_genes)
            The counts. Estimated ones may have fractions.
        y : array-like of shape (n_samples,), optional
            Only the size of its smallest class is used, so the filter does not bias a test.
            Without y, all the samples are one class.
        """
        with all_or_nothing(self), as_one_warning():
            warn_of_other_orders(X, y=y)
            counts = check_matrix(X, least_samples=1)
            check_features(self, X, reset=True)
            self._learn(counts, y, (labels_of(X, 0), labels_of(X, 1)))
        return self

    def _learn(self, counts: Any, y: Any, names: Names) -> None:
        if (min_count := check_finite("min_count", self.min_count)) < 0:
            raise ValueError(f"min_count must be 0 or more; got {self.min_count!r}.")
        totals = _checked_totals(counts, names)
        self._support = _expressed(counts, totals, min_count, _smallest_class(y, len(totals)))
        if not self._support.any():
            text = (
                f"No gene has {min_count:g} counts in enough samples, so none is kept. Check that "
                "X holds raw counts with a sample in each row, or lower min_count."
            )
            warn(Note("none_kept", text))
        self._reference = _reference_sample(counts, self._support)
        factors, totals = self._factors_and_totals(counts, names)
        self._scale = float(np.exp(np.log(factors).mean()))
        self.norm_factors_ = factors / self._scale
        self._sizes = totals * self.norm_factors_

    def transform(self, X: Any) -> Any:
        """Return the log2 counts per million of the kept genes. They are dense, as none is 0.

        Those of an AnnData are a frame with its names.
        """
        check_is_fitted(self)
        counts, names = check_matrix(X, least_samples=1), (labels_of(X, 0), labels_of(X, 1))
        check_features(self, X, reset=False)
        _checked_totals(counts, names)
        factors, totals = self._factors_and_totals(counts, names)
        values = self._dense(counts, totals * (factors / self._scale))
        return with_names_of(X, values, self._support)

    def fit_transform(self, X: Any, y: Any = None, **fit_params: Any) -> Any:
        """Fit, and return the log2 counts per million of the same samples."""
        self.fit(X, y, **fit_params)
        with collected():  # the fit has said the same
            values = self._dense(check_matrix(X, least_samples=1), self._sizes)
        return with_names_of(X, values, self._support)

    def get_support(self, indices: bool = False) -> Array:
        """Return the mask of the kept genes, or with ``indices`` their positions."""
        check_is_fitted(self)
        return np.flatnonzero(self._support) if indices else self._support.copy()

    def get_feature_names_out(self, input_features: Any = None) -> Array:
        """Return the names of the kept genes."""
        return super().get_feature_names_out(input_features)[self._support]

    def _factors_and_totals(self, counts: Any, names: Names) -> tuple[Array, Array]:
        factors, totals = np.ones((2, counts.shape[0]))
        if self._support.any():
            reference, its_total = self._reference, self._reference.sum()
            with progress_bar(len(totals), "sample") as bar:
                for sample, (genes, x) in enumerate(_samples(counts, self._support)):
                    factors[sample], totals[sample] = _tmm(x, reference[genes], its_total), x.sum()
                    bar.update()
        _refuse_empty(names, totals, "no counts in the genes that are kept")
        return factors, totals

    # With the prior count c = 2 N / mean(N), log2(10⁶ (x + c) / (N + 2c)) is log2(1 + x / c) above
    # a level that is the same in every sample.

    def _level_of_zero(self) -> float:
        return float(np.log2(_MILLION * _PRIOR_COUNT / (self._sizes.mean() + 2 * _PRIOR_COUNT)))

    def _above_zero(self, counts: Any, sizes: Array) -> Derived:
        """Return how far the kept genes lie above that level, which leaves a sparse X sparse."""
        priors = _PRIOR_COUNT * sizes / self._sizes.mean()
        return Derived(counts, partial(_log_over, priors), np.flatnonzero(self._support))

    def _dense(self, counts: Any, sizes: Array) -> Array:
        values = np.empty((len(sizes), len(self._reference)))
        for columns, block in self._above_zero(counts, sizes).blocks():
            values[:, columns] = as_dense(block)
        values += self._level_of_zero()
        return values

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = tags.input_tags.positive_only = True
        return tags


def _log_over(priors: Array, counts: Any) -> Any:
    if not sparse.issparse(counts):
        return np.log2(1 + counts / priors[:, np.newaxis])
    heights = np.log2(1 + counts.data / np.repeat(priors, np.diff(counts.indptr)))
    return sparse.csr_array((heights, counts.indices, counts.indptr), counts.shape)


def _samples(X: Any, kept: Array | None = None) -> Iterator[tuple[Array, Array]]:
    """Yield each sample's counts that are not 0, after their positions among the kept genes."""
    if not sparse.issparse(X):
        for row in X:
            x = row if kept is None else row[kept]
            genes = np.flatnonzero(x)
            yield genes, x[genes].astype(np.float64, copy=False)
        return
    height = -(-X.shape[0] // _SPARSE_BLOCKS)
    for start in range(0, X.shape[0], height):
        block = X[start : start + height].tocsr(copy=True)
        block = block if kept is None else block[:, np.flatnonzero(kept)]
        block.sum_duplicates()
        block.eliminate_zeros()
        for first, end in pairwise(block.indptr):
            yield block.indices[first:end], block.data[first:end].astype(np.float64)


# The filter


def _smallest_class(y: Any, n_samples: int) -> float:
    """For numbers, 1 over the largest leverage stands for it: with classes the two are equal."""
    if y is None:
        return float(n_samples)
    first, *others = columns = read_targets(y, n_samples)
    if others or Column(first).has_classes("log_cpm"):
        codes = np.transpose([pd.factorize(column)[0] for column in columns])
        return float(np.bincount(number_rows(codes)).min())
    squares = (as_numbers(first) - as_numbers(first).mean()) ** 2
    return 1 / (1 / n_samples + squares.max() / squares.sum()) if squares.any() else n_samples


def _expressed(counts: Any, totals: Array, min_count: float, n_needed: float) -> Array:
    if n_needed > _LARGE_CLASS:
        n_needed = _LARGE_CLASS + _SHARE_BEYOND * (n_needed - _LARGE_CLASS)
    least_cpm = min_count / np.median(totals) * _MILLION
    n_reached, sums = np.zeros((2, counts.shape[1]))
    for (genes, x), total in zip(_samples(counts), totals, strict=True):
        n_reached[genes] += x / total * _MILLION >= least_cpm
        sums[genes] += x
    return ((n_reached >= n_needed - _ROUNDING) | (min_count == 0)) & (
        sums >= _LEAST_TOTAL - _ROUNDING
    )


# The trimmed mean of M values


def _reference_sample(counts: Any, kept: Array) -> Array:
    """Return the sample whose upper quartile, as a share of its total, is nearest their mean."""
    m = np.count_nonzero(kept)
    quartiles, breadths = np.zeros((2, counts.shape[0]))
    for sample, (_, x) in enumerate(_samples(counts, kept)):
        if len(x):
            places = np.arange(m - len(x) - 1, m)
            quartiles[sample] = (
                np.interp(0.75 * (m - 1), places, np.append(0, np.sort(x))) / x.sum()
            )
            breadths[sample] = np.sqrt(x).sum()
    # Where most of the quartiles are 0, the sample with the broadest coverage serves better.
    merit = -np.abs(quartiles - quartiles.mean()) if np.median(quartiles) else breadths
    genes, x = next(_samples(counts[[merit.argmax()]], kept))
    return np.bincount(genes, x, minlength=m)


def _tmm(x: Array, reference: Array, its_total: float) -> float:
    """Return a sample's factor, from its positive counts and the reference's of the same genes."""
    total, in_both = x.sum(), reference > 0
    x, reference = x[in_both], reference[in_both]
    shares, its_shares = x / total, reference / its_total
    M = np.log2(shares / its_shares)
    if not len(M) or np.abs(M).max() < _NO_DIFFERENCE:
        return 1.0
    A = (np.log2(shares) + np.log2(its_shares)) / 2
    used = _within_trim(M, _RATIO_TRIM) & _within_trim(A, _ABUNDANCE_TRIM)
    variances = (total - x) / total / x + (its_total - reference) / its_total / reference
    return float(2 ** np.average(M[used], weights=1 / variances[used])) if used.any() else 1.0


def _within_trim(values: Array, share: float) -> Array:
    """Mark what is left once a share is cut from each end by rank. Ties have their mean rank."""
    ordered, n_cut = np.sort(values), int(len(values) * share)
    ends = ordered[[n_cut, -1 - n_cut]]
    ranks = (ordered.searchsorted(ends, "left") + 1 + ordered.searchsorted(ends, "right")) / 2
    above = values >= ends[0] if ranks[0] >= n_cut + 1 else values > ends[0]
    below = values <= ends[1] if ranks[1] <= len(values) - n_cut else values < ends[1]
    return above & below


# Input that is not counts


def _checked_totals(counts: Any, names: Names) -> Array:
    totals = np.empty(counts.shape[0])
    for sample, (genes, x) in enumerate(_samples(counts)):
        if (is_wrong := ~(x > 0) | np.isinf(x)).any():
            _refuse_value(names, sample, genes[is_wrong][0], x[is_wrong][0])
        totals[sample] = x.sum()
    _refuse_empty(names, totals, "no counts")
    return totals


def _name(labels: pd.Index | None, position: int) -> str:
    return f"{position} (from 0)" if labels is None else repr(str(labels[position]))


def _refuse_value(names: Names, sample: int, gene: int, value: float) -> None:
    place = f"sample {_name(names[0], sample)} has {value:g} for gene {_name(names[1], gene)}"
    if value < 0:
        raise ValueError(
            f"Negative values in data cannot be counts: {place}. Give the raw counts. Values that "
            "are on a log scale already are tested as they are."
        )
    raise ValueError(
        f"Counts cannot be NaN or infinite: {place}. Write 0 where nothing was counted, or leave "
        "that gene out."
    )


def _refuse_empty(names: Names, totals: Array, lack: str) -> None:
    if len(empty := np.flatnonzero(totals == 0)):
        listed = ", ".join(_name(names[0], sample) for sample in empty[:_MOST_NAMED])
        more = f" and {len(empty) - _MOST_NAMED:,} more" if len(empty) > _MOST_NAMED else ""
        raise ValueError(
            f"Sample {listed} has {lack}. Leave it out."
            if len(empty) == 1
            else f"Samples {listed}{more} have {lack}. Leave them out."
        )
