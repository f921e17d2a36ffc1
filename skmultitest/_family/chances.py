"""Each discrete test's own chance of a small p-value under its null."""

from typing import Any

import numpy as np

from skmultitest._family.convert import to_floats
from skmultitest._family.memory import MemoryFamily
from skmultitest._family.validation import inspect_block
from skmultitest._shared.types import Array
from skmultitest._shared.warnings import warn


def null_chances(family: MemoryFamily, null_probabilities: Any, gamma: float) -> Array:
    """Return a row of chances for each test: 0 for what is no test, gamma for the unlisted."""
    given = to_floats(null_probabilities)
    if given.shape not in (family.shape, family.shape[:1]):
        raise ValueError(
            f"null_probabilities must have one value for each p-value, shape {family.shape}; "
            f"got {given.shape}."
        )
    validity, given = inspect_block(given.astype(np.float64))
    chances = np.where(
        np.isnan(family.values), 0, family.along(given) if given.ndim == 1 else given
    )
    if validity.n_invalid or np.isnan(chances).any():
        raise ValueError(
            "null_probabilities must be in [0, 1], and may be missing only where the p-value is."
        )
    if (impossible := (chances == 0) & (family.values <= gamma)).any():
        warn(
            f"null_probabilities is 0 for {impossible.sum()} test(s) that have p <= gamma={gamma}, "
            "which cannot be, and voids the guarantee. Compute them for this gamma, in the order "
            "of the p-values."
        )
    n_unlisted = family.m - family.n_listed
    return np.concatenate([chances, gamma * (family.ranks(int(n_unlisted.max())) <= n_unlisted)])
