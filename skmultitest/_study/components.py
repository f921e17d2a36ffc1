"""Where the samples lie, for the report's figure of them."""

import numpy as np
from scipy import sparse
from sklearn.decomposition import PCA
from sklearn.utils.sparsefuncs import mean_variance_axis

from skmultitest._data.matrix import Features, as_dense, column_blocks, some_columns, take_columns
from skmultitest._shared.types import Array
from skmultitest._study.record import Components

# More samples than this would only hide one another, so a fixed choice of them is placed.
_MOST_PLACED = 2000
# Up to this many flagged samples are placed as well.
_MOST_FLAGGED = 100
_N_MOST_VARIABLE = 500


def principal_components(X: Features, is_flagged: Array) -> Components:
    """Place the samples by the first two principal components of the most variable features."""
    variances = np.empty(X.shape[1])
    for columns, block in column_blocks(X):
        if sparse.issparse(block):
            variances[columns] = mean_variance_axis(block, axis=0)[1]
        else:
            variances[columns] = _centred(block).var(axis=0)
    most_variable = np.sort(np.argsort(-variances, kind="stable")[:_N_MOST_VARIABLE])
    flagged = np.flatnonzero(is_flagged)[:_MOST_FLAGGED]
    rows = np.union1d(some_columns(X.shape[0], _MOST_PLACED), flagged)
    chosen = take_columns(X, most_variable, rows)
    centred = _centred(as_dense(chosen))

    # With a column of zeros, a single feature has two components too.
    pca = PCA(2, random_state=0)
    scores = pca.fit_transform(np.column_stack([centred, np.zeros(len(rows))]))
    return {"rows": rows, "scores": scores, "shares": pca.explained_variance_ratio_}


def _centred(values: Array) -> Array:
    """Take each column's mean from it. A missing cell gets that mean, and so becomes 0."""
    n_present = np.maximum(np.count_nonzero(~np.isnan(values), axis=0), 1)
    means = np.nansum(values, axis=0, dtype=np.float64) / n_present
    return np.nan_to_num(values - means)
