"""NSE control at the best of a grid of gammas."""

from typing import Any

import numpy as np
import pandas as pd
from sklearn.utils.validation import check_is_fitted

from skmultitest._controllers.counting import PermutingController, hints_on_holm, reject_that_many
from skmultitest._controllers.decisions import Outcome
from skmultitest._controllers.nse import AppliedMethod, apply_method
from skmultitest._family import Family
from skmultitest._pi0.base import Pi0Estimator
from skmultitest._rules.calibration import exact_level, gaussian_level
from skmultitest._rules.permutation import Permuted
from skmultitest._shared.estimators import FloatPerFamily, IntPerFamily
from skmultitest._shared.params import check_fraction, check_gammas
from skmultitest._shared.types import Array, scalar_if_single
from skmultitest._side_inputs import Permutations


class NSEGridController(PermutingController):
    """Pick the γ with the largest bound on the real effects, with a guarantee that survives it.

    With confidence 1 − α the bounds hold at every γ of the grid at once, so any may be picked
    afterwards. Each method assumes what it does in :class:`NSEController`. The calibration is
    proved for "simes", "permutation" and "exact" with a known π0, and in the limit for
    "asymptotic". For "exact" with Storey's π0 it is checked by enumeration and simulation only.

    Parameters
    ----------
    gammas : array-like, optional
        The grid, chosen before seeing the data. The default is 0.001, 0.002 … 0.1.
    alpha : float, default=0.05
        The chance that any of the bounds is too high.
    pi0_estimator : str, float or Pi0Estimator, default="storey"
        As in :class:`NSEController`.
    method : {"exact", "asymptotic", "simes", "permutation"}, default="exact"
        As in :class:`NSEController`.

    Attributes
    ----------
    best_gamma_ : float
        The least γ with the largest bound.
    n_significant_, n_effects_ : int
        S and the bound N at ``best_gamma_``.
    pi0_estimator_ : Pi0Estimator
        The fitted estimator. :class:`BaseController` lists the other attributes.

    Examples
    --------
    >>> from skmultitest import NSEGridController
    >>> from skmultitest.datasets import make_pvalues
    >>> p, is_effect = make_pvalues(2000, pi0=0.8, mu=1.0, random_state=0)
    >>> grid = NSEGridController().fit(p)
    >>> bool(0 < grid.n_effects_ <= (is_effect & (p <= grid.best_gamma_)).sum())
    True
    """

    best_gamma_: FloatPerFamily
    n_significant_: IntPerFamily
    pi0_estimator_: Pi0Estimator
    _path_arrays: tuple[Array, dict[str, Array]]

    def __init__(
        self,
        gammas: Any = None,
        alpha: float = 0.05,
        pi0_estimator: str | float | Pi0Estimator = "storey",
        *,
        method: str = "exact",
    ):
        self.gammas = gammas
        self.alpha = alpha
        self.pi0_estimator = pi0_estimator
        self.method = method

    def _decide(self, family: Family, null_pvalues: Permutations | None = None) -> Outcome:
        gammas, alpha = check_gammas(self.gammas), check_fraction("alpha", self.alpha)
        method = self._method()
        family.plan_cut(gammas[-1].item())
        grid = family.along(gammas)
        applied = apply_method(family, grid, method, "actual", self.pi0_estimator, null_pvalues)
        S, N = applied.bound.n_significant, _simultaneous_effects(family, grid, applied, alpha)

        best = N.argmax(axis=0)
        allowance = f"The confidence allows for picking the best of {len(gammas)} gammas."
        if method.variant == "exact" and not applied.pi0.is_known and len(gammas) > 1:
            allowance += " That allowance is checked by enumeration and simulation, not proved."
        guarantee = applied.guarantee("{best}", alpha, "the grid was chosen")
        guarantee = guarantee.with_caveat(allowance, tag="best gamma")
        S_best = np.take_along_axis(S, best[np.newaxis], axis=0)[0]
        outcome = reject_that_many(family, S_best, N.max(axis=0), gammas[-1].item(), guarantee)
        path = {
            "n_significant": S,
            "n_effects": N,
            "n_effects_pointwise": applied.bound.n_effects(alpha),
        }
        outcome.fitted.update(
            best_gamma_=scalar_if_single(gammas[best]), _path_arrays=(gammas, path)
        )
        if method.counts_at_gamma:
            outcome.hints = hints_on_holm(family, N.max(axis=0), gammas[0], alpha)
        return outcome.with_pi0(applied.pi0, method)

    def _gamma_of_bound(self) -> FloatPerFamily:
        return self.best_gamma_

    def _asks_of_permutations(self, pvalues: Array) -> Array:
        return check_gammas(self.gammas)

    @property
    def path_(self) -> pd.DataFrame:
        """The bounds at each γ, indexed by ``gamma``, or by ``family`` and ``gamma``.

        ``n_effects`` holds at every γ at once. ``n_effects_pointwise`` holds at one γ chosen in
        advance. ``n_significant`` is S.
        """
        check_is_fitted(self)
        return path_frame(*self._path_arrays, getattr(self, "feature_names_in_", None))


def _simultaneous_effects(
    family: Family, grid: Array, applied: AppliedMethod, alpha: float
) -> Array:
    bound = applied.bound
    if isinstance(bound, Permuted):
        return bound.simultaneous_effects(grid, family.m, alpha)
    if applied.method.variant == "exact":
        return bound.n_effects(exact_level(bound, alpha))
    if applied.method.variant == "asymptotic":
        return bound.n_effects(gaussian_level(grid, applied.pi0.moments(grid), alpha))
    return bound.n_effects(alpha)


def path_frame(gammas: Array, columns: dict[str, Array], names: Any = None) -> pd.DataFrame:
    """Tabulate arrays that have a row for each gamma, and perhaps a column for each family."""
    n_families = columns["n_effects"].size // len(gammas)
    index = pd.Index(gammas, name="gamma")
    if n_families > 1:
        families = range(n_families) if names is None else names
        index = pd.MultiIndex.from_product([families, gammas], names=["family", "gamma"])
    return pd.DataFrame({name: values.T.ravel() for name, values in columns.items()}, index=index)
