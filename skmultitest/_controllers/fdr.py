"""Control of the false discovery rate, and of the false discovery proportion."""

import numpy as np

from skmultitest._controllers.base import BaseController
from skmultitest._controllers.decisions import Outcome, if_pi0_holds
from skmultitest._controllers.side_information import WeightedController, Weighting
from skmultitest._family import Family, MemoryFamily
from skmultitest._methods import MANY_INDEPENDENT, Assumption
from skmultitest._pi0 import Pi0Like, fit_pi0, make_estimator, with_estimate
from skmultitest._pi0.base import Pi0Estimator, Pi0Fit
from skmultitest._results import Guarantee, percent
from skmultitest._rules import stepwise
from skmultitest._rules.weights import null_share
from skmultitest._shared.params import check_fraction
from skmultitest._shared.types import Array
from skmultitest._shared.warnings import option, warn


def fdr_guarantee(alpha: float, assumes: Assumption) -> Guarantee:
    claim = (
        f"The false discovery rate (the expected share of false rejections) is at most {alpha:g}."
    )
    return Guarantee.under(assumes, f"FDR <= {alpha:g}", claim)


class BHController(WeightedController):
    """Control the false discovery rate by Benjamini and Hochberg's procedure.

    FDR ≤ α for any number of independent or positively dependent tests. With an estimate of π0 it
    is adaptive BH, which runs at α / π0, and whose adjusted values are Storey's q-values. Its
    guarantee holds for independent tests, in the limit of many. With an estimator of your own, it
    holds only if that does not underestimate π0.

    With ``weights`` it runs on p / w, where w has mean 1 (Genovese, Roeder and Wasserman 2006), and
    the guarantee is the same. An estimate of π0 is then weighted too, so it must be a mean:
    "storey", "dalmasso" or "pounds-cheng".

    Parameters
    ----------
    alpha : float, default=0.05
        The false discovery rate.
    pi0_estimator : str, float or Pi0Estimator, default="constant"
        "constant" for plain BH; or "storey", "dalmasso", "smoother", "bootstrap", "pounds-cheng",
        "least-slope", a known π0, or an instance.

    Attributes
    ----------
    pi0_estimator_ : Pi0Estimator
        The fitted estimator. :class:`BaseController` lists the other attributes.

    Examples
    --------
    >>> from skmultitest import BHController
    >>> BHController().fit_transform([0.03, 0.5, 0.001, 0.02])
    array([ True, False,  True,  True])
    >>> BHController().adjust([0.03, 0.5, 0.001, 0.02])
    array([0.04 , 0.5  , 0.004, 0.04 ])
    >>> BHController().fit_transform([0.04, 0.04, 0.5], weights=[5, 1, 0])
    array([ True, False, False])
    """

    pi0_estimator_: Pi0Estimator

    def __init__(self, alpha: float = 0.05, pi0_estimator: Pi0Like = "constant"):
        self.alpha = alpha
        self.pi0_estimator = pi0_estimator

    def _decide(self, family: Family, weights: Array | None = None) -> Outcome:
        alpha, weighting = check_fraction("alpha", self.alpha), Weighting.of(family, weights)
        fit, method = self._fit_pi0(family, weighting), self._method()
        assumes = method.assumes
        if not fit.is_known:
            assumes = MANY_INDEPENDENT
        elif fit.pi0.min() < 1:
            assumes = assumes.saying(f", at most {percent(fit.pi0.min())} of them null")
            assumes = assumes._replace(short="known pi0")
        procedure = stepwise.benjamini_hochberg(family.m, fit.pi0)
        guarantee = if_pi0_holds(fdr_guarantee(alpha, assumes), fit)
        return weighting.decide(procedure, alpha, guarantee).with_pi0(fit, method)

    def _adjusted(self, family: MemoryFamily, weights: Array | None = None) -> Array:
        weighting = Weighting.of(family, weights)
        fit = self._fit_pi0(family, weighting)
        warn(*fit.notes)
        return weighting.adjust(stepwise.benjamini_hochberg(family.m, fit.pi0))

    def _fit_pi0(self, family: Family, weighting: Weighting) -> Pi0Fit:
        """Estimate the share of nulls; with weights, the share of the weight that lies on them."""
        fit = fit_pi0(make_estimator(self.pi0_estimator), family)
        if weighting.weights is None or (fit.is_known and fit.pi0.min() == 1):
            return fit
        if fit.is_known or fit.h is None:
            raise ValueError(
                "With weights, what counts is the share of the weight that lies on nulls, which "
                f"{option('pi0_estimator', self.pi0_estimator)} does not give. Use 'constant', "
                "'storey', 'dalmasso' or 'pounds-cheng', or leave weights out."
            )
        share = null_share(family.in_memory("weights"), weighting.weights, fit.h)
        return with_estimate(fit, share)


