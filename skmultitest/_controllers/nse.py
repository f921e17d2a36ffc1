"""NSE control at one gamma."""

from typing import Any, Self

import numpy as np

from skmultitest._controllers.base import BaseController, with_index_of
from skmultitest._controllers.counting import reject_that_many
from skmultitest._controllers.nse_methods import AppliedMethod, apply_method
from skmultitest._family import Family, make_family, memory_family
from skmultitest._family.permutations import NullCounts
from skmultitest._pi0.base import Pi0Estimator
from skmultitest._rules.permutation import Permuted
from skmultitest._shared.params import check_choice, check_fraction
from skmultitest._shared.types import Array
from skmultitest._shared.warnings import warn

_METHODS = ("asymptotic", "plugin", "exact", "simes", "permutation")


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
        takes "smoother", "bootstrap" and "least-slope". "simes" and "permutation" use it only for
        ``pi0_``, ``fdr_`` and ``power_``.
    method : str, default="asymptotic"
        - "asymptotic": the paper's rule. For independent tests, in the limit of many.
        - "plugin": the same, ignoring the error in π0. It under-covers, and is for comparison.
        - "exact": for any number of independent tests, discrete ones too. Takes Storey's π0 with
          γ ≤ λ, or a known one.
        - "simes": for any number of independent or positively dependent tests. Cautious.
        - "permutation": for any dependence, if permuting leaves the joint law of the null
          p-values unchanged. Needs ``null_pvalues``.
    target : {"actual", "expected"}, default="actual"
        Bound the number of effects in this family, or its expectation ("asymptotic" only).

    Attributes
    ----------
    n_significant_ : int
        S, the number of p-values at or below γ.
    n_effects_ : int
        N, the bound. ``n_rejected_`` is less where N would split tied p-values.
    pi0_estimator_ : Pi0Estimator
        The fitted estimator. :class:`BaseController` lists the other attributes.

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

    _null_counts: tuple[float, Array] | None

    def __init__(
        self,
        gamma: float = 0.05,
        alpha: float = 0.05,
        pi0_estimator: str | float | Pi0Estimator = "storey",
        *,
        method: str = "asymptotic",
        target: str = "actual",
    ):
        self.gamma = gamma
        self.alpha = alpha
        self.pi0_estimator = pi0_estimator
        self.method = method
        self.target = target

    def fit(
        self, X: Any, y: Any = None, *, n_tests: int | None = None, null_pvalues: Any = None
    ) -> Self:
        """Find the bound, and reject that many.

        Parameters
        ----------
        X : array-like of shape (m,) or (m, k)
            P-values. Missing values are not tests.
        y : None
            Ignored.
        n_tests : int, optional
            The true number of tests, if X lists only the smallest p-values.
        null_pvalues : array-like of shape (B, m), or an iterable of rows, optional
            For "permutation": the p-values of all the tests under B random permutations. Rows are
            read one at a time, and each has the shape of X.
        """
        gamma, alpha = check_fraction("gamma", self.gamma), check_fraction("alpha", self.alpha)
        family = make_family(X, n_tests)
        family.plan_cut(gamma)
        method = self._apply(family, gamma, null_pvalues)
        bound, guarantee = method.bound, method.guarantee(gamma, alpha, "gamma was chosen")
        outcome = reject_that_many(
            family, bound.n_significant, bound.n_effects(alpha), gamma, guarantee
        )
        outcome.pi0, outcome.notes = method.pi0.pi0, [*method.pi0.notes, *outcome.notes]
        outcome.fitted["pi0_estimator_"] = method.pi0.estimator
        outcome.fitted["_null_counts"] = (
            (gamma, bound.counts) if isinstance(bound, Permuted) else None
        )
        return self._record(X, family, outcome)

    def adjust(self, X: Any, *, n_tests: int | None = None, null_pvalues: Any = None) -> Any:
        """Return the least α at which each test is rejected, with γ fixed; 1 above γ.

        No fit is needed. A Series or DataFrame comes back on its own index.

        Parameters
        ----------
        X : array-like of shape (m,) or (m, k)
            P-values. Missing values give NaN.
        n_tests, null_pvalues : optional
            As in :meth:`fit`. For the family that was fitted, the defaults are those given then.
        """
        gamma = check_fraction("gamma", self.gamma)
        family = self._as_fitted(memory_family(X, "adjust", n_tests))
        if null_pvalues is None and self._extra_input() and self._was_fitted_on(family):
            kept = self._null_counts
            if kept is not None and kept[0] == gamma:
                null_pvalues = NullCounts(kept[1][:, np.newaxis])
        method = self._apply(family, gamma, null_pvalues)
        warn(*method.pi0.notes)
        return with_index_of(X, method.bound.adjust(family))

    def _apply(self, family: Family, gamma: Any, null_pvalues: Any) -> AppliedMethod:
        method = check_choice("method", self.method, _METHODS)
        target = check_choice("target", self.target, ("actual", "expected"))
        return apply_method(family, gamma, method, target, self.pi0_estimator, null_pvalues)

    def _path(self, family: Family, gammas: Array, null_pvalues: Any) -> tuple[Array, Array, Any]:
        """Return S and N at each gamma, and pi0."""
        alpha = check_fraction("alpha", self.alpha)
        method = self._apply(family, family.along(gammas), null_pvalues)
        warn(*method.pi0.notes)
        return method.bound.n_significant, method.bound.n_effects(alpha), method.pi0.pi0

    def _has_adjusted(self) -> bool:
        return True

    def _extra_input(self) -> str | None:
        return "null_pvalues" if self.method == "permutation" else None

    def _gammas(self) -> Array:
        return np.array([check_fraction("gamma", self.gamma)])
