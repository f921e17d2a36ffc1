"""Weights of the tests, from what was known before the data."""

from typing import Any

import numpy as np

from skmultitest._family import MemoryFamily
from skmultitest._inputs.per_test import PerTest
from skmultitest._shared.types import Array


class Weights(PerTest):
    """A rule gets them on the user's scale, with 0 for what is no test."""

    name = "weights"
    meaning = (
        "a weight of at least 0 for each test, on any scale, chosen without looking at the "
        "p-values. A larger weight makes a rejection easier, and 0 rules it out"
    )
    required = False
    decides_by_row = True

    def _convert(self, value: Any) -> Array:
        plain = np.asarray(value)
        return super()._convert(plain.astype(float) if plain.dtype.kind == "b" else value)

    def _checked(self, values: Array, family: MemoryFamily) -> Array:
        untested = np.isnan(family.values)
        faults = {
            "negative": values < 0,
            "infinite": np.isinf(values),
            "missing": np.isnan(values) & ~untested,
        }
        for fault, where in faults.items():
            if where.any():
                raise ValueError(
                    f"weights has {where.sum():,} {fault} value(s); the first is in row "
                    f"{np.argwhere(where)[0, 0]}. Give each test a finite weight of at least 0."
                )
        values[untested] = 0
        return values
