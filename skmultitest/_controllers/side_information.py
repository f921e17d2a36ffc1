"""What the procedures share that take weights, a covariate or groups."""

from collections.abc import Hashable, Iterator
from itertools import pairwise
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple, Self, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from skmultitest._controllers.base import BaseController, if_it_adjusts
from skmultitest._controllers.decisions import Outcome
from skmultitest._family import Family, MemoryFamily
from skmultitest._results import Guarantee
from skmultitest._rules.permutation import WestfallYoung
from skmultitest._rules.rounding import passes_at
from skmultitest._rules.simes import Hommel
from skmultitest._rules.stepwise import Stepwise
from skmultitest._rules.warning_signs import is_circular
from skmultitest._rules.weights import adjust_weighted, mean_weight, quantile_cuts, ratios
from skmultitest._shared.types import Array, PerFamily, PValuesLike, SideInputLike
from skmultitest._shared.warnings import Note, option, warn
from skmultitest._side_inputs import Coded

# A rule that decides at a level, and gives adjusted p-values.
Procedure: TypeAlias = Stepwise | Hommel | WestfallYoung
# The fields of `Strata` in a plain tuple, as a fitted controller keeps them.
StoredStrata: TypeAlias = tuple[Array | None, list[Hashable], bool, bool]
# Where one family's tests are in an array like X: a mask or a slice of rows, and then the column.
FamilyRows: TypeAlias = tuple[Array | slice | int, ...]

_SUBJECTS = {"weights": "the weights", "covariate": "the covariate", "groups": "the groups"}
# Families get their side input in the same way. Checking thousands would only raise false alarms.
_MOST_FAMILIES = 50


