"""The adaptive step-down procedure for the false discovery rate."""

from skmultitest._controllers.base import BaseController
from skmultitest._controllers.decisions import Outcome
from skmultitest._controllers.fdr import fdr_guarantee
from skmultitest._family import MemoryFamily
from skmultitest._rules.stepwise import gavrilov_benjamini_sarkar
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

    def _decide(self, family: MemoryFamily) -> Outcome:
        alpha = check_fraction("alpha", self.alpha)
        cutoff = gavrilov_benjamini_sarkar(family.m).decide(family, alpha)
        return Outcome(cutoff, fdr_guarantee(alpha, self._method().assumes))

    def _adjusted(self, family: MemoryFamily) -> Array:
        return gavrilov_benjamini_sarkar(family.m).adjust(family)
