"""Several methods on one family."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.base import clone

from skmultitest._controllers.base import BaseController
from skmultitest._controllers.fdr import BHController
from skmultitest._controllers.grouped import GroupedFDRController
from skmultitest._controllers.ihw import IHWController
from skmultitest._controllers.interface import fit_in_tool, result_of
from skmultitest._controllers.nse import NSEController
from skmultitest._controllers.stratified import StratifiedNSEController
from skmultitest._family import single_family
from skmultitest._shared.labels import axis_labels, is_reordered
from skmultitest._shared.params import check_truth
from skmultitest._shared.types import Array, PValuesLike, SideInputLike
from skmultitest._shared.warnings import as_one_warning
from skmultitest._tools.methods import Controllers, Label, check_named, inputs_for_each
from skmultitest.metrics import Tally


def default_controllers(gamma: float = 0.05, alpha: float = 0.05) -> dict[str, BaseController]:
    return {
        "NSE (Storey)": NSEController(gamma, alpha, "storey"),
        "NSE (Dalmasso)": NSEController(gamma, alpha, "dalmasso"),
        "NSE (constant)": NSEController(gamma, alpha, "constant"),
        "NSE plug-in (Storey)": NSEController(gamma, alpha, "storey", method="plugin"),
        "NSE plug-in (Dalmasso)": NSEController(gamma, alpha, "dalmasso", method="plugin"),
        "BH": BHController(alpha),
        "Adaptive BH (Storey)": BHController(alpha, "storey"),
        "Adaptive BH (Dalmasso)": BHController(alpha, "dalmasso"),
    }


def _defaults_for(side_inputs: Mapping[str, object]) -> dict[str, BaseController]:
    """Return the default controllers, and those that use the side inputs that were given."""
    named = default_controllers()
    if side_inputs.get("covariate") is not None:
        named |= {"IHW": IHWController(random_state=0), "NSE in strata": StratifiedNSEController()}
    if side_inputs.get("groups") is not None:
        named["Grouped FDR"] = GroupedFDRController()
    return named


def compare(
    p: PValuesLike,
    controllers: Controllers[Label] | None = None,
    *,
    truth: ArrayLike | None = None,
    n_tests: int | None = None,
    null_pvalues: SideInputLike | None = None,
    null_probabilities: SideInputLike | None = None,
    **side_inputs: SideInputLike | None,
) -> pd.DataFrame:
    """Run several methods on one family of p-values.

    The methods promise different things, so more rejections are not simply better. Picking a
    method by its result voids its guarantee.

    Parameters
    ----------
    p : array-like of shape (m,)
        P-values.
    controllers : dict or list, optional
        Labels with their controllers, which are cloned, or with their names as in :func:`adjust`;
        or a list of such names. By default the paper's rules (b) to (f), BH, and
        adaptive BH with Storey's and Dalmasso's π0, all at 0.05. A ``covariate`` adds IHW and NSE
        in strata to those, and ``groups`` the grouped FDR.
    truth : array-like of shape (m,), optional
        True for the real effects.
    n_tests, null_pvalues, null_probabilities, **side_inputs : optional
        Passed to the ``fit`` of each controller that uses them, as are ``weights``, ``covariate``
        and ``groups``.

    Returns
    -------
    DataFrame
        A row for each name: ``n_rejected``, ``n_effects`` (the bound, where there is one),
        ``threshold``, ``pi0``, ``estimated_fdr``, ``estimated_power`` and ``guarantee``. With
        ``truth``, also the real ``fdp`` and ``power``, over the tests that are not missing.

    Examples
    --------
    >>> from skmultitest import BHController, FWERController, compare
    >>> methods = {"BH": BHController(), "Holm": FWERController()}
    >>> compare([0.001, 0.02, 0.03, 0.6], methods)["n_rejected"].to_dict()
    {'BH': 3, 'Holm': 1}
    """
    are_both_labelled = isinstance(p, pd.Series) and isinstance(truth, pd.Series)
    if are_both_labelled and is_reordered(axis_labels(truth)[0], axis_labels(p)[0]):
        raise ValueError("truth has the labels of p in another order. Pass truth.loc[p.index].")
    index = p.index if isinstance(p, pd.Series | pd.DataFrame) else None
    values = single_family(p, "compare")
    named = _defaults_for(side_inputs) if controllers is None else check_named(controllers)
    is_effect = None
    if truth is not None:
        is_effect = check_truth("truth", truth, values.shape) & ~np.isnan(values)
    side_inputs |= {"null_pvalues": null_pvalues, "null_probabilities": null_probabilities}
    inputs = inputs_for_each(list(named.values()), side_inputs)
    labelled = values if index is None else pd.Series(values, index, copy=False)
    with as_one_warning():
        rows = [
            _row(fit_in_tool(clone(controller), labelled, n_tests=n_tests, **own), is_effect)
            for controller, own in zip(named.values(), inputs, strict=True)
        ]
    frame = pd.DataFrame(rows, index=pd.Index(list(named), name="method", tupleize_cols=False))
    return frame.astype({"n_effects": "Int64"})


def _row(fitted: BaseController, is_effect: Array | None) -> dict[str, object]:
    result = result_of(fitted)
    row = {
        "n_rejected": result.n_rejected,
        "n_effects": result.n_effects,
        "threshold": result.threshold,
        "pi0": result.pi0,
        "estimated_fdr": result.fdr,
        "estimated_power": result.power,
    }
    if is_effect is not None:
        tally = Tally.of(is_effect, fitted.rejected_)
        row.update(fdp=float(tally.fdp), power=float(tally.power))
    return {**row, "guarantee": result.guarantee.label}
