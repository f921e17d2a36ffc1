"""Cheap signs that a test's p-values are not valid for the data.

They look at a few of the features, so silence proves nothing. `audit` is the general check.
"""

import numpy as np

from skmultitest._data.matrix import Features, as_dense, some_columns, take_columns
from skmultitest._shared.types import Array
from skmultitest._shared.warnings import Note
from skmultitest.scores._design import LinearDesign
from skmultitest.scores._own_samples import own_samples

# The kinds of note that a rule which permutes makes needless.
DOUBTS = ("invalid_pvalues", "unlogged")

# The level at which a feature is significant here, alone or by BH.
_LEVEL = 0.05
# At most this many features of a list are looked at.
_MOST_SEEN = 64
# With many samples there are only as many as have this many values.
_SEEN_VALUES = 2**19
# Fewer features than this would tell too little.
_LEAST_SEEN = 16
# A list is in doubt if this share of it is.
_DOUBTFUL_SHARE = 0.15
# A statistic is far from its nominal law beyond this squared skewness.
MOST_SKEW = 0.2
# It is so too beyond this excess kurtosis.
_MOST_KURTOSIS = 1.0
# A feature is plainly not normal if its moments are this many standard errors from those of one.
_PLAINLY = 3
# A feature is rare if fewer samples than this, and than a third, differ from its median.
_RARE = 10
# The square of a smaller difference underflows.
_TOO_SMALL_TO_SQUARE = 1e-150

# With fewer features, a moderated test is not checked for raw counts.
_FEWEST_TO_SHARE = 100
# No logarithm of a count or an intensity is larger.
_LARGEST_LOG = 50
# In raw counts, the logarithms of the means and of the spreads each vary by this much or more.
_LEAST_LOG_SPREAD = 0.3
# They also have at least this correlation.
_LEAST_CORRELATION = 0.7


