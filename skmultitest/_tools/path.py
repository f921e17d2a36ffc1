"""The bound along a grid of gammas."""

from typing import Any

import numpy as np
import pandas as pd

from skmultitest._controllers.counting import notes_on_gamma
from skmultitest._controllers.declaration import check_complete, read_inputs
from skmultitest._controllers.grid import path_frame
from skmultitest._controllers.nse import NSEController
from skmultitest._controllers.sgof import SGoFController
from skmultitest._family import make_family
from skmultitest._shared.params import check_gammas
from skmultitest._shared.warnings import as_one_warning


def nse_path(
    p: Any,
    gammas: Any,
    controller: NSEController | SGoFController | None = None,
    *,
    n_tests: int | None = None,
    null_pvalues: Any = None,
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
    controller : NSEController or SGoFController, optional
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
    controller = NSEController() if controller is None else controller
    if not isinstance(controller, NSEController | SGoFController):
        raise ValueError(
            f"controller must be an NSEController or an SGoFController; got {controller!r}. "
            "A fitted NSEGridController has its own path_."
        )
    gammas = check_gammas(gammas)
    with as_one_warning() as notes:
        family, inputs = make_family(p, n_tests), {}
        if isinstance(controller, NSEController):
            inputs = read_inputs(controller, {"null_pvalues": null_pvalues}, family)
            check_complete(controller, inputs)
        S, N, pi0 = controller._path(family, gammas, **inputs)
        notes += family.notes
        if controller.method != "simes":
            notes += notes_on_gamma(family, float(gammas[-1]))
    columns = {"n_significant": S, "n_effects": N, "pi0": np.broadcast_to(pi0, N.shape)}
    return path_frame(gammas, columns, getattr(p, "columns", None))
