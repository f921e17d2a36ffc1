"""The features of X once they are tested: what any number of controllers then share."""

from collections.abc import Iterable, Mapping
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import clone

from skmultitest._controllers.base import BaseController
from skmultitest._controllers.interface import (
    assumes_two_sided,
    cuts_asked_of_permutations,
    fit_in_tool,
    keywords_of,
    method_of,
    recognise_instead,
    result_of,
    revise_guarantee,
    side_inputs_of,
    supply_correlation,
)
from skmultitest._data.matrix import constant_and_incomplete, take_columns
from skmultitest._data.samples import read_groups, warn_of_other_orders
from skmultitest._family import MemoryFamily
from skmultitest._methods import METHODS
from skmultitest._resampling.schemes import Scheme, scheme_for
from skmultitest._resampling.stream import Stream
from skmultitest._results import Guarantee, percent
from skmultitest._selection.foreign import make_test, recipe_for
from skmultitest._shared.labels import by_label, labels_of
from skmultitest._shared.params import check_count, check_fraction, check_seed
from skmultitest._shared.types import Array
from skmultitest._shared.warnings import Note, as_note, collected, warn
from skmultitest._side_inputs import Permutations
from skmultitest._tools.correlation import correlation_about
from skmultitest.scores._doubts import DOUBTS

# With fewer distinct permutations than this in the tail of size alpha, the tail is coarse.
_FEW_IN_TAIL = 5


def permutes(controller: BaseController, inputs: Mapping[str, Any] = {}) -> bool:
    """Whether the controller needs permutations that it was not given."""
    return "null_pvalues" in side_inputs_of(controller) and "null_pvalues" not in inputs


def level_of(controller: BaseController) -> float | None:
    """Return the chance with which the controller may err if no feature has an effect."""
    keywords = keywords_of(controller)
    name = keywords.get("alpha", keywords.get("level"))
    if name is None:
        return None
    # A nested controller that was left out has its default.
    return check_fraction(name, controller.get_params().get(name, 0.05))


class TestedFeatures:
    """Tests the features once, measures their correlation once, and draws one stream."""

    def __init__(
        self,
        score_func: Any,
        X: Any,
        y: Any,
        *,
        groups: Any = None,
        covariates: Any = None,
        n_permutations: int = 999,
        random_state: Any = None,
        n_jobs: int | None = None,
    ):
        self.n_draws = check_count("n_permutations", n_permutations)
        self._groups, self._random_state, self._n_jobs = groups, random_state, n_jobs
        given = recipe_for(score_func)[1].get("covariates") if covariates is None else covariates
        with collected() as notes:
            warn_of_other_orders(X, y=y, covariates=given, groups=groups)
            self.test = make_test(score_func, X, y, covariates)
            self.scores, self.pvalues = self.test.result()
        # A score function that wraps one of ours may have doubts, which not every controller minds.
        self._raised = [note for note in notes if note.kind in DOUBTS]
        warn(*(note for note in notes if note.kind not in DOUBTS))
        _check_any_tested(self.test.X, self.pvalues)
        self.labels = labels_of(X, 1)
        self.untied = _untie_underflow(self.scores, self.pvalues)
        self._correlations: dict[bytes | None, float] = {}

    @cached_property
    def scheme(self) -> Scheme:
        design = self.test.design
        return scheme_for(
            design.labels, design.strata, read_groups(self._groups, len(design.strata))
        )

    @cached_property
    def stream(self) -> Stream:
        seed = check_seed(self._random_state)
        return Stream(self._prepared, self.untied, seed, self.n_draws, self._n_jobs)

    @cached_property
    def _prepared(self) -> Any:
        return self.test.under(self.scheme)

    @cached_property
    def n_distinct(self) -> float:
        return float(self._prepared.design.n_distinct(self.scheme))

    def correlation(self, features: Array | None = None) -> float:
        """Measure X, or some features, as the test sees it, about the covariates.

        y is left out. Real effects then raise the result a little, where centring within small
        classes would hide the very correlation that misleads the tests.
        """
        key = None if features is None else features.tobytes()
        if key not in self._correlations:
            X = self.test.X if features is None else take_columns(self.test.X, features)
            self._correlations[key] = correlation_about(X, self.test.design.nuisance())
        return self._correlations[key]

    def plan(self, controllers: Iterable[BaseController]) -> None:
        """Let one pass over the draws serve all these controllers."""
        for controller in filter(permutes, controllers):
            self.stream.plan(cuts_asked_of_permutations(controller, self.pvalues))

    def prepared(self, controller: BaseController, inputs: Mapping[str, Any]) -> tuple[Any, Any]:
        """Return a clone with any correlation that it lacks, and its inputs matched by label."""
        inputs = {name: by_label(value, self.labels) for name, value in inputs.items()}
        if permutes(controller, inputs) and "n_tests" in inputs:
            raise ValueError("Permutations need all the features, so n_tests cannot be given.")
        controller = clone(controller)
        supply_correlation(controller, self.correlation, self.untied, **inputs)
        return controller, inputs

    def decide(
        self, controller: BaseController, inputs: Mapping[str, Any] = {}, by_name: bool = True
    ) -> BaseController:
        """Return a fitted clone. Its guarantee takes the p-values at their word."""
        fitted, inputs = self.prepared(controller, inputs)
        if permutes(controller, inputs):
            inputs["null_pvalues"] = _FromStream(self.stream, self._caveat(controller))
        is_named = self.labels is not None and (by_name or inputs.keys() - {"null_pvalues"})
        fit_in_tool(
            fitted, pd.Series(self.untied, self.labels) if is_named else self.untied, **inputs
        )
        if self.untied is not self.pvalues:
            recognise_instead(fitted, MemoryFamily(self.pvalues))
        return fitted

    def fit(self, controller: BaseController, inputs: Mapping[str, Any] = {}) -> BaseController:
        """Return a fitted clone, whose guarantee allows for how the p-values were made."""
        fitted = self.decide(controller, inputs)
        result, by_draws = result_of(fitted), "null_pvalues" in side_inputs_of(controller)
        guarantee, hints = result.guarantee, result.hints
        if self.test.n_factors:
            guarantee = _with_factors(guarantee, fitted, by_draws)
        if hints and (self.test.n_factors or self.doubts):
            hints = ()  # they name procedures that take the p-values at their word
        if not by_draws and self.doubts:
            warn(*self.doubts)
            guarantee = guarantee.in_doubt("The p-values do not look valid for these data")
        if self.test.is_one_sided and assumes_two_sided(controller):
            warn(_ONE_SIDED)
            guarantee = guarantee.in_doubt("The test is one-sided")
        revise_guarantee(fitted, guarantee, hints)
        return fitted

    @cached_property
    def doubts(self) -> list[Note]:
        return [*self._raised, *self.test.doubts(self.pvalues), *self._doubts_of_groups()]

    def _doubts_of_groups(self) -> list[Note]:
        design = self.test.design
        if np.shape(self._groups)[:1] != design.strata.shape:
            return []
        groups = pd.factorize(np.ravel(self._groups), use_na_sentinel=False)[0]
        y = design.strata if design.labels is None else design.labels
        is_compared = design.strata == 0
        n_groups = len(np.unique(groups[is_compared]))
        n_cells = len(np.unique(np.c_[groups, y][is_compared], axis=0))
        return [_REPEATED_ROWS] * bool(n_cells == n_groups < is_compared.sum())

    def _caveat(self, controller: BaseController) -> str:
        caveats, alpha = self._prepared.caveats(), level_of(controller) or 0.05
        if not self.scheme.keeps_lengths and np.ptp(np.bincount(self.scheme.groups)):
            caveats.append("The groups differ in size, so this needs y to be unrelated to size.")
        if self.n_distinct * alpha < _FEW_IN_TAIL:
            cost = "is out of reach" if self.n_distinct * alpha < 1 else "is met only coarsely"
            text = (
                f"The design has only {self.n_distinct:,.0f} distinct {self.scheme.noun}, so "
                f"alpha={alpha:g} {cost}."
            )
            if self.scheme.keeps_lengths:
                text += ' NSEController(method="correlated") needs none.'
            caveats.append(text)
            warn(as_note(text))
        return " ".join(caveats)


