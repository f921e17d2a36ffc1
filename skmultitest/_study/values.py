"""What a study's matrix holds, and the values that are tested."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse, stats

from skmultitest._counts import DEFAULT_MIN_COUNT, LogCounts, learn_scaling
from skmultitest._data.matrix import Features, Matrix, as_dense
from skmultitest._shared.types import Array
from skmultitest._shared.warnings import option
from skmultitest._study.record import Kind
from skmultitest._study.samples import Samples

# The kind is judged from evenly spaced rows, with about this many values.
_VALUES_JUDGED = 2**18
# No rating, and no number of copies, is larger than this.
_LARGEST_SCORE = 20
# No logarithm is larger than this.
_LARGEST_LOG = 40
# Counts are shares of a total only if there are at least this many features.
_FEWEST_COUNTED = 20
# Among counts the rarest feature has few: at most the first where some are 0, and else the second.
_RARE_BESIDE_ZEROS = 100
_RARE = 10_000
# Samples with a lower mean count than this are as shallow as single cells, and get a lower filter.
_SHALLOW_MEAN = 3
_SHALLOW_MIN_COUNT = 1
# Up to this many values are held as a dense array, which is the fastest to test.
_MOST_DENSE_VALUES = 2**22


class TestedValues(NamedTuple):
    # Shape (samples, features that the filter kept).
    X: Features
    # The positions of its columns in the matrix that was given.
    kept: Array
    # What was taken from all the values, so that they stay sparse. No contrast can see it.
    level: float = 0.0
    min_count: float | None = None


def kind_of(X: Matrix) -> Kind:
    """Take the matrix for counts or for values. Raise an error that asks, if it is unlogged."""
    step = max(X.shape[0] * X.shape[1] // _VALUES_JUDGED, 1)
    rows = X[::step]
    cells = np.ravel(as_dense(rows)).astype(np.float64)
    values = cells[np.isfinite(cells)]
    has_gaps = len(values) < len(cells)
    if not len(values) or values.min() < 0:
        return "values"
    is_constant = values.max() == values.min()
    are_flags_or_genotypes = values.max() in (1, 2)
    if is_constant or are_flags_or_genotypes:
        return "values"

    is_skewed = stats.skew(values) > 1
    if (values == np.rint(values)).all() and X.shape[1] >= _FEWEST_COUNTED:
        if values.max() <= _LARGEST_SCORE and not is_skewed:
            return "values"
        has_rare = values[values > 0].min() <= (_RARE if values.all() else _RARE_BESIDE_ZEROS)
        if has_rare and not has_gaps:
            return "counts"
    if values.max() <= _LARGEST_LOG or not is_skewed:
        return "values"

    gaps = "Some cells are missing or infinite, as no count is. " if has_gaps else ""
    raise ValueError(
        f"The values look unlogged, but not like raw counts: they are skewed, with a median of "
        f"{np.median(values):.3g} and some of {values.max():.3g}. {gaps}Say what they are: "
        f"{option('data', 'counts')} for estimated counts, {option('data', 'intensities')} to take "
        f"log2 with 0 as missing, or {option('data', 'values')} to test them as they are."
    )


def log_intensities(X: Matrix, names: pd.Index) -> Array:
    """Return log2 of X as a dense array, with NaN where X is 0. `names` are the samples'."""
    values = as_dense(X).astype(np.float64)
    has_negative = (values < 0).any(axis=1)
    if has_negative.any():
        raise ValueError(
            f"Intensities cannot be negative, and sample {str(names[has_negative][0])!r} has some. "
            f"If they are on a log scale already, give {option('data', 'values')}."
        )
    values[values == 0] = np.nan
    return np.log2(values, out=values)


def values_of(samples: Samples, kind: Kind) -> TestedValues:
    """Filter and scale the pooled samples. Intensities have been logged before they were pooled."""
    if kind == "counts":
        return _log_cpm(samples)
    X = samples.X
    n_samples, n_features = X.shape
    if sparse.issparse(X) and n_samples * n_features <= _MOST_DENSE_VALUES:
        X = as_dense(X)
    return TestedValues(X, np.arange(n_features))


def _log_cpm(samples: Samples) -> TestedValues:
    counts = samples.X
    n_samples, n_features = counts.shape
    is_shallow = np.median(np.ravel(counts.sum(axis=1))) < _SHALLOW_MEAN * n_features
    min_count = _SHALLOW_MIN_COUNT if is_shallow else DEFAULT_MIN_COUNT
    scaling = learn_scaling(counts, samples.y, (samples.names, samples.features), min_count)
    kept = np.flatnonzero(scaling.support)
    if not len(kept):
        raise ValueError(
            f"None of the {n_features:,} features has {min_count:g} or more counts in enough of "
            f"the {n_samples:,} samples. If these are not raw counts, give "
            f"{option('data', 'values')}."
        )
    logs = LogCounts(counts, kept, scaling.sizes, scaling.sizes.mean())
    if n_samples * len(kept) <= _MOST_DENSE_VALUES:
        return TestedValues(logs.dense(), kept, 0.0, min_count)
    return TestedValues(logs.above_zero(), kept, logs.level_of_zero(), min_count)
