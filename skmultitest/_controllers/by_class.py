"""What the procedures share that sort each family's tests into strata or groups."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from skmultitest._family import MemoryFamily
from skmultitest._shared.types import Array
from skmultitest._shared.warnings import warn


def rows_by_family(family: MemoryFamily) -> Iterator[tuple[int, tuple[Any, ...]]]:
    """Yield the number of each family that has tests, and their index in an array like X."""
    for number, index in enumerate(np.ndindex(family.batch)):
        if family.n_missing[index] == 0:
            yield number, (slice(None), *index)
        elif family.n_listed[index]:
            yield number, (~np.isnan(family.values[:, *index]), *index)


def within_thresholds(p: Array, classes: Array, thresholds: Array, kind: str) -> Array:
    """Hold each p-value to the threshold of its class. The class -1 has none."""
    if n_unknown := np.count_nonzero(classes < 0):
        warn(
            f"{n_unknown:,} test(s) are in a {kind} that was not fitted, so they are not rejected."
        )
    return p <= np.append(thresholds, -np.inf).astype(p.dtype)[classes]
