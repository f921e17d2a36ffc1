"""Put a data matrix on the scale on which the correlation of its features is measured.

Counts and other raw abundances become logarithms. Any other values stay as they are. Throughout,
X has shape (n_samples, n_features), and `values` is a flat sample of it, without NaN.
"""

import numpy as np
from scipy.stats import skew

from skmultitest._shared.types import Array
from skmultitest.io._grid_numbers import is_whole

# A feature counts as expressed from this mean on.
_LEAST_MEAN_COUNT = 10
_MILLION = 1e6
# Nothing larger is the logarithm of an abundance.
_LARGEST_LOG = 40
# Nothing larger is a rating, or a number of copies.
_LARGEST_SCORE = 10
# The codes that genetics programs write for a missing genotype.
_MISSING_GENOTYPES = (-9, -1, 9)
# With fewer features, a sample's total would take away the correlation that is to be measured.
_FEWEST_FOR_A_TOTAL = 50
# So many features must be expressed, or half of all where that is fewer.
_FEWEST_EXPRESSED = 10

_AS_THEY_ARE = "The values were taken as they are."
_ZEROS = "Zeros were taken to be missing, as all other values are far larger."


def on_scale(X: Array, values: Array) -> tuple[Array, str]:
    """Return the matrix on its scale, and a sentence on what was done. X may be changed."""
    if _are_genotypes(values):
        return _genotypes(X)
    if _are_like_logs(values):
        zeros_stand_apart = (values == 0).any() and values[values > 0].min() > _LARGEST_SCORE
        if not zeros_stand_apart:
            return X, _AS_THEY_ARE
        X[X == 0] = np.nan
        return X, f"{_AS_THEY_ARE} {_ZEROS}"

    is_large = values.max() > _LARGEST_LOG
    if values.min() >= 0:
        if is_whole(values) and (is_large or _is_sparse(values)):
            return _log_of_expressed(X, "counts")
        if _is_skewed(values) and _are_shares(X, is_large):
            return _log_of_expressed(_per_million(X), "shares", "per million")

    # Subtracting a background leaves some abundances below 0, but not many.
    are_abundances = is_large and _is_skewed(values) and np.mean(values < 0) <= 0.3
    if not are_abundances:
        return X, _AS_THEY_ARE
    np.maximum(X, 0, out=X)
    share_expressed = np.mean(np.nanmean(X, axis=0) >= _LEAST_MEAN_COUNT)
    if share_expressed < 0.05:
        return _log_of_expressed(_per_million(X), "unlogged abundances", "per million")
    return _log_of_expressed(X, "estimated counts or other unlogged abundances")


def _are_genotypes(values: Array) -> bool:
    return bool(np.isin(values, (0, 1, 2, *_MISSING_GENOTYPES)).all() and (values == 2).any())


def _genotypes(X: Array) -> tuple[Array, str]:
    """Put NaN for the codes of missing genotypes, and return X with a sentence on that."""
    is_code = np.isin(X, _MISSING_GENOTYPES)
    codes = " and ".join(f"{code:g}" for code in np.unique(X[is_code]))
    X[is_code] = np.nan
    missing = f", with {codes} for a missing one" if codes else ""
    return X, f"The values look like genotypes{missing}, and were taken as they are."


def _are_like_logs(values: Array) -> bool:
    """Return whether the values are moderate and keep well away from 0, as counts do not."""
    largest = _LARGEST_LOG if is_whole(values) else 1.5 * _LARGEST_LOG
    if values.min() < 0 or not 0 < values.max() <= largest:
        return False
    low, median = np.quantile(values[values > 0], [0.05, 0.5])
    return bool(low > max(1, median / 2))


def _is_sparse(counts: Array) -> bool:
    """Return whether whole numbers are mostly small, with a few too large for ratings."""
    return counts.max() > _LARGEST_SCORE and _is_skewed(counts)


def _is_skewed(values: Array) -> bool:
    """Return whether the values have a long upper tail.

    Values up to 100 may be logarithms or percentages, so they must be more skewed to count.
    """
    least = 0.5 if values.max() > 100 else 1.5
    return bool(values.min() < values.max() and skew(values) > least)


def _are_shares(X: Array, is_large: bool) -> bool:
    """Return whether each sample's values are parts of a whole.

    Parts of 1 or of 100 may fall short, as some features may have been dropped. Parts of another
    power of ten must add up to it, and count only if no value `is_large`.
    """
    totals = np.nansum(X, axis=1)
    are_fractions = totals.max() <= 1.01
    are_percentages = totals.max() <= 101 and np.median(totals) > 80
    if are_fractions or are_percentages:
        return True
    if is_large:
        return False
    power_of_ten = 10 ** np.log10(totals.max()).round()
    return np.allclose(totals, power_of_ten, rtol=0.01)


def _per_million(X: Array) -> Array:
    totals = np.nansum(X, axis=1, keepdims=True)
    return X * (_MILLION / np.where(totals > 0, totals, 1))


def _log_of_expressed(X: Array, kind: str, unit: str = "") -> tuple[Array, str]:
    """Return log2 counts per million of the expressed features, and a sentence on that.

    Half a count is added, as in Law et al.'s voom. `kind` says what the values look like, and
    `unit` what they were already scaled to, if anything.
    """
    n_features = X.shape[1]
    totals = np.nansum(X, axis=1, keepdims=True)
    is_expressed = np.nanmean(X, axis=0) >= _LEAST_MEAN_COUNT
    n_expressed = np.count_nonzero(is_expressed)
    least = f"a mean of {_LEAST_MEAN_COUNT} {unit}".rstrip() + " or more"
    if n_expressed < max(2, min(_FEWEST_EXPRESSED, n_features // 2)):
        raise ValueError(
            f"Its values look like {kind}, but only {n_expressed} of {n_features:,} features have "
            f"{least}. Give the normalised values that were tested, on a log scale."
        )
    has_reads = totals[:, 0] > 0
    X = X[np.ix_(has_reads, is_expressed)]
    totals = totals[has_reads]
    more = ""
    if not has_reads.all():
        more += f" {np.sum(~has_reads):,} sample(s) of zeros were left out."
    zeros_stand_apart = (X == 0).any() and X[X > 0].min() > 100
    if zeros_stand_apart and not unit:
        X[X == 0] = np.nan
        more += f" {_ZEROS}"

    X += 0.5
    scale = "a log scale"
    if n_features >= _FEWEST_FOR_A_TOTAL:
        X *= _MILLION / (totals + 1)
        scale += " (log counts per million)"
    return np.log2(X, out=X), (
        f"The values look like {kind}, so they were put on {scale}, and only the "
        f"{n_expressed:,} features with {least} were kept.{more}"
    )
