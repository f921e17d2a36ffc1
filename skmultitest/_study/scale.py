"""The scale of a study's matrix: raw counts, intensities, or values to test as they are."""

import numpy as np
import pandas as pd
from scipy import stats

from skmultitest._data.matrix import Matrix, as_dense
from skmultitest._shared.types import Array
from skmultitest._shared.warnings import option
from skmultitest._study.record import Kind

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
