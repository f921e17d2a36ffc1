"""Rejection by the local false discovery rate."""

from skmultitest._controllers.base import BaseController
from skmultitest._controllers.decisions import Outcome
from skmultitest._family import MemoryFamily
from skmultitest._family.values import count_true
from skmultitest._pi0 import Pi0Like, fit_pi0, make_estimator
from skmultitest._pi0.base import Pi0Estimator
from skmultitest._results import Guarantee
from skmultitest._rules.distribution import local_fdr
from skmultitest._rules.rounding import passes_at
from skmultitest._shared.params import check_fraction
from skmultitest._shared.types import Array
from skmultitest._shared.warnings import warn


class LocalFDRController(BaseController):
    """Reject the tests whose own estimated chance of being null is at most a level.

    That chance, the local false discovery rate, is π0 over the density of the p-values, and
    ``adjust`` returns it. The density is Grenander's estimate, which never rises, so the rate
    rises with p, in steps. It is an estimate, and **guarantees nothing**. It needs thousands of
    tests, with uniform p-values under the null.

    Parameters
    ----------
    level : float, default=0.2
        The largest local false discovery rate to reject.
    pi0_estimator : str, float or Pi0Estimator, default="storey"
        As in :class:`BHController`.

    Attributes
    ----------
    pi0_estimator_ : Pi0Estimator
        The fitted estimator. :class:`BaseController` lists the other attributes.

    Examples
    --------
    >>> from skmultitest import LocalFDRController
    >>> LocalFDRController().adjust([0.001, 0.002, 0.01, 0.6, 0.9])
    array([0.004, 0.004, 0.032, 1.   , 1.   ])
    """

    pi0_estimator_: Pi0Estimator

    def __init__(self, level: float = 0.2, pi0_estimator: Pi0Like = "storey"):
        self.level = level
        self.pi0_estimator = pi0_estimator

    def _decide(self, family: MemoryFamily) -> Outcome:
        level, method = check_fraction("level", self.level), self._method()
        fit = fit_pi0(make_estimator(self.pi0_estimator), family)
        n_rejected = count_true(passes_at(local_fdr(family, fit.pi0), level))
        guarantee = Guarantee(
            "none: an estimate of the local FDR",
            f"Each has an estimated chance of at most {level:g} of being null. That is an "
            "estimate, with no guarantee.",
            method.assumes.full,
        )
        return Outcome(family.keep_smallest(n_rejected, 1.0), guarantee).with_pi0(fit, method)

    def _adjusted(self, family: MemoryFamily) -> Array:
        fit = fit_pi0(make_estimator(self.pi0_estimator), family)
        warn(*fit.notes)
        return local_fdr(family, fit.pi0)
