"""NSE control at one gamma."""

from collections.abc import Callable
from typing import Any

import numpy as np

from skmultitest._controllers.base import BaseController
from skmultitest._controllers.counting import notes_on_gamma, noting_a_short_list, reject_that_many
from skmultitest._controllers.nse_methods import AppliedMethod, apply_method
from skmultitest._controllers.outcome import Outcome
from skmultitest._family import Family, MemoryFamily
from skmultitest._inputs import NullPValues, Permutations
from skmultitest._pi0.base import Pi0Estimator
from skmultitest._shared.params import check_choice, check_fraction
from skmultitest._shared.types import Array
from skmultitest._shared.warnings import warn

_INDEPENDENT = ("asymptotic", "plugin", "exact")
_METHODS = (*_INDEPENDENT, "correlated", "simes", "permutation")


class NSEController(BaseController):
    """Bound the number of significant effects (NSE) from below, and reject that many.

    With confidence 1 − α, at least ``n_effects_`` of the p-values at or below γ belong to real
    effects. The smallest that many are rejected; some of those may be false. γ must be chosen
    before seeing the data (except with "simes"): to pick it afterwards, use
    :class:`NSEGridController`.

    Parameters
    ----------
    gamma : float, default=0.05
        Only p-values at or below γ can be rejected.
    alpha : float, default=0.05
        The chance that the bound is too high.
    pi0_estimator : str, float or Pi0Estimator, default="storey"
        "storey", "dalmasso", "constant", "pounds-cheng", a known π0, or an instance. "plugin" also
        takes "smoother", "bootstrap" and "least-slope". "correlated", "simes" and "permutation"
        use it only for ``pi0_``, ``fdr_`` and ``power_``.
    method : str, default="asymptotic"
        - "asymptotic": the paper's rule. For independent tests, in the limit of many.
        - "plugin": the same, ignoring the error in π0. It under-covers, and is for comparison.
        - "exact": for any number of independent tests, discrete ones too. Takes Storey's π0 with
          γ ≤ λ, or a known one.
        - "correlated": for two-sided tests with a known ``correlation``. It is not proved: it
          rests on a model with a margin, checked on real data for γ of 0.001 or more.
        - "simes": for any number of independent or positively dependent tests. Cautious.
        - "permutation": for any dependence, if permuting leaves the joint law of the null
          p-values unchanged. Needs ``null_pvalues``.
    target : {"actual", "expected"}, default="actual"
        Bound the number of effects in this family, or its expectation ("asymptotic" only).
    correlation : float, optional
        For "correlated": the root mean square correlation between the tests, from
        :func:`rms_correlation`. Overstating it is safe. :class:`SelectSignificant` measures it if
        it is None.

    Attributes
    ----------
    n_significant_ : int
        S, the number of p-values at or below γ.
    n_effects_ : int
        N, the bound. ``n_rejected_`` is less where N would split tied p-values, and more where it
        would split p-values of exactly 0.
    correlation_ : float
        The correlation used, with "correlated" only.
    pi0_estimator_ : Pi0Estimator
        The fitted estimator. :class:`BaseController` lists the other attributes.

    Notes
    -----
    An adjusted p-value is the least α at which that test is rejected, with γ fixed, and 1 above γ.
    It is not a false discovery rate.

    References
    ----------
    de Uña-Álvarez, "Controlling the number of significant effects in multiple testing".

    Examples
    --------
    The paper's second data set has 261 p-values, 26 of them at most 0.05 and 104 above 0.5:

    >>> import numpy as np
    >>> from skmultitest import NSEController
    >>> p = np.concatenate([np.linspace(0.001, 0.05, 26), np.full(131, 0.3), np.full(104, 0.7)])
    >>> nse = NSEController(gamma=0.05, alpha=0.05).fit(p)
    >>> nse.n_significant_, nse.n_effects_, round(nse.pi0_, 4)
    (26, 10, 0.7969)
    """

    _side_inputs = (NullPValues("permutation"),)

    def __init__(
        self,
        gamma: float = 0.05,
        alpha: float = 0.05,
        pi0_estimator: str | float | Pi0Estimator = "storey",
        *,
        method: str = "asymptotic",
        target: str = "actual",
        correlation: float | None = None,
    ):
        self.gamma = gamma
        self.alpha = alpha
        self.pi0_estimator = pi0_estimator
        self.method = method
        self.target = target
        self.correlation = correlation

    def _decide(self, family: Family, null_pvalues: Permutations | None = None) -> Outcome:
        gamma, alpha = check_fraction("gamma", self.gamma), check_fraction("alpha", self.alpha)

        def estimate(sample: Family) -> Any:
            return self._apply(sample, gamma, None).bound.n_effects(0.5)

        family.plan_cut(gamma, estimate if self.method in _INDEPENDENT else None)
        method = self._apply(family, gamma, null_pvalues)
        bound, guarantee = method.bound, method.guarantee(gamma, alpha, "gamma was chosen")
        outcome = reject_that_many(
            family, bound.n_significant, bound.n_effects(alpha), gamma, guarantee
        )
        outcome.pi0, outcome.notes = method.pi0.pi0, [*method.pi0.notes, *outcome.notes]
        outcome.fitted["pi0_estimator_"] = method.pi0.estimator
        if method.correlation is not None:
            outcome.fitted["correlation_"] = method.correlation
        return noting_a_short_list(outcome, family, gamma, warns=method.name != "simes")

    def _adjusted(self, family: MemoryFamily, null_pvalues: Permutations | None = None) -> Array:
        gamma = check_fraction("gamma", self.gamma)
        method = self._apply(family, gamma, null_pvalues)
        warn(*method.pi0.notes, *notes_on_gamma(family, gamma) * (method.name != "simes"))
        return method.bound.adjust(family)

    def _apply(self, family: Family, gamma: Any, null_pvalues: Any) -> AppliedMethod:
        method = check_choice("method", self.method, _METHODS)
        target = check_choice("target", self.target, ("actual", "expected"))
        return apply_method(
            family,
            gamma,
            method,
            target,
            self.pi0_estimator,
            null_pvalues,
            self._checked_correlation(),
        )

    def _checked_correlation(self) -> float | None:
        if self.method != "correlated":
            if self.correlation is not None:
                raise ValueError(
                    "correlation is used only by method='correlated'. Set that, or leave "
                    "correlation out."
                )
            return None
        if self.correlation is None:
            raise ValueError(
                "method='correlated' needs correlation, the root mean square correlation between "
                "the tests. Measure it with rms_correlation, as SelectSignificant does itself; or "
                "see the bound at each correlation with nse_sensitivity."
            )
        return check_fraction("correlation", self.correlation, zero=True, one=True)

    def _supply_correlation(self, measure: Callable[..., float], *X: Any, **inputs: Any) -> None:
        if self.method == "correlated" and self.correlation is None:
            self.correlation = measure()

    def _path(
        self, family: Family, gammas: Array, null_pvalues: Permutations | None = None
    ) -> tuple[Array, Array, Any]:
        """Return S and N at each gamma, and pi0."""
        alpha = check_fraction("alpha", self.alpha)
        method = self._apply(family, family.along(gammas), null_pvalues)
        warn(*method.pi0.notes)
        return method.bound.n_significant, method.bound.n_effects(alpha), method.pi0.pi0

    def __setstate__(self, state: dict[str, Any]) -> None:
        state = dict(state)
        if kept := state.pop("_null_counts", None):  # the form of version 0.1
            gamma, counts = kept
            answers = {("counts_below", gamma): counts[:, np.newaxis]}
            state["_stored_inputs"] = {NullPValues.name: answers}
        super().__setstate__(state)
