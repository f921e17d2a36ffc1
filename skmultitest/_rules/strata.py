"""Cut a covariate into strata, by its own values alone: equal ones always share a stratum."""

import numpy as np

from skmultitest._shared.types import Array


def quantile_cuts(ordered: Array, n_bins: int) -> Array:
    """Return the upper ends of all but the last of at most n_bins bins, none of them empty."""
    ends_tie = np.flatnonzero(ordered[1:] != ordered[:-1])
    if len(ends_tie) < n_bins:
        return ordered[ends_tie]
    positions = np.arange(1, n_bins) * (len(ordered) - 1) // n_bins
    return np.unique(ordered[np.minimum(positions, ends_tie[-1])])
