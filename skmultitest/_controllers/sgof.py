"""The sequential goodness of fit (SGoF) procedures."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Self

import numpy as np
import pandas as pd

from skmultitest._controllers.base import BaseController, if_it_adjusts
from skmultitest._controllers.counting import (
    counted,
    effects_claim,
    notes_on_gamma,
    reject_that_many,
    with_short_list,
)
from skmultitest._controllers.decisions import Outcome
from skmultitest._family import Family, MemoryFamily
from skmultitest._methods import Method, SGoFMethod
from skmultitest._results import Guarantee
from skmultitest._rules import sgof
from skmultitest._rules.bounds import Binomial, Bound, PoissonBinomial
from skmultitest._rules.sgof import BetaBinomial
from skmultitest._shared.estimators import IntPerFamily
from skmultitest._shared.params import check_choice, check_count, check_fraction
from skmultitest._shared.types import Array, PerFamily, PValuesLike, SideInputLike
from skmultitest._shared.warnings import Note, warn

# The rules that need only S, m and gamma.
_FROM_COUNTS: dict[str, Callable[[PerFamily, PerFamily, float | Array], Bound]] = {
    "binomial": Binomial,
    "conservative": sgof.conservative,
    "bayesian": sgof.Bayesian,
}


class SGoFController(BaseController):
    """Reject as many as the excess of p-values at or below γ over what the complete null explains.

    "binomial" and "discrete" control the NSE, and so the FWER under the complete null (weak FWER),
    for any number of independent tests. "conservative" does in the limit of many.

    Parameters
    ----------
    gamma : float, default=0.05
        Only p-values at or below γ can be rejected.
    alpha : float, default=0.05
        The level of the test of the complete null.
    method : str, default="binomial"
        - "binomial": the original, and the exact NSE rule with π0 = 1.
        - "conservative": a normal bound with the observed variance.
        - "bayesian": a posterior bound after a pre-test. No frequentist guarantee.
        - "beta-binomial": for tests that are correlated within blocks of neighbours, so the order
          matters. Approximate, and only as good as that model.
        - "discrete": for discrete tests. Needs ``null_probabilities``. Tests that are not listed
          get γ.
    n_blocks : int, optional
        For "beta-binomial", the number of blocks. By default the most cautious of 2 to
        min(m / 10, 100).

    Attributes
    ----------
    n_significant_, n_effects_ : int
        S and the bound N. :class:`BaseController` lists the other attributes.

    Notes
    -----
    "binomial" and "conservative" have adjusted p-values: the least observed p-value a at which
    the rule with γ = α = a rejects. They do not reproduce the decision at a fixed γ and α.

    Examples
    --------
    >>> from skmultitest import SGoFController
    >>> SGoFController().fit([0.001, 0.002, 0.01, 0.03, 0.04, 0.2, 0.5, 0.7]).n_effects_
    3
    """

    n_significant_: IntPerFamily
    n_effects_: IntPerFamily

    def __init__(
        self,
        gamma: float = 0.05,
        alpha: float = 0.05,
        *,
        method: SGoFMethod = "binomial",
        n_blocks: int | None = None,
    ):
        self.gamma = gamma
        self.alpha = alpha
        self.method = method
        self.n_blocks = n_blocks

    def fit(
        self,
        X: PValuesLike,
        y: object = None,
        *,
        n_tests: int | None = None,
        null_probabilities: SideInputLike | None = None,
        **others: SideInputLike | None,
    ) -> Self:
        """Decide which hypotheses to reject. X and the rest are as in :meth:`BaseController.fit`.

        Parameters
        ----------
        null_probabilities : array-like of shape (m,) or (m, k), optional
            For "discrete": each test's chance of p ≤ γ under its null, which is the largest p-value
            at or below γ that it can give, or 0.
        """
        return super().fit(X, y, n_tests=n_tests, null_probabilities=null_probabilities, **others)

    if not TYPE_CHECKING:  # so that type checkers see the overloads of the base class

        @if_it_adjusts
        def adjust(
            self,
            X: PValuesLike,
            *,
            n_tests: int | None = None,
            null_probabilities: SideInputLike | None = None,
            **others: SideInputLike | None,
        ) -> Array | pd.Series | pd.DataFrame:
            """Return adjusted p-values, as :meth:`BaseController.adjust` does."""
            return super().adjust(
                X, n_tests=n_tests, null_probabilities=null_probabilities, **others
            )

    def _decide(self, family: Family, null_probabilities: Array | None = None) -> Outcome:
        gamma, alpha = check_fraction("gamma", self.gamma), check_fraction("alpha", self.alpha)

        def estimate(sample: Family) -> PerFamily:
            """Guess the bound from a sample of the p-values, which only speeds the search."""
            return self._bound(sample, gamma, None).n_effects(0.5)

        family.plan_cut(gamma, estimate if self._method().beyond_memory else None)
        bound = self._bound(family, gamma, null_probabilities)
        S, N = bound.n_significant, bound.n_effects(alpha)
        method, short_list = self._method(), notes_on_gamma(family, gamma)
        guarantee = _guarantee(method, gamma, alpha, bool(short_list))
        return with_short_list(reject_that_many(family, S, N, gamma, guarantee), short_list, method)

    def _bound(self, family: Family, gamma: float, null_probabilities: Array | None) -> Bound:
        n_blocks = None if self.n_blocks is None else check_count("n_blocks", self.n_blocks, 2)
        S = family.count(gamma)
        if self.method in _FROM_COUNTS:
            return _FROM_COUNTS[self.method](S, family.m, gamma)
        held = family.in_memory(self.method)
        if self.method == "discrete":
            assert null_probabilities is not None
            return PoissonBinomial(S, _with_unlisted(held, null_probabilities, gamma))
        if n_blocks is not None and n_blocks > (fewest := held.m[held.n_listed > 0].min()):
            raise ValueError(f"n_blocks={n_blocks} exceeds the {fewest} tests. Use fewer, or None.")
        return BetaBinomial(S, held, gamma, n_blocks)

    def _path(self, family: Family, gammas: Array) -> tuple[Array, Array, PerFamily]:
        """Return S and N at each gamma, and pi0."""
        rule = _FROM_COUNTS[check_choice("For a path, method", self.method, _FROM_COUNTS)]
        alpha, grid = check_fraction("alpha", self.alpha), family.along(gammas)
        S = self._supported(family).count(grid)
        return S, rule(S, family.m, grid).n_effects(alpha), np.ones(family.batch)

    def _adjusted(self, family: MemoryFamily) -> Array:
        return sgof.adjusted(family, _FROM_COUNTS[self.method])


def _with_unlisted(family: MemoryFamily, chances: Array, gamma: float) -> Array:
    """Add a row with the chance gamma for each test that is not listed."""
    if (impossible := (chances == 0) & (family.values <= gamma)).any():
        text = (
            f"null_probabilities is 0 for {impossible.sum()} test(s) that have p <= gamma={gamma}, "
            "which cannot be, and voids the guarantee. Compute them for this gamma, in the order "
            "of the p-values."
        )
        brief = (
            "null_probabilities is 0 for a test that has p <= gamma, which voids the guarantee. "
            "Compute them for this gamma, in the order of the p-values."
        )
        warn(Note("impossible_pvalues", text, brief))
    n_unlisted = family.m - family.n_listed
    # A family with fewer unlisted tests than another gets the chance 0 in the remaining rows.
    is_test = family.ranks(int(n_unlisted.max())) <= n_unlisted
    return np.concatenate([chances, np.where(is_test, gamma, 0.0)])


def _guarantee(method: Method, gamma: float, alpha: float, is_short: bool) -> Guarantee:
    assumes = method.assumes.saying(
        ". It also assumes that gamma was chosen before seeing the data"
    )
    found = f"SGoF counts {{N}} real effects among the {counted(is_short)} with p <= {gamma}."
    if method.variant == "bayesian":
        claim = f"Bayesian {found} That is a posterior bound, with no frequentist guarantee."
        return Guarantee("none: a posterior bound", claim, assumes.full)
    if method.variant == "beta-binomial":
        claim = f"Beta-binomial {found} Its level, {alpha:g}, is approximate."
        return Guarantee.under(assumes, f"weak FWER about {alpha:g}", claim)
    promise = f"NSE and weak FWER at {alpha:g}"
    return Guarantee.under(assumes, promise, effects_claim(gamma, alpha, is_short))