def _seen(X: Features, *lists: Array) -> list[Array]:
    """Take lists of positions, and return evenly spaced features of each: dense, (n, a few)."""
    n = X.shape[0]
    most = int(np.clip(_SEEN_VALUES // n, _LEAST_SEEN, _MOST_SEEN))
    chosen = []
    for positions in lists:
        evenly = np.linspace(0, len(positions) - 1, min(len(positions), most))
        chosen.append(positions[evenly.astype(int)])
    # X is read once, for the features of all the lists.
    columns, places = np.unique(np.concatenate(chosen), return_inverse=True)
    values = as_dense(take_columns(X, columns)) if len(columns) else np.empty((n, 0))
    ends = np.cumsum([len(positions) for positions in chosen])
    return np.hsplit(values.astype(np.float64)[:, places], ends[:-1])


def doubts_of_shape(
    X: Features, design: LinearDesign, pvalues: Array, pools_variance: bool = True
) -> list[Note]:
    """Point out significant features that are too rare or skewed, and values too small to test.

    The features that are significant alone, and those that are so by BH, are judged as two lists.
    `pools_variance` is False for a test that gives each class its own variance, or has one class.
    """
    alone, by_bh = _significant(pvalues)
    seen_alone, seen_by_bh, untested = _seen(X, alone, by_bh, np.flatnonzero(np.isnan(pvalues)))
    if any(map(_has_tiny_range, (seen_alone, seen_by_bh, untested))):
        text = (
            "X has values too small to square, so some features were left untested or tested "
            "wrongly. Multiply it by a constant."
        )
        return [Note("too_small", text)]
    shares = [
        np.mean(_is_doubtful(values, design, pools_variance))
        for values in (seen_alone, seen_by_bh)
        if values.size
    ]
    if max(shares, default=0) < _DOUBTFUL_SHARE:
        return []
    text = (
        f"The p-values look too small to be valid: about {max(shares):.0%} of the significant "
        "features are too rare or too skewed for this test, with classes or samples of this size. "
        "Use a controller that permutes, such as SelectSignificant(NSEController("
        "method='permutation')), or leave out the rare features. audit shows how often a "
        "procedure errs on these data."
    )
    brief = (
        "Many significant features are too rare or too skewed for this test, so their p-values are "
        "too small. Use a controller that permutes, or check with audit."
    )
    return [Note("invalid_pvalues", text, brief)]


def _significant(pvalues: Array) -> tuple[Array, Array]:
    """Return the positions of those significant alone, and of those by BH, strongest first."""
    alone = np.flatnonzero(pvalues <= _LEVEL)
    alone = alone[np.argsort(pvalues[alone])]
    n_tests = max(int(np.count_nonzero(~np.isnan(pvalues))), 1)
    limits = _LEVEL * np.arange(1, len(alone) + 1) / n_tests
    last_by_bh = np.flatnonzero(pvalues[alone] <= limits).max(initial=-1)
    return alone, alone[: last_by_bh + 1]


def _has_tiny_range(values: Array) -> bool:
    ranges = np.fmax.reduce(values) - np.fmin.reduce(values)
    return bool(((ranges > 0) & (ranges < _TOO_SMALL_TO_SQUARE)).any())


def _is_doubtful(values: Array, design: LinearDesign, pools_variance: bool) -> Array:
    """Mark the columns of a dense block that are too rare, skewed or heavy-tailed for the design.

    Under permutation, a correlation has the product of its two sides' skewness, over √n. Its excess
    kurtosis is the product of theirs, over n.
    """
    present = ~np.isnan(values)
    n = present.sum(axis=0)
    medians = np.sort(values, axis=0)[n // 2, np.arange(len(n))]
    n_unlike = np.count_nonzero(present & (values != medians), axis=0)
    is_rare = n_unlike < np.minimum(_RARE, n / 3)

    shifted = values - medians if design.ignores_shifts else values
    residuals = own_samples(present, design.basis).residuals(np.where(present, shifted, 0))
    skew, kurtosis = skew_and_kurtosis(residuals, n)
    skew_of_y, kurtosis_of_y = skew_and_kurtosis(most_lopsided(design), len(values))

    # In normal samples, the skewness has the variance 6 / n, and the kurtosis 24 / n.
    is_plainly_skewed = skew**2 > _PLAINLY**2 * 6 / n
    has_plain_tails = kurtosis > _PLAINLY * np.sqrt(24 / n)
    squared_skew_of_t = (skew * skew_of_y) ** 2 / n
    kurtosis_of_t = kurtosis * kurtosis_of_y / n
    if not pools_variance:
        # Such a t is twice as skewed, and heavy tails only make it cautious.
        return is_rare | (is_plainly_skewed & (4 * squared_skew_of_t > MOST_SKEW))
    is_too_skewed = is_plainly_skewed & (squared_skew_of_t > MOST_SKEW)
    has_too_heavy_tails = has_plain_tails & (kurtosis_of_t > _MOST_KURTOSIS)
    return is_rare | is_too_skewed | has_too_heavy_tails


def most_lopsided(design: LinearDesign) -> Array:
    """Return the contrast, or among several classes that of the smallest: shape (n, 1)."""
    if design.rank == 1 or design.labels is None:
        return design.basis[:, -1:]
    is_member = design.labels == np.bincount(design.labels).argmin()
    return (is_member - is_member.mean())[:, np.newaxis]


@np.errstate(divide="ignore", invalid="ignore")
def skew_and_kurtosis(residuals: Array, n: Array | int) -> tuple[Array, Array]:
    """Return each column's skewness and excess kurtosis about 0. It has n values, and zeros."""
    # In units of the largest value, no power overflows.
    unit = residuals / np.abs(residuals).max(axis=0)
    squares = unit * unit
    variance = squares.sum(axis=0) / n
    third = np.einsum("ij,ij->j", squares, unit) / n
    fourth = np.einsum("ij,ij->j", squares, squares) / n
    return third / variance**1.5, fourth / variance**2 - 3


def doubts_of_scale(X: Features, tested: Array) -> list[Note]:
    """Point out counts or intensities without their logarithm, among the features at `tested`."""
    if len(tested) < _FEWEST_TO_SHARE:
        return []
    [values] = _seen(X, tested[some_columns(len(tested), _MOST_SEEN)])
    if not _looks_unlogged(values):
        return []
    text = (
        "X looks like raw counts or intensities: a feature's spread rises steeply with its mean. A "
        "moderated test assumes one scale, so it misses most effects, and its p-values may not be "
        "valid (audit checks that). Transform counts with LogCPM, or take the logarithm, and pass "
        "trend=True."
    )
    return [Note("unlogged", text)]


def _looks_unlogged(values: Array) -> bool:
    """Whether the values are large and never negative, and a column's spread follows its mean."""
    if np.nanmin(values) < 0 or np.nanmax(values) <= _LARGEST_LOG:
        return False
    means = np.nanmean(values, axis=0)
    spreads = np.nanstd(values, axis=0)
    varies = spreads > 0
    if np.count_nonzero(varies) < _LEAST_SEEN:
        return False
    log_means = np.log(means[varies])
    log_spreads = np.log(spreads[varies])
    if min(log_means.std(), log_spreads.std()) < _LEAST_LOG_SPREAD:
        return False
    return bool(np.corrcoef(log_means, log_spreads)[0, 1] >= _LEAST_CORRELATION)