class _FromStream(Permutations):
    def __init__(self, stream: Stream, caveat: str):
        super().__init__()
        self.stream, self.caveat = stream, caveat

    def _counts_below(self, cuts: Array) -> Array:
        return self.stream.counts_below(cuts)

    def _step_down_counts(self, observed: Array) -> tuple[Array, int]:
        return self.stream.step_down_counts(), self.stream.n_draws


_ONE_SIDED = Note(
    "one_sided",
    "The correlated rule is made for two-sided tests, and this one is one-sided: a hidden factor "
    "then moves the count much further. Use NSEController(method='permutation'), or both sides.",
)
_REPEATED_ROWS = Note(
    "invalid_pvalues",
    "y is constant within each of the groups, but the test takes their rows as independent, so its "
    "p-values are too small. Use a controller that permutes, which then resamples whole groups, or "
    "reduce each group to one row, as Study does with its subjects. audit shows the error rate.",
)


def _with_factors(guarantee: Guarantee, fitted: BaseController, by_draws: bool) -> Guarantee:
    if method_of(fitted) is METHODS["permutation"]:
        claim = (
            f"With {percent(1 - fitted.get_params()['alpha'])} confidence, at least {{N}} of all "
            "the features have real effects. It does not follow that those are among the selected "
            "ones: that also needs the effects not to follow the pattern of a hidden factor. The "
            "bound is exact if no feature has an effect, and otherwise checked by simulation, for "
            "a number of factors that was fixed in advance."
        )
        return guarantee._replace(claim=claim).tagged("of all the features")
    caveat = "With hidden factors, this needs the effects not to follow a factor's pattern."
    if not by_draws:
        caveat += (
            " It is approximate besides, as without permutations the factors are taken as known: "
            "audit shows by how much."
        )
    return guarantee.with_caveat(caveat)


def _check_any_tested(X: Any, pvalues: Array) -> None:
    if not np.isnan(pvalues).all():
        return
    if constant_and_incomplete(X)[0].all():
        raise ValueError("Every column of X is constant: there is nothing to test.")
    raise ValueError(
        "Every p-value is NaN, so there is nothing to select from. That happens where too many "
        "cells are missing, the values are too small to square, or score_func does not take "
        "missing cells or this kind of y."
    )


def best_first(scores: Array, pvalues: Array) -> Array:
    """Order the features by p-value, and then by the size of the score. NaN comes last."""
    return np.lexsort((-np.abs(scores), pvalues))


def _untie_underflow(scores: Array, pvalues: Array) -> Array:
    """Give p-values that underflowed distinct tiny values, in the order of their scores."""
    tiniest = np.finfo(pvalues.dtype).smallest_subnormal
    lost = np.flatnonzero((pvalues >= 0) & (pvalues <= tiniest * len(pvalues)))
    if len(lost) < 2:
        return pvalues
    lost = lost[best_first(scores[lost], pvalues[lost])]
    p, size = pvalues[lost], np.nan_to_num(np.abs(scores[lost]))
    untied = pvalues.copy()
    untied[lost] = np.append(0, np.cumsum((p[1:] != p[:-1]) | (size[1:] != size[:-1]))) * tiniest
    return untied
