"""Put counts and other raw abundances on the scale on which their correlation is measured."""

import numpy as np
from scipy.stats import skew

from skmultitest._shared.types import Array
from skmultitest.io._matrix.grid import is_whole

_LEAST_MEAN_COUNT = 10
_MILLION = 1e6
# Nothing larger is the logarithm of an abundance, or a rating or number of copies.
_LARGEST_LOG, _LARGEST_SCORE = 40, 10
_MISSING_GENOTYPES = (-9, -1, 9)
# With fewer features, a sample's total would take away the correlation that is to be measured.
_FEWEST_FOR_A_TOTAL = 50
_FEWEST_EXPRESSED = 10
_VALUES_JUDGED = 10**6


def on_scale(X: Array) -> tuple[Array, str]:
    """Return the matrix, with samples in rows, and a sentence on its scale. X may be changed."""
    values = X[:, :: X.size // _VALUES_JUDGED + 1]
    values = values[~np.isnan(values)]
    if np.isin(values, (0, 1, 2, *_MISSING_GENOTYPES)).all() and (values == 2).any():
        is_code = np.isin(X, _MISSING_GENOTYPES)
        codes = " and ".join(f"{code:g}" for code in np.unique(X[is_code]))
        X[is_code] = np.nan
        missing = f", with {codes} for a missing one" if codes else ""
        return X, f"The values look like genotypes{missing}, and were taken as they are."
    is_large = values.max() > _LARGEST_LOG
    if values.min() >= 0 and is_whole(values) and (is_large or _is_sparse(values)):
        return _log_of_expressed(X, "counts")
    if values.min() >= 0 and _is_skewed(values) and not is_large and _has_equal_totals(X):
        return _log_of_expressed(_per_million(X), "shares", "per million")
    if not (is_large and _is_skewed(values)) or np.mean(values < 0) > 0.3:
        return X, "The values were taken as they are."
    np.maximum(X, 0, out=X)
    if np.mean(np.nanmean(X, axis=0) >= _LEAST_MEAN_COUNT) < 0.05:
        return _log_of_expressed(_per_million(X), "unlogged abundances", "per million")
    return _log_of_expressed(X, "estimated counts or other unlogged abundances")


def _is_sparse(counts: Array) -> bool:
    return counts.max() > _LARGEST_SCORE and _is_skewed(counts)


def _is_skewed(values: Array) -> bool:
    """Ask for more where the values may be logarithms or percentages."""
    least = 0.5 if values.max() > 100 else 1.5
    return bool(values.min() < values.max() and skew(values) > least)


def _has_equal_totals(X: Array) -> bool:
    totals = np.nansum(X, axis=1)
    return bool(np.ptp(totals) < 0.01 * totals.max())


def _per_million(X: Array) -> Array:
    totals = np.nansum(X, axis=1, keepdims=True)
    return X * (_MILLION / np.where(totals > 0, totals, 1))


def _log_of_expressed(X: Array, kind: str, unit: str = "") -> tuple[Array, str]:
    """Return log2 counts per million, with half a count added as in Law et al.'s voom."""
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
    X, totals = X[np.ix_(has_reads, is_expressed)], totals[has_reads]
    more = "" if has_reads.all() else f" {np.sum(~has_reads):,} sample(s) of zeros were left out."
    if (X == 0).any() and X[X > 0].min() > 100 and not unit:
        X[X == 0] = np.nan
        more += " Zeros were taken to be missing, as all other values are far larger."
    X += 0.5
    scale = "a log scale"
    if n_features >= _FEWEST_FOR_A_TOTAL:
        X *= _MILLION / (totals + 1)
        scale += " (log counts per million)"
    return np.log2(X, out=X), (
        f"The values look like {kind}, so they were put on {scale}, and only the "
        f"{n_expressed:,} features with {least} were kept.{more}"
    )
