"""From raw counts to log counts per million: the filter, the TMM factors and the logarithm."""

import math
from collections.abc import Iterable, Iterator
from functools import partial
from itertools import pairwise
from typing import NamedTuple, Self, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import sparse
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from skmultitest._data.kinds import Column
from skmultitest._data.matrix import Derived, Matrix, as_dense, check_matrix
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
from skmultitest._shared.types import Array, MatrixLike, Targets
from skmultitest._shared.warnings import Note, as_one_warning, collected, spelled, warn

DEFAULT_MIN_COUNT = 10
_MILLION = 1e6
# What is added to a count in a library of the mean size, so that 0 has a logarithm.
_PRIOR_COUNT = 2
# A gene needs this many counts in all the samples together.
_LEAST_TOTAL = 15
# Beyond this size of a class, a gene must be expressed in only this share of the further samples.
_LARGE_CLASS = 10
_SHARE_BEYOND = 0.7
# The shares that TMM cuts from each end of the log ratios, and of the mean log abundances.
_RATIO_TRIM = 0.3
_ABUNDANCE_TRIM = 0.05
# A limit of the filter is lowered by this, so that rounding drops no gene that just meets it.
_ROUNDING = 1e-14
# A sample whose log ratios to the reference are all below this is the reference.
_NO_DIFFERENCE = 1e-6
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

    def fit(self, X: MatrixLike, y: Targets | None = None) -> Self:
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
            names = labels_of(X, 0), labels_of(X, 1)
            scaling = learn_scaling(counts, y, names, self.min_count)
            self._support, self._reference = scaling.support, scaling.reference
            self._scale, self._sizes = scaling.mean_factor, scaling.sizes
            self.norm_factors_ = scaling.norm_factors
            if not self._support.any():
                text = (
                    f"No gene has {self.min_count:g} counts in enough samples, so none is kept. "
                    "Check that X holds raw counts with a sample in each row, or lower min_count."
                )
                warn(Note("none_kept", text))
        return self

    def transform(self, X: MatrixLike) -> Array | pd.DataFrame:
        """Return the log2 counts per million of the kept genes. They are dense, as none is 0.

        Those of an AnnData are a frame with its names.
        """
        check_is_fitted(self)
        counts, names = check_matrix(X, least_samples=1), (labels_of(X, 0), labels_of(X, 1))
        check_features(self, X, reset=False)
        _checked_totals(counts, names)
        factors, totals = _factors_and_totals(counts, self._support, self._reference, names)
        values = self._log_cpm(counts, totals * (factors / self._scale))
        return with_names_of(X, values, self._support)

    def fit_transform(
        self, X: MatrixLike, y: Targets | None = None, **fit_params: object
    ) -> Array | pd.DataFrame:
        """Fit, and return the log2 counts per million of the same samples."""
        self.fit(X, y, **fit_params)
        with collected():  # the fit has said the same
            values = self._log_cpm(check_matrix(X, least_samples=1), self._sizes)
        return with_names_of(X, values, self._support)

    def _log_cpm(self, counts: Matrix, sizes: Array) -> Array:
        logs = LogCounts(counts, np.flatnonzero(self._support), sizes, self._sizes.mean())
        values = logs.dense_above_zero()
        values += logs.level_of_zero()
        return values

    def get_support(self, indices: bool = False) -> Array:
        """Return the mask of the kept genes, or with ``indices`` their positions."""
        check_is_fitted(self)
        return np.flatnonzero(self._support) if indices else self._support.copy()

    def get_feature_names_out(self, input_features: Iterable[str] | None = None) -> Array:
        """Return the names of the kept genes."""
        return super().get_feature_names_out(input_features)[self._support]

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = tags.input_tags.positive_only = True
        return tags


class Scaling(NamedTuple):
    """What is learnt from a matrix of counts: which genes to keep, and each library's size."""

    # The mask of the kept genes, and the reference sample's counts of them.
    support: Array
    reference: Array
    # The TMM factors are divided by their geometric mean, which gives the `norm_factors`.
    mean_factor: float
    norm_factors: Array
    # Each sample's total in the kept genes.
    totals: Array

    @property
    def sizes(self) -> Array:
        return self.totals * self.norm_factors


def learn_scaling(counts: Matrix, y: Targets | None, names: Names, min_count: float) -> Scaling:
    """Check the counts, of shape (samples, genes), filter the genes, and scale the samples."""
    if check_finite("min_count", min_count) < 0:
        raise ValueError(f"min_count must be 0 or more; got {min_count!r}.")
    totals = _checked_totals(counts, names)
    support = _expressed(counts, totals, min_count, _smallest_class(y, len(totals)))
    return scaling_by(counts, support, names)


def scaling_by(counts: Matrix, support: Array, names: Names) -> Scaling:
    """Scale the samples by the genes in this mask alone."""
    reference = _reference_sample(counts, support)
    factors, totals = _factors_and_totals(counts, support, reference, names)
    mean_factor = float(np.exp(np.log(factors).mean()))
    norm_factors = factors / mean_factor
    return Scaling(support, reference, mean_factor, norm_factors, totals)


