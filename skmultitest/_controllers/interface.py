"""What the other packages may ask of a controller, beyond its public methods.

These are functions and not methods, so that they stay off the classes that users see and subclass.
No other package reads a controller's private members: one that needs more adds a function here.
"""

from collections.abc import Callable, Mapping, Sequence
from copy import copy
from typing import NamedTuple, TypeVar

import numpy as np
import pandas as pd

from skmultitest._controllers.base import BaseController
from skmultitest._controllers.ihw import IHWController
from skmultitest._controllers.nse import NSEController
from skmultitest._controllers.post_hoc import PostHocController
from skmultitest._controllers.sgof import SGoFController
from skmultitest._controllers.side_information import Strata
from skmultitest._family import Family, MemoryFamily
from skmultitest._methods import Method
from skmultitest._results import Guarantee, Result
from skmultitest._rules.envelope import Envelope
from skmultitest._shared.labels import plain_ids
from skmultitest._shared.types import Array, PerFamily, PValuesLike
from skmultitest._shared.warnings import Note
from skmultitest._side_inputs import SideInput

_Controller = TypeVar("_Controller", bound=BaseController)


# Before a fit: what the controller is, and what it needs


def method_of(controller: BaseController) -> Method:
    """Return the controller's row in the table of methods."""
    return controller._method()


def side_inputs_of(controller: BaseController) -> dict[str, SideInput]:
    """Return, by name, what the controller's method takes besides the p-values."""
    return controller._inputs()


def side_inputs_of_class(controller: BaseController) -> dict[str, SideInput]:
    """Return, by name, the side inputs that any method of the controller's class takes."""
    return controller._inputs_of_class()


def keywords_of(controller: BaseController) -> dict[str, str]:
    """Return, for each keyword of `adjust` and `reject`, the parameter that it sets."""
    return controller._keywords()


def assumes_two_sided(controller: BaseController) -> bool:
    """Return whether the guarantee is only for p-values of two-sided tests."""
    return controller._assumes_two_sided()


def cuts_asked_of_permutations(controller: BaseController, pvalues: Array) -> Array | None:
    """Return the cuts below which a fit to these p-values will count each permutation's.

    None means that it will ask for the step-down counts. A caller that knows the questions of
    several controllers can answer them all in one pass over the permutations.
    """
    return controller._asks_of_permutations(pvalues)


def supply_correlation(
    controller: BaseController, measure: Callable[..., float], *X: PValuesLike, **inputs: object
) -> None:
    """Set a correlation that the rule needs and was not given. Call it on a clone.

    `measure()` returns that of all the tests. With the arguments of the coming `fit`, it may also
    be called with the positions of some tests.
    """
    controller._supply_correlation(measure, *X, **inputs)


# Fitting


def fit_in_tool(controller: _Controller, X: PValuesLike, **inputs: object) -> _Controller:
    """Fit a clone, so that it has a `Result` even if a user's subclass replaced `fit`.

    A side input that is None counts as not given.
    """
    return controller._fit_in_tool(X, **inputs)


def bounds_along(
    controller: NSEController | SGoFController,
    family: Family,
    gammas: Array,
    inputs: Mapping[str, object],
) -> tuple[Array, Array, PerFamily]:
    """Return the count S and the bound N at each gamma, and pi0, without fitting the controller."""
    read = {}
    if isinstance(controller, NSEController):
        read = controller._read_inputs(inputs, family)
        controller._check_complete(read)
    return controller._path(family, gammas, **read)


# After a fit


def result_of(fitted: BaseController) -> Result:
    """Return what the fit found, and what it guarantees."""
    return fitted._result()


def given_n_tests(fitted: BaseController) -> int | None:
    """Return the `n_tests` that `fit` was given, if any."""
    return fitted._given_n_tests


def revise_guarantee(
    fitted: BaseController, guarantee: Guarantee, hints: Sequence[Note] = ()
) -> None:
    """Replace the fitted guarantee and hints, for a caller that knows how the p-values arose."""
    fitted._revise(guarantee, hints)


def recognise_instead(fitted: BaseController, family: MemoryFamily) -> None:
    """Make the fit take these for its own p-values, from which they differ only by underflow."""
    fitted._recognise_instead(family)


class SubsetBounds(NamedTuple):
    """What a post hoc fit keeps of its first family."""

    # Shape (m,), with NaN for a missing test.
    pvalues: Array
    # The tests' plain ids, or None if they are known by position.
    labels: Array | None
    # The limits on the nulls, which hold together with chance 1 - alpha.
    envelope: Envelope
    alpha: float


def subset_bounds_of(fitted: PostHocController) -> SubsetBounds:
    """Return the p-values and the limits from which all the fit's bounds follow."""
    envelope = Envelope(*fitted._envelopes[0])
    return SubsetBounds(fitted._pvalues[0].copy(), fitted._labels, envelope, fitted._fitted_alpha)


def with_pvalues(
    fitted: PostHocController, pvalues: Array, envelope: Envelope
) -> PostHocController:
    """Return a copy whose `count_effects` and `curve_` hold these p-values against these limits.

    The p-values are for the same tests. The copy's other fitted attributes are not brought along.
    """
    other = copy(fitted)
    other._pvalues = pvalues[np.newaxis]
    other._envelopes = [(envelope.gammas, envelope.limits)]
    return other


def name_tests(fitted: PostHocController, labels: pd.Index) -> None:
    """Let subsets name the fitted tests by these labels, even if they are 0, 1, 2 and so on."""
    fitted._labels = plain_ids(labels).copy()
    fitted._row_finder = None


def learned_weights_of(fitted: IHWController) -> tuple[Strata, Array]:
    """Return the first family's bins of the covariate, and its weights of shape (folds, bins)."""
    stored_strata, weights, _ = fitted._learned[0]
    return Strata(*stored_strata), weights
