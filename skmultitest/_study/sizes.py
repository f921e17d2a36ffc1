"""Effects by their size and their direction.

An interval b ± t(γ) s misses its true effect as often as a null has p <= γ. So the limits on the
nulls, behind the post hoc bounds, also limit the intervals that miss. One event then bounds the
effects above every size, in both directions and in every subset.
"""

from typing import Literal, TypeAlias

import numpy as np
from scipy import special

from skmultitest._controllers.interface import subset_bounds_of, with_pvalues
from skmultitest._controllers.post_hoc import PostHocController
from skmultitest._rules.envelope import Envelope
from skmultitest._shared.params import check_finite
from skmultitest._shared.types import Array
from skmultitest._shared.warnings import option
from skmultitest.scores._base import Effects

Direction: TypeAlias = Literal["up", "down"]


def check_size(min_effect: float) -> float:
    if check_finite("min_effect", min_effect) < 0:
        raise ValueError(f"{option('min_effect')} is a size, so 0 or more; got {min_effect!r}.")
    return float(min_effect)


def treat_pvalues(effects: Effects, size: float) -> Array:
    """Return the p-values against effects of at most this size (McCarthy and Smyth 2009)."""
    b, s, df = np.abs(effects["effect"]), effects["se"], effects["df"]
    return special.stdtr(df, (size - b) / s) + special.stdtr(df, (-size - b) / s)


def bounds_beyond(
    size: float, direction: Direction | None, effects: Effects, post_hoc: PostHocController
) -> PostHocController:
    """Return a copy of the post hoc fit that counts only the effects beyond this size."""
    b = effects["effect"]
    signed = {None: np.abs(b), "up": b, "down": -b}[direction]
    # The least γ at which the interval lies wholly beyond the size.
    pvalues = np.where(np.isnan(b), np.nan, 1.0)
    beyond = signed > size
    with np.errstate(divide="ignore"):
        t = (signed[beyond] - size) / effects["se"][beyond]
    pvalues[beyond] = 2 * special.stdtr(effects["df"][beyond], -t)

    fitted = subset_bounds_of(post_hoc)
    envelope = fitted.envelope
    if post_hoc.method == "simes":
        # Every interval can miss, so this is Simes' inequality for all m, and not for the nulls.
        ranks = np.arange(1, np.count_nonzero(~np.isnan(pvalues)) + 1)
        envelope = Envelope(fitted.alpha * ranks / len(ranks), ranks - 1)
    return with_pvalues(post_hoc, pvalues, envelope)


def n_in_all(bounds: PostHocController) -> int:
    """Return the bound for all the features."""
    fitted = subset_bounds_of(bounds)
    return fitted.envelope.n_effects(np.sort(fitted.pvalues))
