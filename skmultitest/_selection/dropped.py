"""Strong features that a count of effects leaves out of its selection."""

import numpy as np

from skmultitest._controllers.base import BaseController
from skmultitest._controllers.grid import NSEGridController
from skmultitest._controllers.interface import given_n_tests, method_of
from skmultitest._family import MemoryFamily
from skmultitest._rules import stepwise
from skmultitest._selection.tested import TestedFeatures, level_of
from skmultitest._shared.types import Array
from skmultitest._shared.warnings import Note

# The kind of the note. It is also that of a controller's own hint, for a count of 0.
HOLM_FINDS_SOME = "holm_finds_some"


def is_geometric(controller: BaseController) -> bool:
    """Return whether this is the geometric grid, which is the fix for dropped features."""
    return isinstance(controller, NSEGridController) and isinstance(controller.gammas, str)


def note_on_dropped(tested: TestedFeatures, fitted: BaseController, support: Array) -> Note | None:
    """Point out any features outside the mask `support` that Holm's procedure rejects.

    A count of the p-values up to gamma allows for all the nulls there, so it can miss a few
    overwhelming features.
    """
    method, alpha = method_of(fitted), level_of(fitted)
    if not method.counts_at_gamma or alpha is None:
        return None
    family = MemoryFamily(tested.untied, given_n_tests(fitted))
    holm = stepwise.holm(family.m).decide(family, alpha)
    n_dropped = np.count_nonzero(family.mask(holm.threshold) & ~support)
    # Holm's procedure needs valid p-values.
    if n_dropped == 0 or tested.test.n_factors or tested.doubts:
        return None

    found = (
        f"Holm's procedure rejects {holm.n_rejected.item():,} at the same alpha, and "
        f"{n_dropped:,} of those features are not selected."
    )
    if is_geometric(fitted):
        return Note(HOLM_FINDS_SOME, f"{found} The controller 'bh' keeps all such features.")
    if method.assumes.allows_dependence:
        better = "NSEGridController('geometric', method='permutation')"
    else:
        better = "the controller 'nse-geometric'"
    fix = f"For a few strong effects as well as many weak ones, use {better}."
    text = f"{found} {fix} A guarantee holds only for a choice made before seeing the data."
    brief = f"The selector drops features that Holm's procedure rejects. {fix}"
    return Note(HOLM_FINDS_SOME, text, brief)
