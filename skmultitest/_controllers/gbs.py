"""The adaptive step-down procedure for the false discovery rate."""

from skmultitest._controllers.base import BaseController
from skmultitest._controllers.fdr import fdr_guarantee
from skmultitest._controllers.guarantee import INDEPENDENT
from skmultitest._controllers.outcome import Outcome
from skmultitest._family import Family, MemoryFamily
from skmultitest._rules.critical_values import gavrilov_benjamini_sarkar
from skmultitest._shared.params import check_fraction
from skmultitest._shared.types import Array


class GBSController(BaseController):
    """Control the false discovery rate by stepping down (Gavrilov, Benjamini and Sarkar 2009).

    FDR ≤ α for any number of independent tests. The critical value of rank i is
    iα / (m + 1 − i(1 − α)), which adapts to the share of nulls without estimating it. Where most
    tests are effects, it can reject p-values above α.

    Parameters
    ----------
    alpha : float, default=0.05
        The false discovery rate.

    Examples
    --------
    >>> from skmultitest import GBSController
    >>> GBSController().fit_transform([0.001, 0.02, 0.06, 0.8])
    array([ True,  True,  True, False])
    """

    def __init__(self, alpha: float = 0.05):
        self.alpha = alpha

    def _decide(self, family: Family) -> Outcome:
        alpha, family = check_fraction("alpha", self.alpha), family.in_memory(type(self).__name__)
        decision = gavrilov_benjamini_sarkar(family.m).decide(family, alpha)
        return Outcome(decision, fdr_guarantee(alpha, INDEPENDENT, INDEPENDENT))

    def _adjusted(self, family: MemoryFamily) -> Array:
        return gavrilov_benjamini_sarkar(family.m).adjust(family)