# The logarithm


class LogCounts(NamedTuple):
    """The log2 counts per million of some genes, made as they are read.

    A library of size N gets the prior count c = 2 N / mean(N). Then log2(10⁶ (x + c) / (N + 2c)) is
    log2(1 + x / c) above a level that is the same in every sample.
    """

    # Shape (samples, genes), and the positions of the genes to take.
    counts: Matrix
    kept: Array
    sizes: Array
    # The mean size of the fitted libraries.
    mean_size: float

    def level_of_zero(self) -> float:
        return float(np.log2(_MILLION * _PRIOR_COUNT / (self.mean_size + 2 * _PRIOR_COUNT)))

    def above_zero(self) -> Derived:
        """Return how far the values lie above that level, which leaves sparse counts sparse."""
        priors = _PRIOR_COUNT * self.sizes / self.mean_size
        return Derived(self.counts, partial(_log_over, priors), self.kept)

    def dense_above_zero(self) -> Array:
        values = np.empty((len(self.sizes), len(self.kept)))
        for columns, block in self.above_zero().blocks():
            values[:, columns] = as_dense(block)
        return values


def _log_over(priors: Array, counts: Matrix) -> Matrix:
    """Return log2(1 + x / c) for a dense or CSR block, with the prior count c of each row."""
    if isinstance(counts, np.ndarray):
        return np.log2(1 + counts / priors[:, np.newaxis])
    prior_of_entry = np.repeat(priors, np.diff(counts.indptr))
    heights = np.log2(1 + counts.data / prior_of_entry)
    return sparse.csr_array((heights, counts.indices, counts.indptr), counts.shape)


def _nonzero_counts(X: Matrix, kept: Array | None = None) -> Iterator[tuple[Array, Array]]:
    """Yield, for each sample, the genes whose counts are not 0, and those counts.

    With a mask of genes to keep, a gene is given by its position among the kept ones.
    """
    if isinstance(X, np.ndarray):
        for row in X:
            x = row if kept is None else row[kept]
            genes = np.flatnonzero(x)
            yield genes, x[genes].astype(np.float64, copy=False)
        return
    height = math.ceil(X.shape[0] / _SPARSE_BLOCKS)
    for start in range(0, X.shape[0], height):
        block = X[start : start + height].tocsr(copy=True)
        if kept is not None:
            block = block[:, np.flatnonzero(kept)]
        block.sum_duplicates()
        block.eliminate_zeros()
        for first, end in pairwise(block.indptr):
            yield block.indices[first:end], block.data[first:end].astype(np.float64)


# The filter


def _smallest_class(y: Targets | None, n_samples: int) -> float:
    """Return the size of the smallest class of y.

    For numbers, 1 over the largest leverage stands for it: with classes the two are equal.
    """
    if y is None:
        return float(n_samples)
    columns = read_targets(y, n_samples)
    first = columns[0]
    if len(columns) > 1 or Column(first).has_classes("log_cpm"):
        codes = np.transpose([pd.factorize(column)[0] for column in columns])
        return float(np.bincount(number_rows(codes)).min())
    numbers = as_numbers(first)
    squares = (numbers - numbers.mean()) ** 2
    if not squares.any():
        return float(n_samples)
    largest_leverage = 1 / n_samples + squares.max() / squares.sum()
    return 1 / largest_leverage


def _expressed(counts: Matrix, totals: Array, min_count: float, smallest_class: float) -> Array:
    """Mark the genes that reach `min_count`, scaled to the median library, in enough samples."""
    n_needed = smallest_class
    if smallest_class > _LARGE_CLASS:
        n_needed = _LARGE_CLASS + _SHARE_BEYOND * (smallest_class - _LARGE_CLASS)
    least_cpm = min_count / np.median(totals) * _MILLION
    n_reached, sums = np.zeros((2, counts.shape[1]))
    for (genes, x), total in zip(_nonzero_counts(counts), totals, strict=True):
        n_reached[genes] += x / total * _MILLION >= least_cpm
        sums[genes] += x
    # Even a count of 0 reaches a `min_count` of 0, and the loop has not seen those.
    is_widespread = (n_reached >= n_needed - _ROUNDING) | (min_count == 0)
    return is_widespread & (sums >= _LEAST_TOTAL - _ROUNDING)


# The trimmed mean of M values


