"""Control of the family-wise error rate."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Self

import pandas as pd

from skmultitest._controllers.base import if_it_adjusts
from skmultitest._controllers.decisions import Outcome
from skmultitest._controllers.side_information import (
    Procedure,
    WeightedController,
    Weighting,
)
from skmultitest._family import Family, MemoryFamily
from skmultitest._methods import FWERMethod
from skmultitest._results import Guarantee
from skmultitest._rules import simes, stepwise
from skmultitest._rules.permutation import WestfallYoung
from skmultitest._rules.weights import weighted_holm
from skmultitest._shared.params import check_count, check_fraction
from skmultitest._shared.types import Array, PValuesLike, SideInputLike
from skmultitest._side_inputs import Permutations

_RULES: dict[str | None, Callable[..., Procedure]] = {
    "holm": stepwise.holm,
    "bonferroni": stepwise.bonferroni,
    "sidak": stepwise.sidak,
    "holm-sidak": stepwise.holm_sidak,
    "hochberg": stepwise.hochberg,
    "hommel": lambda m: simes.Hommel(),
    "westfall-young": WestfallYoung,
}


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
        "westfall-young" adapts to any dependence between features, if permuting leaves the joint
        law of the null p-values unchanged. It needs ``null_pvalues``, which
        :class:`SelectSignificant` makes.
    k : int, default=1
        Above 1, for "bonferroni" and "holm", the k-FWER of Lehmann and Romano (2005).

    Examples
    --------
    >>> from skmultitest import FWERController
    >>> FWERController().adjust([0.01, 0.04, 0.03])
    array([0.03, 0.06, 0.06])
    """

    def __init__(self, alpha: float = 0.05, *, method: FWERMethod = "holm", k: int = 1):
        self.alpha = alpha
        self.method = method
        self.k = k

    def fit(
        self,
        X: PValuesLike,
        y: object = None,
        *,
        n_tests: int | None = None,
        null_pvalues: SideInputLike | None = None,
        weights: SideInputLike | None = None,
        **others: SideInputLike | None,
    ) -> Self:
        """Decide which hypotheses to reject. X and the rest are as in :meth:`BaseController.fit`.

        Parameters
        ----------
        null_pvalues : array-like of shape (B, m), or an iterable of rows, optional
            For "westfall-young": the p-values of all the tests under B random permutations, a row
            for each. :class:`SelectSignificant` makes them itself.
        weights : array-like of shape (m,) or (m, k), optional
            For "bonferroni" and "holm": a weight of at least 0 for each test, on any scale, chosen
            without looking at the p-values. A larger weight makes a rejection easier, and 0 rules
            it out.
        """
        return super().fit(
            X, y, n_tests=n_tests, null_pvalues=null_pvalues, weights=weights, **others
        )

    if not TYPE_CHECKING:  # so that type checkers see the overloads of the base class

        @if_it_adjusts
        def adjust(
            self,
            X: PValuesLike,
            *,
            n_tests: int | None = None,
            null_pvalues: SideInputLike | None = None,
            weights: SideInputLike | None = None,
            **others: SideInputLike | None,
        ) -> Array | pd.Series | pd.DataFrame:
            """Return adjusted p-values, as :meth:`BaseController.adjust` does."""
            return super().adjust(
                X, n_tests=n_tests, null_pvalues=null_pvalues, weights=weights, **others
            )

    def _checked_k(self) -> int:
        k = check_count("k", self.k)
        if k > 1 and self.method not in ("bonferroni", "holm"):
            raise ValueError(
                f"k > 1 goes only with method='bonferroni' or 'holm'; got {self.method!r}."
            )
        return k

    def _procedure(self, weighting: Weighting, null_pvalues: Permutations | None) -> Procedure:
        method, k = self._method().variant, self._checked_k()
        make, m = _RULES[method], weighting.family.m
        if null_pvalues is not None:
            return make(null_pvalues)
        if weighting.weights is not None and method == "holm":
            if k > 1:
                raise ValueError(
                    "Holm's weighted steps hold for k=1 only. With weights and k > 1, use "
                    "method='bonferroni'."
                )
            return weighted_holm(weighting.family.in_memory("weights"), weighting.weights)
        return make(m, k) if k > 1 else make(m)

    def _decide(
        self, family: Family, null_pvalues: Permutations | None = None, weights: Array | None = None
    ) -> Outcome:
        alpha, k = check_fraction("alpha", self.alpha), self._checked_k()
        rate = "FWER" if k == 1 else f"{k}-FWER"
        event = "any false rejection" if k == 1 else f"{k} or more false rejections"
        claim = f"The chance of {event} is at most {alpha:g}."
        guarantee = Guarantee.under(self._method().assumes, f"{rate} <= {alpha:g}", claim)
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
