"""Questions about the top of a list of p-values."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from skmultitest._family.questions import Question
from skmultitest._family.validation import count_true
from skmultitest._shared.types import Array


@dataclass(frozen=True)
class Largest(Question):
    """The largest listed p-value of each family."""

    def answer(self, block: Array) -> Any:
        return np.fmax.reduce(block, axis=0, initial=0)

    def merge(self, first: Any, second: Any) -> Any:
        return np.maximum(first, second)


@dataclass(frozen=True)
class CountFrom(Question):
    """The number of p-values at or above a floor, where each family has its own."""

    floors: tuple[float, ...]

    def answer(self, block: Array) -> Any:
        return count_true(block >= np.array(self.floors))
