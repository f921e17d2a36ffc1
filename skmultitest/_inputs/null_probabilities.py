"""Each discrete test's own chance of a small p-value under its null."""

import numpy as np
import pandas as pd

from skmultitest._family import MemoryFamily
from skmultitest._family.validation import inspect_block
from skmultitest._inputs.per_test import PerTest, is_reordered
from skmultitest._shared.types import Array


class NullProbabilities(PerTest):
    name = "null_probabilities"
    meaning = (
        "each test's chance of p <= gamma under its null, which is the largest p-value at or below "
        "gamma that it can give, or 0"
    )

    def _check_index(self, own: pd.Index, index: pd.Index) -> None:
        # Unrelated labels have always been matched by position here.
        if is_reordered(own, index):
            super()._check_index(own, index)

    def _checked(self, values: Array, family: MemoryFamily) -> Array:
        validity, values = inspect_block(values)
        chances = np.where(np.isnan(family.values), 0, values)
        if validity.n_invalid or np.isnan(chances).any():
            raise ValueError(
                f"{self.name} must be in [0, 1], and may be missing only where the p-value is."
            )
        return chances
