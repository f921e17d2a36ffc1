"""Cheap signs that a test's p-values are not valid for the data.

They look at a few of the features, so silence proves nothing. `audit` is the general check.
"""

from typing import Any

import numpy as np
from scipy import sparse

from skmultitest._data.matrix import some_columns, take_columns
from skmultitest._shared.types import Array
from skmultitest._shared.warnings import Note
from skmultitest.scores._design import LinearDesign
from skmultitest.scores._own_samples import own_samples

# The kinds of note that a rule which permutes makes needless.
DOUBTS = ("invalid_pvalues", "unlogged")

_LEVEL = 0.05
_MOST_SEEN, _LEAST_SEEN, _SEEN_VALUES = 64, 16, 2**19
# A list is in doubt if this share of it is.
_DOUBTFUL_SHARE = 0.15
# A statistic is far from its nominal law beyond this squared skewness, or this excess kurtosis.
_MOST_SKEW, _MOST_KURTOSIS = 0.2, 1.0
# A feature is plainly not normal if its moments are this many standard errors from those of one.
_PLAINLY = 3
_RARE = 10
_FEWEST_TO_SHARE, _LARGEST_LOG = 100, 50
_TOO_SMALL_TO_SQUARE = 1e-150


def _seen(X: Any, *lists: Array) -> list[Array]:
    """Return a few of the columns of each list, dense."""
    most = int(np.clip(_SEEN_VALUES // X.shape[0], _LEAST_SEEN, _MOST_SEEN))
    chosen = [own[np.linspace(0, len(own) - 1, min(len(own), most)).astype(int)] for own in lists]
    columns, places = np.unique(np.concatenate(chosen), return_inverse=True)
    values: Any = take_columns(X, columns) if len(columns) else np.empty((X.shape[0], 0))
    values = (values.toarray() if sparse.issparse(values) else values).astype(np.float64)
    return np.hsplit(values[:, places], np.cumsum(list(map(len, chosen)))[:-1])


def doubts_of_shape(
    X: Any, design: LinearDesign, pvalues: Array, pools_variance: bool = True
) -> list[Note]:
    """Look at the features that are significant, alone or by BH, and at those that are no tests."""
    small = np.flatnonzero(pvalues <= _LEVEL)
    small = small[np.argsort(pvalues[small])]
    is_untested = np.isnan(pvalues)
    limits = _LEVEL * np.arange(1, len(small) + 1) / max(int(np.sum(~is_untested)), 1)
    n_by_bh = np.flatnonzero(pvalues[small] <= limits).max(initial=-1) + 1
    *lists, untested = _seen(X, small, small[:n_by_bh], np.flatnonzero(is_untested))
    spans = np.hstack([np.fmax.reduce(part) - np.fmin.reduce(part) for part in (*lists, untested)])
    if ((spans > 0) & (spans < _TOO_SMALL_TO_SQUARE)).any():
        text = (
            "X has values too small to square, so some features were left untested or tested "
            "wrongly. Multiply it by a constant."
        )
        return [Note("too_small", text)]
    shares = [np.mean(_is_doubtful(part, design, pools_variance)) for part in lists if part.size]
    if max(shares, default=0) < _DOUBTFUL_SHARE:
        return []
    text = (
        f"The p-values look too small to be valid: about {max(shares):.0%} of the significant "
        "features are too rare or too skewed for this test, with classes or samples of this size. "
        "Use a controller that permutes, such as SelectSignificant(NSEController("
        "method='permutation')), or leave out the rare features. audit shows how often a "
        "procedure errs on these data."
    )
    return [Note("invalid_pvalues", text)]


def _is_doubtful(values: Array, design: LinearDesign, pools_variance: bool) -> Array:
    """Under permutation, a correlation has the product of its two sides' skewness, over √n.

    Its excess kurtosis is the product of theirs, over n. A t that takes each class's own variance
    is twice as skewed.
    """
    present = ~np.isnan(values)
    n = present.sum(axis=0)
    centre = np.sort(values, axis=0)[n // 2, np.arange(len(n))]
    shifted = np.where(present, values - centre * design.has_mean, 0)
    n_unlike = np.count_nonzero(present & (values != centre), axis=0)
    skew, kurtosis = _moments(own_samples(present, design.basis).residuals(shifted), n)
    skew_of_y, kurtosis_of_y = _moments(_most_lopsided(design), len(values))
    is_skewed = skew**2 > _PLAINLY**2 * 6 / n
    is_skewed &= (skew * skew_of_y) ** 2 * (1 if pools_variance else 4) / n > _MOST_SKEW
    has_tails = (kurtosis > _PLAINLY * np.sqrt(24 / n)) & pools_variance
    has_tails &= kurtosis * kurtosis_of_y / n > _MOST_KURTOSIS
    return is_skewed | has_tails | (n_unlike < np.minimum(_RARE, n / 3))


def _most_lopsided(design: LinearDesign) -> Array:
    """Return the contrast, or among several classes that of the smallest."""
    if design.rank == 1 or design.labels is None:
        return design.basis[:, -1:]
    is_member = design.labels == np.bincount(design.labels).argmin()
    return (is_member - is_member.mean())[:, np.newaxis]


@np.errstate(divide="ignore", invalid="ignore")
def _moments(residuals: Array, n: Any) -> tuple[Array, Array]:
    unit = residuals / np.abs(residuals).max(axis=0)
    squares = unit * unit
    variance = squares.sum(axis=0) / n
    third, fourth = (np.einsum("ij,ij->j", squares, other) / n for other in (unit, squares))
    return third / variance**1.5, fourth / variance**2 - 3


def doubts_of_scale(X: Any, tested: Array) -> list[Note]:
    """Point out counts or intensities without their logarithm, which share no variance."""
    if len(tested) < _FEWEST_TO_SHARE:
        return []
    [values] = _seen(X, tested[some_columns(len(tested), _MOST_SEEN)])
    if np.nanmin(values) < 0 or np.nanmax(values) <= _LARGEST_LOG:
        return []
    means, spreads = np.nanmean(values, axis=0), np.nanstd(values, axis=0)
    logs = np.log([means[spreads > 0], spreads[spreads > 0]])
    if logs.shape[1] < _LEAST_SEEN or logs.std(axis=1).min() < 0.3 or np.corrcoef(logs)[0, 1] < 0.7:
        return []
    text = (
        "X looks like raw counts or intensities: a feature's spread rises steeply with its mean. A "
        "moderated test assumes one scale, so it misses most effects, and its p-values may not be "
        "valid (audit checks that). Transform counts with LogCPM, or take the logarithm, and pass "
        "trend=True."
    )
    return [Note("unlogged", text)]
