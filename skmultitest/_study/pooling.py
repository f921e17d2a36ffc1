"""One sample from the rows of a subject that have the same y, such as the cells of a donor."""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import sparse

from skmultitest._data.kinds import holds_numbers
from skmultitest._data.matrix import Matrix
from skmultitest._shared.labels import some
from skmultitest._shared.types import Array
from skmultitest._shared.warnings import spelled
from skmultitest._study.samples import Samples

# X is pooled in this many blocks of rows, so that no copy of it is made whole.
_N_BLOCKS = 16


def pooled(samples: Samples, by_sum: bool) -> Samples:
    """Return a sample for each subject and value of y: the sum of its rows, or their mean."""
    if samples.subjects is None:
        return samples
    keys = pd.concat([samples.subjects, samples.targets], axis=1, ignore_index=True)
    pools = keys.groupby(list(keys), sort=False, observed=True).ngroup().to_numpy()
    first_rows = np.unique(pools, return_index=True)[1]
    if len(first_rows) == len(pools):
        return samples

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
    is_constant = (samples.unused.groupby(pools).nunique(dropna=False) == 1).all()
    return replace(
        samples,
        X=_pooled_rows(samples.X, pools, by_sum),
        names=names,
        targets=samples.targets.iloc[first_rows].reset_index(drop=True),
        covariates=covariates,
        subjects=samples.subjects.iloc[first_rows].reset_index(drop=True),
        n_rows=np.bincount(pools),
        ranks=pd.Series(samples.ranks).groupby(pools).min().to_numpy(),
        unused=samples.unused.loc[:, is_constant.to_numpy(bool)]
        .iloc[first_rows]
        .reset_index(drop=True),
    )


def _pooled_rows(X: Matrix, pools: Array, by_sum: bool) -> Matrix:
    """Return the shape (pools, features). `pools` numbers each row's pool from 0.

    A mean leaves out the missing cells of a dense X.
    """
    n_rows = len(pools)
    membership = sparse.csc_array((np.ones(n_rows), (pools, np.arange(n_rows))))
    skips_missing = not (by_sum or sparse.issparse(X))
    sums: Matrix = 0
    n_present: Matrix = 0
    for rows in np.array_split(np.arange(n_rows), min(_N_BLOCKS, n_rows)):
        block, members = X[rows[0] : rows[-1] + 1], membership[:, rows].tocsr()
        if skips_missing:
            is_present = ~np.isnan(block)
            n_present = members @ is_present + n_present
            block = np.where(is_present, block, 0)
        sums = members @ block + sums
    if by_sum:
        return sums
    if skips_missing:
        return sums / np.where(n_present > 0, n_present, np.nan)
    return sparse.diags_array(1 / np.bincount(pools)) @ sums
