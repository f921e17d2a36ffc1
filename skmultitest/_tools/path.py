"""The bound along a grid of gammas, and along a correlation that is not known."""

from bisect import bisect_left

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from skmultitest._controllers.counting import notes_on_filtering, notes_on_gamma
from skmultitest._controllers.grid import path_frame
from skmultitest._controllers.interface import bounds_along
from skmultitest._controllers.nse import NSEController, notes_on_correlated
from skmultitest._controllers.sgof import SGoFController
from skmultitest._family import MemoryFamily, make_family
from skmultitest._methods import ControllerName
from skmultitest._rules.correlated import OneFactor
from skmultitest._rules.simes import SimesBound
from skmultitest._shared.params import check_fraction, check_gammas
from skmultitest._shared.types import PValuesLike, SideInputLike
from skmultitest._shared.warnings import as_one_warning, warn
from skmultitest._tools.methods import as_controller


def nse_path(
    p: PValuesLike,
    gammas: ArrayLike,
    controller: NSEController | SGoFController | ControllerName | None = None,
    *,
    n_tests: int | None = None,
    null_pvalues: SideInputLike | None = None,
) -> pd.DataFrame:
    """Return the bound on the real effects at each γ, from one pass over the p-values.

    Each bound holds at its own γ, chosen in advance. The largest of them has no guarantee: for
    that, use :class:`NSEGridController`.

    Parameters
    ----------
    p : array-like of shape (m,) or (m, k)
        P-values, in memory or not.
    gammas : array-like
        The values of γ. They are sorted, and repeats are dropped.
    controller : NSEController, SGoFController or the name of one, optional
        Gives the rule; its own γ is ignored. The default is ``NSEController()``. SGoF may be
        "binomial", "conservative" or "bayesian".
    n_tests, null_pvalues : optional
        As in :meth:`NSEController.fit`.

    Returns
    -------
    DataFrame
        ``n_significant``, ``n_effects`` and ``pi0``, indexed by ``gamma``; for several families,
        by ``family`` and ``gamma``.

    Examples
    --------
    >>> from skmultitest import nse_path
    >>> p = [0.001] * 10 + [0.03] * 10 + [0.7] * 20
    >>> nse_path(p, [0.01, 0.05])["n_effects"].to_dict()
    {0.01: 8, 0.05: 15}
    """
    rule = as_controller(controller)
    if not isinstance(rule, NSEController | SGoFController):
        raise ValueError(
            "controller must be an NSEController or an SGoFController, or the name of one; got "
            f"{controller!r}. A fitted NSEGridController has its own path_."
        )
    gammas = check_gammas(gammas)
    with as_one_warning() as notes:
        family = make_family(p, n_tests)
        S, N, pi0 = bounds_along(rule, family, gammas, {"null_pvalues": null_pvalues})
        notes += family.notes
        if rule.method != "simes":
            notes += notes_on_gamma(family, float(gammas[-1]))
    columns = {"n_significant": S, "n_effects": N, "pi0": np.broadcast_to(pi0, N.shape)}
    return path_frame(gammas, columns, getattr(p, "columns", None))


_DEFAULT_CORRELATIONS = (0, 0.02, 0.05, 0.1, 0.15, 0.2, 0.25, 0.3, 0.4, 0.5)
# `zero_from` is sought among this many equal steps from 0 to 1.
_STEPS = 1000


def nse_sensitivity(
    p: PValuesLike,
    correlations: ArrayLike | None = None,
    *,
    gamma: float = 0.05,
    alpha: float = 0.05,
    n_tests: int | None = None,
) -> pd.DataFrame:
    """Return the bound of ``NSEController(method="correlated")`` at each of some correlations.

    A row holds if the root mean square correlation between the tests is at most its own, by a
    model for two-sided tests that is checked on real data. Genes have shown 0.02 to 0.5, and more
    with strong effects.

    Parameters
    ----------
    p : array-like of shape (m,)
        P-values, in memory or not.
    correlations : array-like, optional
        Values in [0, 1]; by default ten from 0 to 0.5. They are sorted, and repeats are dropped.
    gamma, alpha, n_tests : optional
        As in :class:`NSEController` and its ``fit``.

    Returns
    -------
    DataFrame
        ``n_effects``, indexed by ``correlation``. At 0 it is the exact bound with π0 = 1. The
        other columns are the same in every row:

        - ``n_significant``: S, the number of p-values at or below γ.
        - ``n_effects_simes``: the bound that is proved under positive dependence of any strength.
          It is missing for p-values beyond memory.
        - ``zero_from``: the least correlation, in steps of 0.001, at which the bound is 0; NaN
          if something is left at every correlation.

    Examples
    --------
    >>> from skmultitest import nse_sensitivity
    >>> from skmultitest.datasets import make_pvalues
    >>> p, _ = make_pvalues(5000, pi0=0.8, mu=1.0, random_state=0)
    >>> nse_sensitivity(p, [0, 0.1, 0.3])["n_effects"].to_dict()
    {0.0: 570, 0.1: 399, 0.3: 19}
    """
    gamma, alpha = check_fraction("gamma", gamma), check_fraction("alpha", alpha)
    given = np.asarray(_DEFAULT_CORRELATIONS if correlations is None else correlations)
    if given.ndim != 1 or len(given) == 0:
        raise ValueError(
            f"correlations must be a list of one or more numbers in [0, 1]; got {correlations!r}."
        )
    checked = [check_fraction("Each of correlations", r, zero=True, one=True) for r in given]
    family = make_family(p, n_tests)
    family.require_single("nse_sensitivity")
    S = family.count(gamma)

    def bound(correlation: float) -> int:
        return OneFactor(S, family.m, gamma, correlation).n_effects(alpha).item()

    first_zero = bisect_left(range(_STEPS + 1), True, key=lambda step: bound(step / _STEPS) == 0)
    simes = None
    if isinstance(family, MemoryFamily):
        simes = SimesBound(S, family, gamma).n_effects(alpha).item()
    index = pd.Index(np.unique(checked), name="correlation")
    columns = {
        "n_effects": [bound(correlation) for correlation in index],
        "n_significant": S.item(),
        "n_effects_simes": pd.array([simes] * len(index), dtype="Int64"),
        "zero_from": first_zero / _STEPS if first_zero <= _STEPS else np.nan,
    }
    warn(*notes_on_filtering(family), *notes_on_gamma(family, gamma), *notes_on_correlated(gamma))
    return pd.DataFrame(columns, index)
