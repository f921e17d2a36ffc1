"""NSE control at one gamma: the controller, and the rule and the promise of each method."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from skmultitest._controllers.counting import (
    PermutingController,
    counted,
    effects_claim,
    hints_on_holm,
    notes_on_gamma,
    reject_that_many,
    with_short_list,
)
from skmultitest._controllers.decisions import Outcome, if_pi0_holds
from skmultitest._family import Family, MemoryFamily, Step
from skmultitest._methods import Assumption, Method, NSEMethod
from skmultitest._pi0 import Pi0Like, fit_pi0, h_of, make_estimator
from skmultitest._pi0.base import Pi0Estimator, Pi0Fit
from skmultitest._results import Guarantee, percent
from skmultitest._rules import nse
from skmultitest._rules.bounds import Bound
from skmultitest._rules.correlated import LEAST_CHECKED_GAMMA, OneFactor
from skmultitest._rules.permutation import Permuted
from skmultitest._rules.simes import SimesBound
from skmultitest._shared.estimators import IntPerFamily
from skmultitest._shared.params import check_choice, check_fraction
from skmultitest._shared.types import Array, PerFamily, PValuesLike
from skmultitest._shared.warnings import Note, option, spelled, warn
from skmultitest._side_inputs import Permutations


class NSEController(PermutingController):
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
        - "permutation": for any dependence between features, if permuting leaves the joint law of
          the null p-values unchanged. Needs ``null_pvalues``.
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

    n_significant_: IntPerFamily
    correlation_: float
    pi0_estimator_: Pi0Estimator

    def __init__(
        self,
        gamma: float = 0.05,
        alpha: float = 0.05,
        pi0_estimator: Pi0Like = "storey",
        *,
        method: NSEMethod = "asymptotic",
        target: Literal["actual", "expected"] = "actual",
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

        def estimate(sample: Family) -> PerFamily:
            """Guess the bound from a sample of the p-values, which only speeds the search."""
            # A bound that allows for correlation stays far below the median in a large family.
            level = alpha if self.method == "correlated" else 0.5
            return self._apply(sample, gamma, None).bound.n_effects(level)

        family.plan_cut(gamma, estimate if self._method().beyond_memory else None)
        applied = self._apply(family, gamma, null_pvalues)
        S, N = applied.bound.n_significant, applied.bound.n_effects(alpha)
        short_list = notes_on_gamma(family, gamma)
        guarantee = applied.guarantee(gamma, alpha, "gamma was chosen", bool(short_list))
        outcome = reject_that_many(family, S, N, gamma, guarantee)
        if applied.correlation is not None:
            outcome.fitted["correlation_"] = applied.correlation
        if applied.method.counts_at_gamma:
            outcome.hints = hints_on_holm(family, N, gamma, alpha)
        outcome = outcome.with_pi0(applied.pi0, applied.method)
        return with_short_list(outcome, short_list, applied.method)

    def _adjusted(self, family: MemoryFamily, null_pvalues: Permutations | None = None) -> Array:
        gamma = check_fraction("gamma", self.gamma)
        applied = self._apply(family, gamma, null_pvalues)
        short_list = notes_on_gamma(family, gamma) if applied.method.counts_at_gamma else []
        warn(*applied.pi0.notes, *short_list)
        return applied.bound.adjust(family)

    def _apply(
        self, family: Family, gamma: float | Array, null_pvalues: Permutations | None
    ) -> "AppliedMethod":
        method = self._method()
        target = check_choice("target", self.target, ("actual", "expected"))
        correlation = self._checked_correlation()
        return apply_method(
            family, gamma, method, target, self.pi0_estimator, null_pvalues, correlation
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

    def _assumes_two_sided(self) -> bool:
        return self.method == "correlated"

    def _lacks_correlation(self) -> bool:
        return self.method == "correlated" and self.correlation is None

    def _supply_correlation(
        self, measure: Callable[..., float], *X: PValuesLike, **inputs: object
    ) -> None:
        if self._lacks_correlation():
            self.correlation = measure()

    def _asks_of_permutations(self, pvalues: Array) -> Array:
        return np.array([check_fraction("gamma", self.gamma)])

    def _path(
        self, family: Family, gammas: Array, null_pvalues: Permutations | None = None
    ) -> tuple[Array, Array, PerFamily]:
        """Return S and N at each gamma, and pi0."""
        alpha = check_fraction("alpha", self.alpha)
        applied = self._apply(self._supported(family), family.along(gammas), null_pvalues)
        warn(*applied.pi0.notes)
        return applied.bound.n_significant, applied.bound.n_effects(alpha), applied.pi0.pi0

    def __setstate__(self, state: dict[str, Any]) -> None:
        state = dict(state)
        if kept := state.pop("_null_counts", None):  # the form of version 0.1
            gamma, counts = kept
            answers = {("counts_below", gamma): counts[:, np.newaxis]}
            state["_stored_inputs"] = {"null_pvalues": answers}
        super().__setstate__(state)


@dataclass
class AppliedMethod:
    """A checked choice of method, applied to a family at one gamma or along a grid."""

    method: Method
    target: str
    pi0: Pi0Fit
    bound: Bound
    correlation: float | None

    def guarantee(
        self, gamma: float | str, alpha: float, chosen: str, is_short: bool = False
    ) -> Guarantee:
        """Word the promise. `chosen` completes "It also assumes that ... before seeing the data".

        `is_short` says that a partial list stops below gamma.
        """
        if self.method.variant == "plugin" and not self.pi0.is_known:
            return Guarantee(
                "none: the plug-in rule under-covers",
                f"The plug-in rule counts {{N}} real effects among the {counted(is_short)} with p "
                f"<= {gamma}. It ignores the error in the estimate of pi0, so its confidence is "
                f"below the nominal {percent(1 - alpha)}: there is no guarantee, even for "
                "independent tests.",
            )
        promise = f"NSE at {alpha:g}"
        claim = effects_claim(gamma, alpha, is_short)
        if self.target == "expected":
            promise = f"expected {promise}"
            claim = (
                f"With {percent(1 - alpha)} confidence, the expected number of real effects with "
                f"p <= {gamma} is at least {{N}}; {counted(is_short)} have such a p-value."
            )
        guarantee = Guarantee.under(self._assumption(chosen), promise, claim)
        return if_pi0_holds(guarantee, self.pi0) if self.method.uses_pi0 else guarantee

    def _assumption(self, chosen: str) -> Assumption:
        method, pi0 = self.method, self.pi0
        short = method.assumes.short.format(r=self.correlation)
        full = method.assumes.full.format(r=self.correlation)
        if method.counts_at_gamma:
            full += f". It also assumes that {chosen} before seeing the data"
        if method.uses_pi0 and pi0.is_known and pi0.pi0.min() < 1:
            short += ", known pi0"
            full += f", and that each hypothesis is null at random with chance {pi0.pi0.min():g}"
        if method.variant == "exact" and (pi0.is_one & ~pi0.family.is_partial).any():
            full += ", and that the list is complete, although it has no large p-values"
        return method.assumes._replace(short=short, full=full)


def apply_method(
    family: Family,
    gamma: float | Array,
    method: Method,
    target: str,
    pi0_estimator: Pi0Like,
    null_pvalues: Permutations | None,
    correlation: float | None = None,
) -> AppliedMethod:
    """Estimate pi0, and set up the bound at one gamma, or at a grid shaped by `family.along`."""
    name = str(method.variant)
    if target == "expected" and name != "asymptotic":
        raise ValueError(f"target='expected' goes only with method='asymptotic'; got {name!r}.")
    estimator = make_estimator(pi0_estimator)
    family.plan_count(gamma)
    if target == "expected" and (h := h_of(estimator)) is not None:
        family.plan_mean_below(h, gamma)
    pi0 = fit_pi0(estimator, family)
    if correlation is None:
        bound = _bound(family, gamma, name, target, pi0, null_pvalues)
    else:
        bound = OneFactor(family.count(gamma), family.m, gamma, correlation)
        pi0.notes += notes_on_correlated(gamma)
    return AppliedMethod(method, target, pi0, bound, correlation)


def notes_on_correlated(gamma: float | Array) -> list[Note]:
    if np.min(gamma) >= LEAST_CHECKED_GAMMA:
        return []
    text = (
        f"The correlated rule is checked only for gamma of {LEAST_CHECKED_GAMMA} or more. Below "
        "that, a cluster of alike tests can pass for several effects: use "
        f"{option('method', 'simes')}."
    )
    return [Note("unchecked_gamma", text)]


def _bound(
    family: Family,
    gamma: float | Array,
    name: str,
    target: str,
    pi0: Pi0Fit,
    null_pvalues: Permutations | None,
) -> Bound:
    """Return the rule of the method of that name, for all but the correlated one."""
    if name == "asymptotic":
        if pi0.h is None:
            raise ValueError(
                f"{type(pi0.estimator).__name__} is not the mean of a function of the p-values, so "
                "the asymptotic rule has no variance term for it. Use 'storey', 'dalmasso', "
                f"'pounds-cheng', 'constant' or a number; or {nse_with('plugin')}, which has no "
                "guarantee."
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
    assert null_pvalues is not None
    return Permuted(family.count(gamma), null_pvalues.counts_below(gamma))


def _exact(family: Family, gamma: float | Array, pi0: Pi0Fit) -> Bound:
    if pi0.is_known:
        return nse.exact_known(family, gamma, pi0.pi0)
    exact = option("method", "exact")
    if not isinstance(pi0.h, Step):
        raise ValueError(
            f"{exact} has no theory for {type(pi0.estimator).__name__}. Use "
            f"{option('pi0_estimator', 'storey')}, 'constant' or a number, or "
            f"{option('method', 'asymptotic')}."
        )
    if np.max(gamma) > pi0.h.at:
        raise ValueError(
            f"{exact} needs gamma <= lam; got gamma={np.max(gamma):g} and lam={pi0.h.at:g}. Lower "
            f"gamma, {spelled('raise lam, ', '')}or use {option('pi0_estimator', 'constant')}."
        )
    if pi0.notes and (pi0.is_one & ~family.is_partial).any():
        text = (
            f"pi0 cannot be estimated: no p-value is above lam={pi0.h.at}. It is reported as 1, "
            "and the exact rule keeps its formula. That is valid for a complete list only: if just "
            f"the smallest p-values are listed, pass {option('n_tests')}."
        )
        pi0.notes = [Note("no_pi0", text, pi0.notes[0].brief)]
    return nse.exact_storey(family, gamma, pi0.h.at)


def nse_with(method: str) -> str:
    """Name an NSE method in a message."""
    return spelled(f"NSEController(method={method!r})", option("method", method))
