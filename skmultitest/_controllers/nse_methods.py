"""The methods of NSE control: which rule each uses, what it can pair with, and what it promises."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from skmultitest._controllers.counting import effects_claim
from skmultitest._controllers.guarantee import EXCHANGEABLE, POSITIVE, Guarantee, percent
from skmultitest._family import Family, Step
from skmultitest._pi0.base import Pi0Fit
from skmultitest._pi0.resolve import fit_pi0, make_estimator
from skmultitest._rules import nse
from skmultitest._rules.bounds import Bound
from skmultitest._rules.correlated import LEAST_CHECKED_GAMMA, OneFactor
from skmultitest._rules.permutation import Permuted
from skmultitest._rules.simes import SimesBound

_MANY = "many independent tests (it holds in the limit), with uniform p-values under the null"
_ASSUMPTIONS = {
    "asymptotic": ("many independent tests", _MANY),
    "plugin": ("many independent tests", _MANY),
    "exact": ("independent tests", "independent tests, however few; they may be discrete"),
    "correlated": (
        "correlation {r:.3g}, by a model",
        "two-sided tests whose root mean square correlation is at most {r:.3g}. It is not proved: "
        "it rests on a model with a margin, checked on real data",
    ),
    "simes": ("positive dependence", f"{POSITIVE} (Simes' inequality)"),
    "permutation": EXCHANGEABLE,
}


@dataclass
class AppliedMethod:
    """A checked choice of method, applied to a family at one gamma or along a grid."""

    name: str
    target: str
    pi0: Pi0Fit
    bound: Bound
    correlation: float | None

    def guarantee(self, gamma: float | str, alpha: float, chosen: str) -> Guarantee:
        if self.name == "plugin" and not self.pi0.is_known:
            return Guarantee(
                "none: the plug-in rule under-covers",
                "The plug-in rule counts {N} real effects among the {S} tests with p <= "
                f"{gamma}. It ignores the error in the estimate of pi0, so its confidence is "
                f"below the nominal {percent(1 - alpha)}: there is no guarantee, even for "
                "independent tests.",
                "",
            )
        short, assumption = (text.format(r=self.correlation) for text in _ASSUMPTIONS[self.name])
        if self.name != "simes":
            assumption += f". It also assumes that {chosen} before seeing the data"
        if (
            self.name not in ("correlated", "simes", "permutation")
            and self.pi0.is_known
            and self.pi0.pi0.min() < 1
        ):
            short += ", known pi0"
            assumption += (
                f", and that each hypothesis is null at random with chance {self.pi0.pi0.min():g}"
            )
        if self.name == "exact" and (self.pi0.is_one & ~self.pi0.family.is_partial).any():
            assumption += ", and that the list is complete, although it has no large p-values"
        if self.target == "actual":
            return Guarantee(f"NSE at {alpha:g}; {short}", effects_claim(gamma, alpha), assumption)
        claim = (
            f"With {percent(1 - alpha)} confidence, the expected number of real effects with "
            f"p <= {gamma} is at least {{N}}; {{S}} tests have such a p-value."
        )
        return Guarantee(f"expected NSE at {alpha:g}; {short}", claim, assumption)


def apply_method(
    family: Family,
    gamma: Any,
    name: str,
    target: str,
    pi0_estimator: Any,
    null_pvalues: Any,
    correlation: float | None = None,
) -> AppliedMethod:
    if target == "expected" and name != "asymptotic":
        raise ValueError(f"target='expected' goes only with method='asymptotic'; got {name!r}.")
    if name in ("simes", "permutation"):
        family = family.in_memory(f"method={name!r}")
    estimator = make_estimator(pi0_estimator)
    family.plan_count(gamma)
    if target == "expected" and (h := estimator._h()) is not None:
        family.plan_mean_below(h, gamma)
    pi0 = fit_pi0(estimator, family)
    if correlation is None:
        bound = _bound(family, gamma, name, target, pi0, null_pvalues)
    else:
        bound = OneFactor(family.count(gamma), family.m, gamma, correlation)
        pi0.notes += notes_on_correlated(gamma)
    return AppliedMethod(name, target, pi0, bound, correlation)


def notes_on_correlated(gamma: Any) -> list[str]:
    if np.min(gamma) >= LEAST_CHECKED_GAMMA:
        return []
    return [
        f"The correlated rule is checked only for gamma of {LEAST_CHECKED_GAMMA} or more. Below "
        "that, a cluster of alike tests can pass for several effects: use method='simes'."
    ]


def _bound(
    family: Family, gamma: Any, name: str, target: str, pi0: Pi0Fit, null_pvalues: Any
) -> Bound:
    if name == "asymptotic":
        if pi0.h is None:
            raise ValueError(
                f"{type(pi0.estimator).__name__} is not the mean of a function of the p-values, so "
                "the asymptotic rule has no variance term for it. Use 'storey', 'dalmasso', "
                "'pounds-cheng', 'constant' or a number; or NSEController(method='plugin'), which "
                "has no guarantee."
            )
        if target == "expected":
            return nse.expected(family, gamma, pi0.moments(gamma), pi0.mean_h_below(gamma))
        return nse.asymptotic(family, gamma, pi0.moments(gamma))
    if name == "plugin":
        return nse.plugin(family, gamma, pi0.pi0)
    if name == "exact":
        return _exact(family, gamma, pi0)
    family = family.in_memory(name)
    if name == "simes":
        return SimesBound(family.count(gamma), family, float(np.max(gamma)))
    return Permuted(family.count(gamma), null_pvalues.counts_below(gamma))


def _exact(family: Family, gamma: Any, pi0: Pi0Fit) -> Bound:
    if pi0.is_known:
        return nse.exact_known(family, gamma, pi0.pi0)
    if not isinstance(pi0.h, Step):
        raise ValueError(
            f"method='exact' has no theory for {type(pi0.estimator).__name__}. Use "
            "pi0_estimator='storey', 'constant' or a number, or method='asymptotic'."
        )
    if np.max(gamma) > pi0.h.at:
        raise ValueError(
            f"method='exact' needs gamma <= lam; got gamma={np.max(gamma):g} and lam={pi0.h.at:g}. "
            "Lower gamma, raise lam, or use pi0_estimator='constant'."
        )
    if pi0.notes and (pi0.is_one & ~family.is_partial).any():
        pi0.notes = [
            f"pi0 cannot be estimated: no p-value is above lam={pi0.h.at}. pi0_ is reported as 1, "
            "and the exact rule keeps its formula. That is valid for a complete list only: if just "
            "the smallest p-values are listed, pass n_tests."
        ]
    return nse.exact_storey(family, gamma, pi0.h.at)
