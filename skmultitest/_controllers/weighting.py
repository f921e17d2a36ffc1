"""What the procedures that may take weights share."""

from typing import Any

import numpy as np

from skmultitest._controllers.base import BaseController
from skmultitest._controllers.guarantee import Guarantee
from skmultitest._controllers.outcome import Outcome
from skmultitest._controllers.side_checks import SideCheck
from skmultitest._family import Family, MemoryFamily
from skmultitest._inputs import Coded
from skmultitest._rules import weighted
from skmultitest._rules.rounding import passes_at
from skmultitest._shared.types import Array, PerFamily


class Weighting:
    """Runs a procedure on a family. Without weights it does no more than that."""

    weights: Array | None = None

    def __init__(self, family: Family):
        self.family = family

    @staticmethod
    def of(family: Family, weights: Array | None) -> "Weighting":
        return (
            Weighting(family) if weights is None else _Given(family.in_memory("weights"), weights)
        )

    def decide(self, procedure: Any, alpha: float, guarantee: Guarantee) -> Outcome:
        return Outcome(procedure.decide(self.family, alpha), guarantee)

    def adjust(self, procedure: Any) -> Array:
        return procedure.adjust(self.family)


class _Given(Weighting):
    family: MemoryFamily
    weights: Array

    def __init__(self, family: MemoryFamily, weights: Array):
        super().__init__(family)
        self._check = SideCheck("weights", family, Coded(weights, None))
        if ((family.n_listed > 0) & ~weights.any(axis=0)).any():
            raise ValueError(
                "weights is 0 for every test of a family, so nothing could be rejected. Give at "
                "least one test a positive weight."
            )
        self._mean = weighted.mean_weight(family, weights)
        self.weights = weights / self._mean

    def decide(self, procedure: Any, alpha: float, guarantee: Guarantee) -> Outcome:
        rejected = passes_at(self.adjust(procedure), alpha)
        cut = np.where(rejected, weighted.ratios(self.family.values, self.weights), -np.inf)
        guarantee = self._check.qualify(guarantee, "weighted")
        fitted = {"_weighted_cut": (self._mean, cut.max(axis=0))}
        return Outcome.by_row(self.family, rejected, guarantee, fitted=fitted)

    def adjust(self, procedure: Any) -> Array:
        return weighted.adjust(procedure, self.family, self.weights)


class WeightedController(BaseController):
    """Holds other rows to the fitted cut on p / w, their weights being on the fitted scale."""

    _weighted_cut: tuple[PerFamily, PerFamily]

    def _judge(self, family: MemoryFamily, weights: Array) -> Array:
        mean, cut = self._weighted_cut
        return weighted.ratios(family.values, weights / mean) <= cut
