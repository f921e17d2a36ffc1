"""Control of the family-wise error rate."""

from collections.abc import Callable

from skmultitest._controllers.guarantee import (
    ANY_DEPENDENCE,
    EXCHANGEABLE,
    INDEPENDENT,
    POSITIVE,
    Guarantee,
)
from skmultitest._controllers.outcome import Outcome
from skmultitest._controllers.weighting import WeightedController, Weighting
from skmultitest._family import Family, MemoryFamily
from skmultitest._inputs import NullPValues, Permutations, Weights
from skmultitest._rules import critical_values, simes, weighted
from skmultitest._rules.stepwise import Stepwise
from skmultitest._rules.westfall_young import WestfallYoung
from skmultitest._shared.params import check_choice, check_count, check_fraction
from skmultitest._shared.types import Array

_Procedure = Stepwise | simes.Hommel | WestfallYoung
_ANY = ("any dependence", ANY_DEPENDENCE)
_INDEPENDENT = (INDEPENDENT, INDEPENDENT)
_POSITIVE = ("positive dependence", POSITIVE)
_METHODS: dict[str, tuple[Callable[..., _Procedure], tuple[str, str]]] = {
    "holm": (critical_values.holm, _ANY),
    "bonferroni": (critical_values.bonferroni, _ANY),
    "sidak": (critical_values.sidak, _INDEPENDENT),
    "holm-sidak": (critical_values.holm_sidak, _INDEPENDENT),
    "hochberg": (critical_values.hochberg, _POSITIVE),
    "hommel": (lambda m: simes.Hommel(), _POSITIVE),
    "westfall-young": (WestfallYoung, EXCHANGEABLE),
}
_GENERAL = ("bonferroni", "holm")


class FWERController(WeightedController):
    """Control the family-wise error rate: the chance of k or more false rejections.

    Every method is proved for any number of tests. "bonferroni" and "holm" take ``weights``, and
    then run on p / w, where w has mean 1 (Holm 1979); "holm" does so with k = 1 only.

    Parameters
    ----------
    alpha : float, default=0.05
        The family-wise error rate.
    method : str, default="holm"
        "bonferroni" and "holm" hold under any dependence; "sidak" and "holm-sidak" for independent
        tests; "hochberg" and "hommel" for independent or positively dependent ones.
        "westfall-young" adapts to any dependence, if permuting leaves the joint law of the null
        p-values unchanged. It needs ``null_pvalues``, which :class:`SelectSignificant` makes.
    k : int, default=1
        Above 1, for "bonferroni" and "holm", the k-FWER of Lehmann and Romano (2005).

    Examples
    --------
    >>> from skmultitest import FWERController
    >>> FWERController().adjust([0.01, 0.04, 0.03])
    array([0.03, 0.06, 0.06])
    """

    _side_inputs = (NullPValues("westfall-young"), Weights(*_GENERAL))

    def __init__(self, alpha: float = 0.05, *, method: str = "holm", k: int = 1):
        self.alpha = alpha
        self.method = method
        self.k = k

    def _checked(self) -> tuple[str, int]:
        method, k = check_choice("method", self.method, _METHODS), check_count("k", self.k)
        if k > 1 and method not in _GENERAL:
            raise ValueError(f"k > 1 goes only with method='bonferroni' or 'holm'; got {method!r}.")
        return method, k

    def _procedure(self, weighting: Weighting, null_pvalues: Permutations | None) -> _Procedure:
        method, k = self._checked()
        make, m = _METHODS[method][0], weighting.family.m
        if null_pvalues is not None:
            return make(null_pvalues)
        if weighting.weights is not None and method == "holm":
            if k > 1:
                raise ValueError(
                    "Holm's weighted steps hold for k=1 only. With weights and k > 1, use "
                    "method='bonferroni'."
                )
            return weighted.holm(weighting.family.in_memory("weights"), weighting.weights)
        return make(m, k) if k > 1 else make(m)

    def _decide(
        self, family: Family, null_pvalues: Permutations | None = None, weights: Array | None = None
    ) -> Outcome:
        alpha, (method, k) = check_fraction("alpha", self.alpha), self._checked()
        if method not in _GENERAL:
            family = family.in_memory(f"method={method!r}")
        short, assumption = _METHODS[method][1]
        rate, event = (
            ("FWER", "any false rejection")
            if k == 1
            else (f"{k}-FWER", f"{k} or more false rejections")
        )
        guarantee = Guarantee(
            f"{rate} <= {alpha:g}; {short}",
            f"The chance of {event} is at most {alpha:g}.",
            assumption,
        )
        weighting = Weighting.of(family, weights)
        return weighting.decide(self._procedure(weighting, null_pvalues), alpha, guarantee)

    def _adjusted(
        self,
        family: MemoryFamily,
        null_pvalues: Permutations | None = None,
        weights: Array | None = None,
    ) -> Array:
        weighting = Weighting.of(family, weights)
        return weighting.adjust(self._procedure(weighting, null_pvalues))