def _reference_sample(counts: Matrix, kept: Array) -> Array:
    """Return the kept genes' counts in the sample to which the others are compared.

    It is the one whose upper quartile, as a share of its total, is nearest to the samples' mean.
    """
    n_kept = np.count_nonzero(kept)
    quartiles, breadths = np.zeros((2, counts.shape[0]))
    for sample, (_, x) in enumerate(_nonzero_counts(counts, kept)):
        if len(x):
            # In rising order, the counts that are not 0 take the last places, after one 0.
            places = np.arange(n_kept - len(x) - 1, n_kept)
            quartile = np.interp(0.75 * (n_kept - 1), places, np.append(0, np.sort(x)))
            quartiles[sample] = quartile / x.sum()
            breadths[sample] = np.sqrt(x).sum()
    if np.median(quartiles) > 0:
        best = np.abs(quartiles - quartiles.mean()).argmin()
    else:
        # Where most of the quartiles are 0, the sample with the broadest coverage serves better.
        best = breadths.argmax()
    genes, x = next(_nonzero_counts(counts[[best]], kept))
    return np.bincount(genes, x, minlength=n_kept)


def _factors_and_totals(
    counts: Matrix, kept: Array, reference: Array, names: Names
) -> tuple[Array, Array]:
    """Return each sample's TMM factor, and its total in the kept genes."""
    factors, totals = np.ones((2, counts.shape[0]))
    if kept.any():
        reference_total = reference.sum()
        with progress_bar(len(totals), "sample") as bar:
            for sample, (genes, x) in enumerate(_nonzero_counts(counts, kept)):
                factors[sample] = _tmm(x, reference[genes], reference_total)
                totals[sample] = x.sum()
                bar.update()
    _refuse_empty(names, totals, "no counts in the genes that are kept")
    return factors, totals


def _tmm(x: Array, reference: Array, reference_total: float) -> float:
    """Return a sample's factor, from its positive counts and the reference's of the same genes.

    M is a gene's log ratio to the reference, and A its mean log abundance. The factor is the mean
    of M, weighted by precision, over the genes that are extreme in neither.
    """
    total = x.sum()
    in_both = reference > 0
    x, reference = x[in_both], reference[in_both]
    shares, reference_shares = x / total, reference / reference_total
    M = np.log2(shares / reference_shares)
    if not len(M) or np.abs(M).max() < _NO_DIFFERENCE:
        return 1.0
    A = (np.log2(shares) + np.log2(reference_shares)) / 2
    used = _within_trim(M, _RATIO_TRIM) & _within_trim(A, _ABUNDANCE_TRIM)
    if not used.any():
        return 1.0
    variances = (total - x) / total / x
    variances += (reference_total - reference) / reference_total / reference
    return float(2 ** np.average(M[used], weights=1 / variances[used]))


def _within_trim(values: Array, share: float) -> Array:
    """Mark what is left once a share is cut from each end by rank. Ties have their mean rank."""
    ordered, n_cut = np.sort(values), int(len(values) * share)
    # Only the ties at the lowest and the highest value that may stay need their ranks.
    low, high = ends = ordered[[n_cut, -1 - n_cut]]
    first_ranks = ordered.searchsorted(ends, "left") + 1
    last_ranks = ordered.searchsorted(ends, "right")
    low_rank, high_rank = (first_ranks + last_ranks) / 2
    above = values >= low if low_rank >= n_cut + 1 else values > low
    below = values <= high if high_rank <= len(values) - n_cut else values < high
    return above & below


# Input that is not counts


def _checked_totals(counts: Matrix, names: Names) -> Array:
    """Return each sample's total, and refuse by name what cannot be counts."""
    totals = np.empty(counts.shape[0])
    for sample, (genes, x) in enumerate(_nonzero_counts(counts)):
        is_wrong = ~(x > 0) | np.isinf(x)
        if is_wrong.any():
            _refuse_value(names, sample, genes[is_wrong][0], x[is_wrong][0])
        totals[sample] = x.sum()
    _refuse_empty(names, totals, "no counts")
    return totals


def _name(labels: pd.Index | None, position: int) -> str:
    return f"{position} (from 0)" if labels is None else repr(str(labels[position]))


def _refuse_value(names: Names, sample: int, gene: int, value: float) -> None:
    place = f"sample {_name(names[0], sample)} has {value:g} for gene {_name(names[1], gene)}"
    if value < 0:
        how = spelled("", ", with --data values")
        raise ValueError(
            f"Negative values in data cannot be counts: {place}. Give the raw counts. Values that "
            f"are on a log scale already are tested as they are{how}."
        )
    raise ValueError(
        f"Counts cannot be NaN or infinite: {place}. Write 0 where nothing was counted, or leave "
        "that gene out."
    )


def _refuse_empty(names: Names, totals: Array, lack: str) -> None:
    if len(empty := np.flatnonzero(totals == 0)):
        listed = ", ".join(_name(names[0], sample) for sample in empty[:_MOST_NAMED])
        more = f" and {len(empty) - _MOST_NAMED:,} more" if len(empty) > _MOST_NAMED else ""
        how = spelled("", ", by --where with its name or subject, as in 'sample!=NAME'")
        raise ValueError(
            f"Sample {listed} has {lack}. Leave it out{how}."
            if len(empty) == 1
            else f"Samples {listed}{more} have {lack}. Leave {spelled('them', 'each')} out{how}."
        )
