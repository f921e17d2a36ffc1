"""What a study's matrix holds, and the values that are tested."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse, stats
from sklearn.decomposition import PCA
from sklearn.utils.sparsefuncs import mean_variance_axis

from skmultitest._counts import LogCPM
from skmultitest._data.matrix import as_dense, column_blocks, some_columns, take_columns
from skmultitest._shared.types import Array
from skmultitest._shared.warnings import collected, option
from skmultitest._study.samples import Samples

_VALUES_JUDGED = 2**18
# Nothing larger is a rating or a number of copies; nothing larger is a logarithm.
_LARGEST_SCORE, _LARGEST_LOG = 20, 40
# Counts are shares of a total only if there are many, and the rarest have few.
_FEWEST_COUNTED, _RARE_BESIDE_ZEROS, _RARE = 20, 100, 10_000
# Samples with a lower mean count than this are as shallow as single cells.
_SHALLOW_MEAN, _SHALLOW_MIN_COUNT = 3, 1
_MOST_DENSE_VALUES = 2**22
_MOST_DRAWN, _MOST_VARIABLE = 2000, 500


class Values(NamedTuple):
    X: Any
    # The positions of its columns in the matrix that was given.
    kept: Array
    # What was taken from all the values, so that they stay sparse. No contrast can see it.
    level: float = 0.0
    min_count: float | None = None


def kind_of(X: Any) -> str:
    """Take the matrix for counts or for values, or ask."""
    rows = X[:: max(X.shape[0] * X.shape[1] // _VALUES_JUDGED, 1)]
    values = np.ravel(rows.toarray() if sparse.issparse(rows) else rows).astype(np.float64)
    has_gaps, values = not np.isfinite(values).all(), values[np.isfinite(values)]
    if not len(values) or values.min() < 0 or values.max() in (values.min(), 1, 2):
        return "values"
    skew, least = stats.skew(values), values[values > 0].min()
    if (values == np.rint(values)).all() and X.shape[1] >= _FEWEST_COUNTED:
        if values.max() <= _LARGEST_SCORE and skew <= 1:
            return "values"
        if least <= (_RARE if values.all() else _RARE_BESIDE_ZEROS) and not has_gaps:
            return "counts"
    if values.max() <= _LARGEST_LOG or skew <= 1:
        return "values"
    gaps = "Some cells are missing or infinite, as no count is. " * bool(has_gaps)
    raise ValueError(
        f"The values look unlogged, but not like raw counts: they are skewed, with a median of "
        f"{np.median(values):.3g} and some of {values.max():.3g}. {gaps}Say what they are: "
        f"{option('data', 'counts')} for estimated counts, {option('data', 'intensities')} to take "
        f"log2 with 0 as missing, or {option('data', 'values')} to test them as they are."
    )


def log_intensities(X: Any, names: pd.Index) -> Array:
    values = (X.toarray() if sparse.issparse(X) else X).astype(np.float64)
    if (is_negative := (values < 0).any(axis=1)).any():
        raise ValueError(
            f"Intensities cannot be negative, and sample {str(names[is_negative][0])!r} has some. "
            f"If they are on a log scale already, give {option('data', 'values')}."
        )
    values[values == 0] = np.nan
    return np.log2(values, out=values)


def values_of(samples: Samples, kind: str) -> Values:
    """Intensities have been logged before they were pooled."""
    if kind == "counts":
        return _log_cpm(samples)
    X, (n, m) = samples.X, samples.X.shape
    is_small = sparse.issparse(X) and n * m <= _MOST_DENSE_VALUES
    return Values(X.toarray() if is_small else X, np.arange(m))


def _log_cpm(samples: Samples) -> Values:
    X, (n, m) = samples.X, samples.X.shape
    is_shallow = np.median(np.ravel(X.sum(axis=1))) < _SHALLOW_MEAN * m
    scaler = LogCPM(_SHALLOW_MIN_COUNT) if is_shallow else LogCPM()
    with collected():  # that no gene is kept is an error here
        scaler._learn(X, None if samples.y.empty else samples.y, (samples.names, samples.features))
    if not len(kept := scaler.get_support(indices=True)):
        raise ValueError(
            f"None of the {m:,} features has {scaler.min_count:g} or more counts in enough of the "
            f"{n:,} samples. If these are not raw counts, give {option('data', 'values')}."
        )
    if n * len(kept) <= _MOST_DENSE_VALUES:
        return Values(scaler._dense(X, scaler._sizes), kept, 0.0, scaler.min_count)
    return Values(
        scaler._above_zero(X, scaler._sizes), kept, scaler._level_of_zero(), scaler.min_count
    )


def principal_components(X: Any) -> dict[str, Any]:
    """Place the samples, or a fixed choice of many, by their most variable features."""
    rows, spreads = some_columns(X.shape[0], _MOST_DRAWN), np.empty(X.shape[1])
    for columns, block in column_blocks(X):
        is_sparse = sparse.issparse(block)
        spreads[columns] = mean_variance_axis(block, 0)[1] if is_sparse else _centred(block).var(0)
    columns = np.sort(np.argsort(-spreads, kind="stable")[:_MOST_VARIABLE])
    chosen = take_columns(X, columns, rows)
    centred = _centred(as_dense(chosen))
    # With a column of zeros, a single feature has two components too.
    pca = PCA(2, random_state=0)
    scores = pca.fit_transform(np.c_[centred, np.zeros(len(rows))])
    return {"rows": rows, "scores": scores, "shares": pca.explained_variance_ratio_}


def _centred(values: Array) -> Array:
    """A missing cell takes its feature's mean."""
    n_present = np.maximum(np.count_nonzero(~np.isnan(values), axis=0), 1)
    return np.nan_to_num(values - np.nansum(values, axis=0, dtype=np.float64) / n_present)