class BYController(WeightedController):
    """Control the false discovery rate under any dependence (Benjamini and Yekutieli 2001).

    FDR ≤ α for any number of tests. It is BH at α / (1 + 1/2 + … + 1/m). It takes ``weights``
    as :class:`BHController` does.

    Parameters
    ----------
    alpha : float, default=0.05
        The false discovery rate.

    Examples
    --------
    >>> from skmultitest import BYController
    >>> BYController().adjust([0.01, 0.2])
    array([0.03, 0.3 ])
    """

    def __init__(self, alpha: float = 0.05):
        self.alpha = alpha

    def _decide(self, family: Family, weights: Array | None = None) -> Outcome:
        alpha = check_fraction("alpha", self.alpha)
        procedure = stepwise.benjamini_yekutieli(family.m)
        guarantee = fdr_guarantee(alpha, self._method().assumes)
        return Weighting.of(family, weights).decide(procedure, alpha, guarantee)

    def _adjusted(self, family: MemoryFamily, weights: Array | None = None) -> Array:
        return Weighting.of(family, weights).adjust(stepwise.benjamini_yekutieli(family.m))


class TwoStageBHController(BaseController):
    """Control the false discovery rate in two stages (Benjamini, Krieger and Yekutieli 2006).

    FDR ≤ α for any number of independent tests. A first run of BH estimates π0 for a second. The
    adjusted p-values depend on α, and may be compared with that α only.

    Parameters
    ----------
    alpha : float, default=0.05
        The false discovery rate.

    Examples
    --------
    >>> from skmultitest import TwoStageBHController
    >>> TwoStageBHController().fit([0.001, 0.002, 0.06, 0.8]).n_rejected_
    3
    """

    def __init__(self, alpha: float = 0.05):
        self.alpha = alpha

    def _decide(self, family: MemoryFamily) -> Outcome:
        alpha = check_fraction("alpha", self.alpha)
        procedure, pi0 = stepwise.two_stage(family, alpha)
        cutoff = procedure.decide(family, alpha)
        pi0 = np.where(family.is_partial, 1, pi0)
        return Outcome(cutoff, fdr_guarantee(alpha, self._method().assumes), pi0, uses_pi0=True)

    def _adjusted(self, family: MemoryFamily) -> Array:
        procedure, _ = stepwise.two_stage(family, check_fraction("alpha", self.alpha))
        return procedure.adjust(family)


class FDXController(BaseController):
    """Bound the chance that the false discovery proportion exceeds ξ (Lehmann and Romano 2005).

    P(FDP > ξ) ≤ α for any number of tests, if the null p-values are independent of the others, or
    satisfy Simes' inequality, as positively dependent ones do.

    Parameters
    ----------
    alpha : float, default=0.05
        The chance of exceeding ξ.
    xi : float, default=0.1
        The tolerated share of false rejections. With 0 this is Holm's procedure.

    Examples
    --------
    >>> from skmultitest import FDXController
    >>> FDXController(xi=0.5).fit([0.001, 0.02, 0.03, 0.8]).n_rejected_
    3
    """

    def __init__(self, alpha: float = 0.05, xi: float = 0.1):
        self.alpha = alpha
        self.xi = xi

    def _decide(self, family: MemoryFamily) -> Outcome:
        alpha, xi = check_fraction("alpha", self.alpha), check_fraction("xi", self.xi, zero=True)
        guarantee = Guarantee.under(
            self._method().assumes,
            f"P(FDP > {xi:g}) <= {alpha:g}",
            f"With {percent(1 - alpha)} confidence, at most {percent(xi)} of the rejections are "
            "false.",
        )
        return Outcome(stepwise.exceedance(family.m, xi).decide(family, alpha), guarantee)

    def _adjusted(self, family: MemoryFamily) -> Array:
        xi = check_fraction("xi", self.xi, zero=True)
        return stepwise.exceedance(family.m, xi).adjust(family)
