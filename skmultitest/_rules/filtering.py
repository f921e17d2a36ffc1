"""Signs that a list holds only the smallest p-values of its family."""

import numpy as np

from skmultitest._shared.types import Array, PerFamily

# A check speaks only if clean data would look like this less often than once in 10,000 times.
SURPRISE = 1e-4


def looks_filtered(p: Array) -> bool:
    """Whether the p-values stop short of 1 more abruptly than a complete list would."""
    largest = float(np.fmax.reduce(p, initial=0))
    if largest >= 0.95 or np.count_nonzero(p <= largest) < 5:
        return False
    # Were the density flat above largest / 2, this is the chance that none there lies higher.
    return bool((largest / (2 - largest)) ** np.count_nonzero(p >= largest / 2) < SURPRISE)


def stops_below(gamma: float, largest: PerFamily, n_unlisted: PerFamily) -> PerFamily:
    """Whether a partial list was cut below gamma, and so leaves out some p <= gamma.

    A list cut at gamma ends a little below it too. But the unlisted tests lie above the largest
    listed p-value, and even as nulls they would hardly all miss a wide gap between it and gamma.
    """
    misses_gap = (1 - gamma) / (1 - np.minimum(np.float64(largest), gamma))
    return misses_gap**n_unlisted < SURPRISE
