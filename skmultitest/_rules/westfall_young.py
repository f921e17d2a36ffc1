"""The step-down procedure of Westfall and Young (1993)."""

from dataclasses import dataclass

import numpy as np

from skmultitest._family import Decision, Family, MemoryFamily
from skmultitest._inputs import Permutations
from skmultitest._rules.permutation import check_enough
from skmultitest._rules.rounding import passes_at
from skmultitest._shared.types import Array


@dataclass
class WestfallYoung:
    """Decides and adjusts as a stepwise procedure does. The data counts as one more permutation."""

    permutations: Permutations

    def decide(self, family: Family, alpha: float) -> Decision:
        held = family.in_memory("Westfall and Young's procedure")
        check_enough(self._counts(held)[1], alpha)
        return held.keep_smallest(passes_at(self.adjust(held), alpha).sum(axis=0), 1.0)

    def adjust(self, family: MemoryFamily) -> Array:
        counts, B = self._counts(family)
        levels = np.maximum.accumulate((counts + 1) / (B + 1), axis=0)
        return family.map_sorted(lambda ordered: levels.reshape(ordered.shape))

    def _counts(self, family: MemoryFamily) -> tuple[Array, int]:
        if family.n_tests is not None and family.is_partial.any():
            raise ValueError(
                "method='westfall-young' must match each p-value with its permutations, so it "
                "needs the whole family. List all the tests, and leave n_tests out."
            )
        return self.permutations.step_down_counts(family.values)
