"""What the procedures share that take weights, a covariate or groups."""

from collections.abc import Iterator
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from skmultitest._controllers.base import BaseController, if_it_adjusts
from skmultitest._controllers.decisions import Outcome
from skmultitest._family import Family, MemoryFamily
from skmultitest._results import Guarantee
from skmultitest._rules.rounding import passes_at
from skmultitest._rules.warning_signs import is_circular
from skmultitest._rules.weights import adjust_weighted, mean_weight, quantile_cuts, ratios
from skmultitest._shared.types import Array, PerFamily
from skmultitest._shared.warnings import Note, option, warn
from skmultitest._side_inputs import Coded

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
        p, x = (values.reshape(len(values), -1) for values in (family.values, side.values))
        tested = np.flatnonzero(family.n_listed)
        self._is_circular = any(
            is_circular(p[:, number], x[:, number], side.labels is None, name == "groups")
            for number in tested[:: len(tested) // _MOST_FAMILIES + 1]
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
        return (
            Weighting(family) if weights is None else _Given(family.in_memory("weights"), weights)
        )

    def decide(self, procedure: Any, alpha: float, guarantee: Guarantee) -> Outcome:
        return Outcome(procedure.decide(self.family, alpha), guarantee)

    def adjust(self, procedure: Any) -> Array:
        return procedure.adjust(self.family)


class _Given(Weighting):
    family: MemoryFamily
    weights: Array

    def __init__(self, family: MemoryFamily, weights: Array):
        super().__init__(family)
        self._check = SideCheck("weights", family, Coded(weights, None))
        if ((family.n_listed > 0) & ~weights.any(axis=0)).any():
            raise ValueError(
                "weights is 0 for every test of a family, so nothing could be rejected. Give at "
                "least one test a positive weight."
            )
        self._mean = mean_weight(family, weights)
        self.weights = weights / self._mean

    def decide(self, procedure: Any, alpha: float, guarantee: Guarantee) -> Outcome:
        rejected = passes_at(self.adjust(procedure), alpha)
        cut = np.where(rejected, ratios(self.family.values, self.weights), -np.inf)
        guarantee = self._check.qualify(guarantee, "weighted")
        fitted = {"_weighted_cut": (self._mean, cut.max(axis=0))}
        return Outcome.by_row(self.family, rejected, guarantee, fitted=fitted)

    def adjust(self, procedure: Any) -> Array:
        return adjust_weighted(procedure, self.family, self.weights)


class WeightedController(BaseController):
    """Holds other rows to the fitted cut on p / w, their weights being on the fitted scale."""

    _weighted_cut: tuple[PerFamily, PerFamily]

    # Metadata routing wants these to agree, so all ask for it by default.
    __metadata_request__fit: ClassVar[dict[str, Any]] = {"weights": True}
    __metadata_request__predict = __metadata_request__transform = __metadata_request__fit
    __metadata_request__score = __metadata_request__fit

    def fit(
        self,
        X: Any,
        y: Any = None,
        *,
        n_tests: int | None = None,
        weights: Any = None,
        **others: Any,
    ) -> Self:
        """Decide which hypotheses to reject. X and the rest are as in :meth:`BaseController.fit`.

        Parameters
        ----------
        weights : array-like of shape (m,) or (m, k), optional
            A weight of at least 0 for each test, on any scale, chosen without looking at the
            p-values. A larger weight makes a rejection easier, and 0 rules it out.
        """
        return super().fit(X, y, n_tests=n_tests, weights=weights, **others)

    @if_it_adjusts
    def adjust(
        self, X: Any, *, n_tests: int | None = None, weights: Any = None, **others: Any
    ) -> Any:
        """Return the adjusted p-values of the family X, as :meth:`BaseController.adjust` does."""
        return super().adjust(X, n_tests=n_tests, weights=weights, **others)

    def predict(self, X: Any, *, weights: Any = None, **others: Any) -> Any:
        """Return ``rejected_`` for the fitted rows, and decide other rows by their weights."""
        return super().predict(X, weights=weights, **others)

    def transform(self, X: Any, *, weights: Any = None, **others: Any) -> Any:
        """Return the mask of :meth:`predict`, in the container chosen by ``set_output``."""
        return super().transform(X, weights=weights, **others)

    def score(self, X: Any, y: Any = None, *, weights: Any = None, **others: Any) -> float:
        """Score the mask of :meth:`predict`, as :meth:`BaseController.score` does."""
        return super().score(X, y, weights=weights, **others)

    def _apply_to(self, family: MemoryFamily, weights: Array) -> Array:
        mean, cut = self._weighted_cut
        return ratios(family.values, weights / mean) <= cut


class CovariateController(BaseController):
    """A procedure that needs a covariate."""

    # Metadata routing wants these to agree, so all ask for it by default.
    __metadata_request__fit: ClassVar[dict[str, Any]] = {"covariate": True}
    __metadata_request__predict = __metadata_request__transform = __metadata_request__fit
    __metadata_request__score = __metadata_request__fit

    def fit(
        self,
        X: Any,
        y: Any = None,
        *,
        n_tests: int | None = None,
        covariate: Any = None,
        **others: Any,
    ) -> Self:
        """Decide which hypotheses to reject. X and the rest are as in :meth:`BaseController.fit`.

        Parameters
        ----------
        covariate : array-like of shape (m,) or (m, k)
            A number or a category for each test, such as a gene's mean count, that tells of its
            power and is independent of its p-value under the null. Missing values form a stratum.
        """
        return super().fit(X, y, n_tests=n_tests, covariate=covariate, **others)

    @if_it_adjusts
    def adjust(
        self, X: Any, *, n_tests: int | None = None, covariate: Any = None, **others: Any
    ) -> Any:
        """Return the adjusted p-values of the family X, as :meth:`BaseController.adjust` does."""
        return super().adjust(X, n_tests=n_tests, covariate=covariate, **others)

    def predict(self, X: Any, *, covariate: Any = None, **others: Any) -> Any:
        """Return ``rejected_`` for the fitted rows, and decide other rows by their covariate."""
        return super().predict(X, covariate=covariate, **others)

    def transform(self, X: Any, *, covariate: Any = None, **others: Any) -> Any:
        """Return the mask of :meth:`predict`, in the container chosen by ``set_output``."""
        return super().transform(X, covariate=covariate, **others)

    def score(self, X: Any, y: Any = None, *, covariate: Any = None, **others: Any) -> float:
        """Score the mask of :meth:`predict`, as :meth:`BaseController.score` does."""
        return super().score(X, y, covariate=covariate, **others)


class Strata(NamedTuple):
    """Bins of numbers or else categories, and then perhaps one stratum for missing values.

    Bin i lies above `edges[i]`, up to and with `edges[i + 1]`. The outer edges only describe the
    fitted values. A fitted controller keeps this as a plain tuple.
    """

    edges: Array | None
    categories: list[Any]
    has_missing: bool
    # Whether one stratum, after the categories, takes all the others.
    has_others: bool = False

    @classmethod
    def of(cls, covariate: Coded, n_bins: int, most_categories: int | None = None) -> Self:
        missing = np.isnan(covariate.values)
        known, has_missing = np.sort(covariate.values[~missing]), bool(missing.any())
        if covariate.labels is not None or not known.size:
            labels, (codes, sizes) = covariate.labels or [], np.unique(known, return_counts=True)
            has_others = most_categories is not None and len(codes) > most_categories
            if most_categories and has_others:
                codes = np.sort(codes[np.argsort(-sizes, kind="stable")[: most_categories - 1]])
            return cls(None, [labels[int(code)] for code in codes], has_missing, has_others)
        return cls(np.r_[known[0], quantile_cuts(known, n_bins), known[-1]], [], has_missing)

    @property
    def n_bins(self) -> int:
        """The number of strata that are in order."""
        return 0 if self.edges is None else len(self.edges) - 1

    @property
    def size(self) -> int:
        return self.n_bins + len(self.categories) + self.has_others + self.has_missing

    @property
    def names(self) -> list[Any]:
        names = list(self.categories)
        if self.edges is not None:
            ends = _distinct_texts(self.edges)
            names = [f"{'(' if i else '['}{ends[i]}, {ends[i + 1]}]" for i in range(self.n_bins)]
        added = ["others"] * self.has_others + ["missing"] * self.has_missing
        return names + [f"<{name}>" if name in names else name for name in added]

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
    for digits in range(4, 18):
        texts = [f"{number:.{digits}g}" for number in numbers]
        if len(set(texts)) == len(set(numbers)):
            break
    return texts


def rows_by_family(family: MemoryFamily) -> Iterator[tuple[int, tuple[Any, ...]]]:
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
