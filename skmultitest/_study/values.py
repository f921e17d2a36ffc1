"""The values that are tested: the features filtered, and the samples scaled."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from skmultitest._counts import DEFAULT_MIN_COUNT, LogCounts, learn_scaling
from skmultitest._data.matrix import Features, as_dense
from skmultitest._shared.types import Array
from skmultitest._shared.warnings import option
from skmultitest._study.record import Kind
from skmultitest._study.samples import Samples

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
