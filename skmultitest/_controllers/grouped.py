"""Control of the false discovery rate over groups of tests, and within them."""

from collections.abc import Hashable
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from skmultitest._controllers.base import BaseController, if_it_adjusts
from skmultitest._controllers.decisions import Outcome
from skmultitest._controllers.side_information import SideCheck, rows_by_family, within_thresholds
from skmultitest._family import MemoryFamily
from skmultitest._methods import Assumption
from skmultitest._results import Details, Guarantee
from skmultitest._rules.rounding import passes_at
from skmultitest._rules.stepwise import adjust_in_groups
from skmultitest._shared.params import check_fraction
from skmultitest._shared.types import Array, PValuesLike, SideInputLike
from skmultitest._side_inputs import Coded


class GroupedFDRController(BaseController):
    """Select groups of tests, and then tests within them (Benjamini and Bogomolov 2014).

    BH on the groups' Simes p-values selects R of the G groups, and BH within each of those runs at
    α R / G. Two rates are at most α: the expected share of the selected groups that hold no effect,
    and the expected mean, over the selected groups, of the share of false rejections in each. Both
    are proved for any number of independent groups, whose own tests are independent or positively
    dependent. The false discovery rate of all the tests together is **not** controlled.

    Parameters
    ----------
    alpha : float, default=0.05
        The level of both rates.

    Attributes
    ----------
    selected_groups_ : ndarray, or a list of them for several families
        The labels of the selected groups, sorted. Each has at least one rejected test.
        :class:`BaseController` lists the other attributes.

    Examples
    --------
    >>> from skmultitest import GroupedFDRController
    >>> p, gene = [0.001, 0.02, 0.03, 0.9], ["a", "a", "b", "b"]
    >>> fitted = GroupedFDRController().fit(p, groups=gene)
    >>> fitted.selected_groups_.tolist(), fitted.rejected_.tolist()
    (['a'], [True, True, False, False])
    """

    selected_groups_: Array
    # The labels, and for each family the threshold of each group.
    _group_thresholds: tuple[list[Hashable], Array]

    def __init__(self, alpha: float = 0.05):
        self.alpha = alpha

    # Metadata routing wants these to agree, so all ask for it by default.
    __metadata_request__fit: ClassVar[dict[str, bool]] = {"groups": True}
    __metadata_request__predict = __metadata_request__transform = __metadata_request__fit
    __metadata_request__score = __metadata_request__fit

    def fit(
        self,
        X: PValuesLike,
        y: object = None,
        *,
        n_tests: int | None = None,
        groups: SideInputLike | None = None,
        **others: SideInputLike | None,
    ) -> Self:
        """Decide which hypotheses to reject. X and the rest are as in :meth:`BaseController.fit`.

        Parameters
        ----------
        groups : array-like of shape (m,) or (m, k)
            The label of each test's group, such as its gene, fixed before seeing the p-values.
        """
        return super().fit(X, y, n_tests=n_tests, groups=groups, **others)

    if not TYPE_CHECKING:  # so that type checkers see the overloads of the base class

        @if_it_adjusts
        def adjust(
            self,
            X: PValuesLike,
            *,
            n_tests: int | None = None,
            groups: SideInputLike | None = None,
            **others: SideInputLike | None,
        ) -> Array | pd.Series | pd.DataFrame:
            """Return adjusted p-values, as :meth:`BaseController.adjust` does."""
            return super().adjust(X, n_tests=n_tests, groups=groups, **others)

    def predict(
        self, X: PValuesLike, *, groups: SideInputLike | None = None, **others: SideInputLike | None
    ) -> NDArray[np.bool_]:
        """Return ``rejected_`` for the fitted family, and decide other rows by their groups."""
        return super().predict(X, groups=groups, **others)

    def transform(
        self, X: PValuesLike, *, groups: SideInputLike | None = None, **others: SideInputLike | None
    ) -> Any:
        """Return the mask of :meth:`predict`, in the container chosen by ``set_output``."""
        return super().transform(X, groups=groups, **others)

    def score(
        self,
        X: PValuesLike,
        y: object = None,
        *,
        groups: SideInputLike | None = None,
        **others: SideInputLike | None,
    ) -> float:
        """Score the mask of :meth:`predict`, as :meth:`BaseController.score` does."""
        return super().score(X, y, groups=groups, **others)

    def _decide(self, family: MemoryFamily, groups: Coded) -> Outcome:
        alpha, assumes = check_fraction("alpha", self.alpha), self._method().assumes
        guarantee = SideCheck("groups", family, groups).qualify(_guarantee(alpha, assumes))
        rejected = passes_at(_adjust(family, groups), alpha)
        labels = _as_array(groups.labels or [])
        # The largest rejected p-value of each family and group, or -inf if it has none.
        thresholds = np.full((np.size(family.m), len(labels)), -np.inf)
        for number, tests in rows_by_family(family):
            found = np.where(rejected[tests], family.values[tests], -np.inf)
            np.maximum.at(thresholds[number], groups.values[tests].astype(np.intp), found)
        selected = [labels[row >= 0] for row in thresholds]
        fitted = {
            "selected_groups_": selected if family.batch else selected[0],
            "_group_thresholds": (groups.labels, thresholds),
        }
        return Outcome.by_row(family, rejected, guarantee, fitted=fitted)

    def _details(self) -> Details:
        return {"selected_groups": self.selected_groups_}

    def _adjusted(self, family: MemoryFamily, groups: Coded) -> Array:
        SideCheck("groups", family, groups)
        return _adjust(family, groups)

    def _apply_to(self, family: MemoryFamily, groups: Coded) -> Array:
        labels, thresholds = self._group_thresholds
        positions = groups.positions_in(labels)
        rejected = np.zeros(family.shape, dtype=bool)
        for number, tests in rows_by_family(family):
            p, own = family.values[tests], positions[tests].astype(np.intp)
            rejected[tests] = within_thresholds(p, own, thresholds[number], "group")
        return rejected


def _adjust(family: MemoryFamily, groups: Coded) -> Array:
    adjusted = np.full(family.shape, np.nan, dtype=family.dtype)
    for _, tests in rows_by_family(family):
        adjusted[tests] = adjust_in_groups(
            family.values[tests], groups.values[tests].astype(np.intp)
        )
    return adjusted


def _as_array(labels: list[Hashable]) -> Array:
    """Return an array of numbers if the labels are of one numeric type, and else of objects."""
    if set(map(type, labels)) in ({int}, {float}, {bool}):
        return np.array(labels)
    return np.fromiter(labels, dtype=object, count=len(labels))


def _guarantee(alpha: float, assumes: Assumption) -> Guarantee:
    return Guarantee.under(
        assumes,
        f"FDR of groups, and mean FDR within them, <= {alpha:g}",
        f"The expected share of the selected groups that hold no effect is at most {alpha:g}, and "
        "so is the expected share of false rejections within a selected group, on average over "
        "them. The false discovery rate of all the tests together is not controlled.",
    )