class SideCheck:
    """Refuses a partial list, and warns of a side input that restates the p-values."""

    def __init__(self, name: str, family: MemoryFamily, side: Coded):
        self._subject = _SUBJECTS[name]
        if family.n_tests is not None and (family.is_partial & (family.n_listed > 0)).any():
            raise ValueError(
                f"{option('n_tests', family.n_tests)} says that only the smallest p-values are "
                f"listed, but the procedure needs {self._subject} of all the tests. List them all, "
                f"with 1 for a p-value that is not known, or use a procedure without {name}."
            )
        # Both have the shape (m, k), even for one family.
        p = family.values.reshape(len(family.values), -1)
        x = side.values.reshape(len(side.values), -1)
        tested = np.flatnonzero(family.n_listed)
        checked = tested[:: len(tested) // _MOST_FAMILIES + 1]
        is_numeric = side.labels is None
        self._is_circular = any(
            is_circular(p[:, number], x[:, number], is_numeric, name == "groups")
            for number in checked
        )
        if self._is_circular:
            text = (
                f"The p-values can be told from {self._subject}, as they can from the test itself: "
                "its statistic, its effect size or an adjusted p-value. That voids the guarantee. "
                "Use what is independent of the p-value under the null, such as a mean count."
            )
            brief = (
                f"The p-values can be told from {self._subject}, which voids the guarantee. Use "
                "what is independent of the p-value under the null, such as a mean count."
            )
            warn(Note("circular", text, brief))

    def qualify(self, guarantee: Guarantee, tag: str = "") -> Guarantee:
        """Add the assumption about the side input, or withdraw the claim if it plainly fails."""
        if self._is_circular:
            return Guarantee(
                f"none: the p-values follow {self._subject}",
                f"There is no guarantee, as {self._subject} and the p-values seem to come from the "
                "same test.",
            )
        if not guarantee.assumption:
            return guarantee
        valid = f"A null p-value must stay valid given {self._subject}: independence is enough"
        return guarantee._replace(assumption=f"{guarantee.assumption}. {valid}").tagged(tag)


class Weighting:
    """Runs a procedure on a family. Without weights it does no more than that."""

    weights: Array | None = None

    def __init__(self, family: Family):
        self.family = family

    @staticmethod
    def of(family: Family, weights: Array | None) -> "Weighting":
        if weights is None:
            return Weighting(family)
        return _Given(family.in_memory("weights"), weights)

    def decide(self, procedure: Procedure, alpha: float, guarantee: Guarantee) -> Outcome:
        return Outcome(procedure.decide(self.family, alpha), guarantee)

    def adjust(self, procedure: Procedure) -> Array:
        return procedure.adjust(self.family.in_memory("adjust"))


class _Given(Weighting):
    """Runs a procedure on p / w, where each family's weights w are scaled to a mean of 1."""

    family: MemoryFamily
    weights: Array

    def __init__(self, family: MemoryFamily, weights: Array):
        super().__init__(family)
        self._check = SideCheck("weights", family, Coded(weights, None))
        has_only_zeros = (family.n_listed > 0) & ~weights.any(axis=0)
        if has_only_zeros.any():
            raise ValueError(
                "weights is 0 for every test of a family, so nothing could be rejected. Give at "
                "least one test a positive weight."
            )
        self._mean = mean_weight(family, weights)
        self.weights = weights / self._mean

    def decide(self, procedure: Procedure, alpha: float, guarantee: Guarantee) -> Outcome:
        rejected = passes_at(self.adjust(procedure), alpha)
        cut = np.where(rejected, ratios(self.family.values, self.weights), -np.inf)
        guarantee = self._check.qualify(guarantee, "weighted")
        fitted = {"_weighted_cut": (self._mean, cut.max(axis=0))}
        return Outcome.by_row(self.family, rejected, guarantee, fitted=fitted)

    def adjust(self, procedure: Procedure) -> Array:
        assert isinstance(procedure, Stepwise)  # the table gives weights to no other
        return adjust_weighted(procedure, self.family, self.weights)


class WeightedController(BaseController):
    """Holds other rows to the fitted cut on p / w, their weights being on the fitted scale."""

    # The mean of the fitted weights, and the largest rejected p / w.
    _weighted_cut: tuple[PerFamily, PerFamily]

    # Metadata routing wants these to agree, so all ask for it by default.
    __metadata_request__fit: ClassVar[dict[str, bool]] = {"weights": True}
    __metadata_request__predict = __metadata_request__transform = __metadata_request__fit
    __metadata_request__score = __metadata_request__fit

    def fit(
        self,
        X: PValuesLike,
        y: object = None,
        *,
        n_tests: int | None = None,
        weights: SideInputLike | None = None,
        **others: SideInputLike | None,
    ) -> Self:
        """Decide which hypotheses to reject. X and the rest are as in :meth:`BaseController.fit`.

        Parameters
        ----------
        weights : array-like of shape (m,) or (m, k), optional
            A weight of at least 0 for each test, on any scale, chosen without looking at the
            p-values. A larger weight makes a rejection easier, and 0 rules it out.
        """
        return super().fit(X, y, n_tests=n_tests, weights=weights, **others)

    if not TYPE_CHECKING:  # so that type checkers see the overloads of the base class

        @if_it_adjusts
        def adjust(
            self,
            X: PValuesLike,
            *,
            n_tests: int | None = None,
            weights: SideInputLike | None = None,
            **others: SideInputLike | None,
        ) -> Array | pd.Series | pd.DataFrame:
            """Return adjusted p-values, as :meth:`BaseController.adjust` does."""
            return super().adjust(X, n_tests=n_tests, weights=weights, **others)

    def predict(
        self,
        X: PValuesLike,
        *,
        weights: SideInputLike | None = None,
        **others: SideInputLike | None,
    ) -> NDArray[np.bool_]:
        """Return ``rejected_`` for the fitted rows, and decide other rows by their weights."""
        return super().predict(X, weights=weights, **others)

    def transform(
        self,
        X: PValuesLike,
        *,
        weights: SideInputLike | None = None,
        **others: SideInputLike | None,
    ) -> Any:
        """Return the mask of :meth:`predict`, in the container chosen by ``set_output``."""
        return super().transform(X, weights=weights, **others)

    def score(
        self,
        X: PValuesLike,
        y: object = None,
        *,
        weights: SideInputLike | None = None,
        **others: SideInputLike | None,
    ) -> float:
        """Score the mask of :meth:`predict`, as :meth:`BaseController.score` does."""
        return super().score(X, y, weights=weights, **others)

    def _apply_to(self, family: MemoryFamily, weights: Array) -> Array:
        mean, cut = self._weighted_cut
        return ratios(family.values, weights / mean) <= cut


class CovariateController(BaseController):
    """A procedure that needs a covariate."""

    # Metadata routing wants these to agree, so all ask for it by default.
    __metadata_request__fit: ClassVar[dict[str, bool]] = {"covariate": True}
    __metadata_request__predict = __metadata_request__transform = __metadata_request__fit
    __metadata_request__score = __metadata_request__fit

    def fit(
        self,
        X: PValuesLike,
        y: object = None,
        *,
        n_tests: int | None = None,
        covariate: SideInputLike | None = None,
        **others: SideInputLike | None,
    ) -> Self:
        """Decide which hypotheses to reject. X and the rest are as in :meth:`BaseController.fit`.

        Parameters
        ----------
        covariate : array-like of shape (m,) or (m, k)
            A number or a category for each test, such as a gene's mean count, that tells of its
            power and is independent of its p-value under the null. Missing values form a stratum.
        """
        return super().fit(X, y, n_tests=n_tests, covariate=covariate, **others)

    if not TYPE_CHECKING:  # so that type checkers see the overloads of the base class

        @if_it_adjusts
        def adjust(
            self,
            X: PValuesLike,
            *,
            n_tests: int | None = None,
            covariate: SideInputLike | None = None,
            **others: SideInputLike | None,
        ) -> Array | pd.Series | pd.DataFrame:
            """Return adjusted p-values, as :meth:`BaseController.adjust` does."""
            return super().adjust(X, n_tests=n_tests, covariate=covariate, **others)

    def predict(
        self,
        X: PValuesLike,
        *,
        covariate: SideInputLike | None = None,
        **others: SideInputLike | None,
    ) -> NDArray[np.bool_]:
        """Return ``rejected_`` for the fitted rows, and decide other rows by their covariate."""
        return super().predict(X, covariate=covariate, **others)

    def transform(
        self,
        X: PValuesLike,
        *,
        covariate: SideInputLike | None = None,
        **others: SideInputLike | None,
    ) -> Any:
        """Return the mask of :meth:`predict`, in the container chosen by ``set_output``."""
        return super().transform(X, covariate=covariate, **others)

    def score(
        self,
        X: PValuesLike,
        y: object = None,
        *,
        covariate: SideInputLike | None = None,
        **others: SideInputLike | None,
    ) -> float:
        """Score the mask of :meth:`predict`, as :meth:`BaseController.score` does."""
        return super().score(X, y, covariate=covariate, **others)


class Strata(NamedTuple):
    """Bins of numbers or else categories, and then perhaps one stratum for missing values.

    Bin i lies above `edges[i]`, up to and with `edges[i + 1]`. The outer edges only describe the
    fitted values. A fitted controller keeps this as a plain tuple.
    """

    edges: Array | None
    categories: list[Hashable]
    has_missing: bool
    # Whether one stratum, after the categories, takes all the others.
    has_others: bool = False

    @classmethod
    def of(cls, covariate: Coded, n_bins: int, most_categories: int | None = None) -> Self:
        """Cut numbers at their quantiles, or make a stratum of each category.

        Of more than `most_categories`, the smallest share one stratum, so that there are that many.
        """
        missing = np.isnan(covariate.values)
        has_missing = bool(missing.any())
        known = np.sort(covariate.values[~missing])
        if covariate.labels is None and known.size:
            edges = np.r_[known[0], quantile_cuts(known, n_bins), known[-1]]
            return cls(edges, [], has_missing)

        codes, sizes = np.unique(known, return_counts=True)
        has_others = False
        if most_categories is not None and len(codes) > most_categories:
            largest = np.argsort(-sizes, kind="stable")[: most_categories - 1]
            codes, has_others = np.sort(codes[largest]), True
        labels = covariate.labels or []
        return cls(None, [labels[int(code)] for code in codes], has_missing, has_others)

    def stored(self) -> StoredStrata:
        return self.edges, self.categories, self.has_missing, self.has_others

    @property
    def n_bins(self) -> int:
        """The number of strata that are in order."""
        return 0 if self.edges is None else len(self.edges) - 1

    @property
    def size(self) -> int:
        return self.n_bins + len(self.categories) + self.has_others + self.has_missing

    @property
    def names(self) -> list[Hashable]:
        """The label of each stratum, such as "(0.5, 2]"."""
        names = list(self.categories)
        if self.edges is not None:
            ends = _distinct_texts(self.edges)
            names = [f"({low}, {high}]" for low, high in pairwise(ends)]
            names[0] = f"[{ends[0]}, {ends[1]}]"
        added = []
        if self.has_others:
            added.append("others")
        if self.has_missing:
            added.append("missing")
        # A category may itself be called "missing".
        return [*names, *(f"<{name}>" if name in names else name for name in added)]

    def place(self, covariate: Coded) -> Array:
        """Return the stratum of each test, or -1 where there is none for it."""
        if self.edges is None:
            found = np.nan_to_num(covariate.positions_in(self.categories)).astype(np.intp)
            found[found < 0] = len(self.categories) if self.has_others else -1
        elif covariate.labels is None:
            found = np.searchsorted(self.edges[1:-1], covariate.values)
        else:
            raise ValueError("covariate held numbers in the fit, but holds categories now.")
        found[np.isnan(covariate.values)] = self.size - 1 if self.has_missing else -1
        return found


def _distinct_texts(numbers: Array) -> list[str]:
    """Write numbers with as few digits, from four, as keep them apart."""
    for digits in range(4, 18):
        texts = [f"{number:.{digits}g}" for number in numbers]
        if len(set(texts)) == len(set(numbers)):
            break
    return texts


def rows_by_family(family: MemoryFamily) -> Iterator[tuple[int, FamilyRows]]:
    """Yield the number of each family that has tests, and their index in an array like X."""
    for number, index in enumerate(np.ndindex(family.batch)):
        if family.n_missing[index] == 0:
            yield number, (slice(None), *index)
        elif family.n_listed[index]:
            yield number, (~np.isnan(family.values[:, *index]), *index)


def within_thresholds(p: Array, classes: Array, thresholds: Array, kind: str) -> Array:
    """Hold each p-value to the threshold of its class. The class -1 has none."""
    if n_unknown := np.count_nonzero(classes < 0):
        text = (
            f"{n_unknown:,} test(s) are in a {kind} that was not fitted, so they are not rejected."
        )
        brief = f"Some tests are in a {kind} that was not fitted, so they are not rejected."
        warn(Note("not_fitted", text, brief))
    return p <= np.append(thresholds, -np.inf).astype(p.dtype)[classes]
