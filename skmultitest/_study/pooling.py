"""One sample from the rows of a subject that have the same y, such as the cells of a donor."""

from collections.abc import Hashable
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
from scipy import sparse

from skmultitest._data.kinds import holds_numbers
from skmultitest._data.matrix import Matrix, as_dense
from skmultitest._shared.labels import some
from skmultitest._shared.types import Array
from skmultitest._shared.warnings import spelled
from skmultitest._study.samples import Samples
from skmultitest._study.scale import MatrixScale
from skmultitest._study.stored import Stored

# Sums of sparse rows are made dense if that takes at most this many cells for each stored value.
_CELLS_PER_VALUE = 4


def pooled(samples: Samples, X: Stored, scale: MatrixScale) -> Samples:
    """Read X into a sample for each subject and value of y: the sum of counts, or else the mean."""
    if samples.subjects is None:
        return _unpooled(samples, X, scale)
    keys = pd.concat([samples.subjects, samples.targets], axis=1, ignore_index=True)
    pools = keys.groupby(list(keys), sort=False, observed=True).ngroup().to_numpy()
    first_rows = np.unique(pools, return_index=True)[1]
    if len(first_rows) == len(pools):
        return _unpooled(samples, X, scale)

    names = pd.Index([", ".join(map(str, key)) for key in keys.iloc[first_rows].to_numpy()])
    covariates = samples.covariates.iloc[first_rows].reset_index(drop=True)
    for name, column in samples.covariates.items():
        if holds_numbers(column):
            covariates[name] = column.groupby(pools).mean()
        elif (varies := column.groupby(pools).nunique() > 1).any():
            raise ValueError(
                f"The rows of one subject and class are pooled, but {name!r} varies among those of "
                f"{some(names[varies], 3)}. Leave {name!r} out of "
                f"{spelled('covariates', '--adjust')}."
            )
    is_constant = [_is_constant(column, first_rows[pools]) for _, column in samples.unused.items()]
    return replace(
        samples,
        X=_pooled_rows(X, samples.names, pools, scale),
        names=names,
        targets=samples.targets.iloc[first_rows].reset_index(drop=True),
        covariates=covariates,
        subjects=samples.subjects.iloc[first_rows].reset_index(drop=True),
        n_rows=np.bincount(pools),
        ranks=pd.Series(samples.ranks).groupby(pools).min().to_numpy(),
        unused=samples.unused.iloc[first_rows, np.flatnonzero(is_constant)].reset_index(drop=True),
    )


def _unpooled(samples: Samples, X: Stored, scale: MatrixScale) -> Samples:
    values = X.load()
    return replace(samples, X=scale.change(values, samples.names) if scale.change else values)


def _is_constant(column: pd.Series, first_of_pool: Array) -> bool:
    """Whether each row has the value of its pool's first row. Missing values are all alike."""
    if column.dtype == object and not all(isinstance(value, Hashable) for value in column):
        return False
    codes = pd.factorize(column)[0]
    return bool((codes == codes[first_of_pool]).all())


def _pooled_rows(X: Stored, names: pd.Index, pools: Array, scale: MatrixScale) -> Matrix:
    """Return the shape (pools, features). `pools` numbers each row's pool from 0.

    A mean leaves out the missing cells of a dense X.
    """
    n_rows = np.bincount(pools)
    n_pools = len(n_rows)
    of_tile = partial(_sums_of_tile, n_pools, scale)
    by_row = pd.Series(pools, names if scale.change else None)
    totals = X.summed(of_tile, by_row, densifies=scale.change is not None)
    if scale.kind == "counts":
        return totals
    sums, n_missing = totals[:n_pools], totals[n_pools:]
    if sparse.issparse(totals) and not n_missing.sum():
        return sparse.diags_array(1 / n_rows) @ sums
    n_present = n_rows[:, np.newaxis] - as_dense(n_missing)
    return as_dense(sums) / np.where(n_present > 0, n_present, np.nan)


def _sums_of_tile(n_pools: int, scale: MatrixScale, values: Matrix, by_row: pd.Series) -> Matrix:
    """Return each pool's sums. Except of counts, the numbers of missing cells stand below them."""
    pools = by_row.to_numpy()
    if scale.change:
        values = scale.change(values, by_row.index)
    if scale.kind == "counts":
        return _sums(values, pools, n_pools)
    if sparse.issparse(values):
        return _sums(values, pools, 2 * n_pools)
    is_missing = np.isnan(values)
    sums = _sums(np.where(is_missing, 0, values), pools, n_pools)
    return np.vstack([sums, _sums(is_missing, pools, n_pools)])


def _sums(values: Matrix, pools: Array, n_pools: int) -> Matrix:
    """Add up the rows of each pool, in float64. `values` is an array or a CSR array."""
    n_rows, width = values.shape
    if isinstance(values, np.ndarray) or n_pools * width > _CELLS_PER_VALUE * values.nnz:
        members = (np.ones(n_rows), (pools, np.arange(n_rows)))
        return sparse.csr_array(members, shape=(n_pools, n_rows)) @ values
    # This is several times as fast as the product. Once the rows are sorted by pool, those of one
    # pool are read as a single row with repeated columns, which `toarray` adds up.
    is_sorted = (np.diff(pools) >= 0).all()
    rows = values if is_sorted else values[np.argsort(pools, kind="stable")]
    starts = rows.indptr[np.cumsum([0, *np.bincount(pools, minlength=n_pools)])]
    merged = (rows.data.astype(np.float64), rows.indices, starts)
    return sparse.csr_array(merged, shape=(n_pools, width)).toarray()
