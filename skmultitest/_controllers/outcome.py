"""What a procedure hands to the base class."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np

from skmultitest._controllers.guarantee import Guarantee
from skmultitest._family import Decision, MemoryFamily
from skmultitest._family.validation import count_true
from skmultitest._shared.types import Array, PerFamily


@dataclass
class Outcome:
    """What a rule found. `fitted` holds any attributes beyond the common ones."""

    decision: Decision
    guarantee: Guarantee
    pi0: PerFamily = 1.0
    notes: Sequence[str] = ()
    fitted: dict[str, Any] = field(default_factory=dict)
    # Set only where the decision depends on more than the p-value.
    rejected: Array | None = None

    @classmethod
    def by_row(
        cls, family: MemoryFamily, rejected: Array, guarantee: Guarantee, **others: Any
    ) -> Self:
        """Return a decision that no threshold describes. Its controller supplies `_judge`."""
        largest = np.where(rejected, family.values, -np.inf).max(axis=0)
        return cls(Decision(largest, count_true(rejected)), guarantee, rejected=rejected, **others)
