"""The features of X once they are tested: what any number of controllers then share."""

from collections.abc import Iterable, Mapping
from functools import cached_property
from typing import TypeVar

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
from skmultitest._selection.foreign import ScoreFunction, linear_design_of, make_test, recipe_for
from skmultitest._selection.order import doubts_of_order
from skmultitest._shared.labels import by_label, labels_of
from skmultitest._shared.params import check_count, check_fraction, check_seed
from skmultitest._shared.types import Array, MatrixLike, Seed, Targets
from skmultitest._shared.warnings import Note, collected, warn
from skmultitest._side_inputs import Permutations
from skmultitest._tools.correlation import correlation_about
from skmultitest.scores._base import FeatureTest
from skmultitest.scores._doubts import DOUBTS

_Controller = TypeVar("_Controller", bound=BaseController)

# With fewer distinct permutations than this in the tail of size alpha, the tail is coarse.
_FEW_IN_TAIL = 5
_DEFAULT_ALPHA = 0.05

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
    brief="y is constant within each of the groups, so the p-values are too small. Use a "
    "controller that permutes, or reduce each group to one row.",
)


def permutes(controller: BaseController, inputs: Mapping[str, object] = {}) -> bool:
    """Return whether the controller needs permutations that are not among its inputs."""
    return "null_pvalues" in side_inputs_of(controller) and "null_pvalues" not in inputs


def level_of(controller: BaseController) -> float | None:
    """Return the chance with which the controller may err if no feature has an effect.

    It is None for a procedure that promises no such level, as higher criticism does not.
    """
    keywords = keywords_of(controller)
    parameter = keywords.get("alpha", keywords.get("level"))
    if parameter is None:
        return None
    # The parameter may belong to a nested controller that was left out, and so has its default.
    return check_fraction(parameter, controller.get_params().get(parameter, _DEFAULT_ALPHA))


class TestedFeatures:
    """The test of each feature, and what controllers need of X besides the p-values.

    The features are tested at once. Their correlation is measured, and the permutations are drawn,
    only when a controller first needs them. The arguments are those of `SelectSignificant` and of
    its `fit`.

    Attributes
    ----------
    test : FeatureTest
        It holds X, as the test sees it, and the design.
    scores, pvalues : ndarray of shape (n_features,)
        NaN for a feature that is no test.
    untied : ndarray of shape (n_features,)
        What the controllers get: the p-values, with those that underflowed made distinct.
    labels : Index or None
        The names of the features.
    n_draws : int
        The number of permutations or sign flips in `stream`.
    """

    def __init__(
        self,
        score_func: ScoreFunction,
        X: MatrixLike,
        y: Targets | None,
        *,
        groups: Targets | None = None,
        covariates: Targets | None = None,
        n_permutations: int = 999,
        random_state: Seed = None,
        n_jobs: int | None = None,
    ):
        self.n_draws = check_count("n_permutations", n_permutations)
        self._groups = groups
        self._random_state = random_state
        self._n_jobs = n_jobs

        _, bound_keywords = recipe_for(score_func)
        adjusted_for = bound_keywords.get("covariates") if covariates is None else covariates
        with collected() as notes:
            warn_of_other_orders(X, y=y, covariates=adjusted_for, groups=groups)
            self.test = make_test(score_func, X, y, covariates)
            self.scores, self.pvalues = self.test.result()
        # A user's function that calls one of ours may have warned that the p-values are in doubt.
        # That is held back, because it does not concern a controller that permutes.
        self._doubts_of_call = [note for note in notes if note.kind in DOUBTS]
        warn(*(note for note in notes if note.kind not in DOUBTS))
        _check_any_tested(self.test, self.pvalues)

        self.labels = labels_of(X, 1)
        self.untied = _untie_underflow(self.scores, self.pvalues)
        self._correlations: dict[bytes | None, float] = {}

    # What is made once, on demand

    @cached_property
    def scheme(self) -> Scheme:
        """How the samples are permuted, or their signs flipped, given the design and the groups."""
        design = self.test.design
        groups = read_groups(self._groups, len(design.strata))
        return scheme_for(design.labels, design.strata, groups, design.ranks)

    @cached_property
    def stream(self) -> Stream:
        """The seeded draws of the scheme, which all the controllers share."""
        seed = check_seed(self._random_state)
        return Stream(self._test_under_scheme, self.untied, seed, self.n_draws, self._n_jobs)

    @cached_property
    def _test_under_scheme(self) -> FeatureTest:
        return self.test.under(self.scheme)

    @cached_property
    def n_distinct(self) -> float:
        """The number of the scheme's draws that can give different p-values."""
        return float(self._test_under_scheme.design.n_distinct(self.scheme))

    def correlation(self, features: Array | None = None) -> float:
        """Return the root mean square correlation of all the features, or of those at some places.

        It is measured on X as the test sees it, with the covariates taken out but not y. Real
        effects then raise the result a little. Centring within small classes would instead hide
        the very correlation that misleads the tests.
        """
        key = None if features is None else features.tobytes()
        if key not in self._correlations:
            X = self.test.X if features is None else take_columns(self.test.X, features)
            self._correlations[key] = correlation_about(X, self.test.design.nuisance())
        return self._correlations[key]

    # Signs that the p-values are not valid

    @cached_property
    def doubts(self) -> list[Note]:
        """All the signs. They concern any controller that takes the p-values as valid."""
        doubts = [*self._doubts_of_call, *self.test.doubts(self.pvalues)]
        if self._groups_repeat_rows():
            doubts.append(_REPEATED_ROWS)
        return [*doubts, *self.doubts_of_order]

    @cached_property
    def doubts_of_order(self) -> list[Note]:
        """Those among the `doubts` that no permutation mends, and so no audit shows."""
        design = linear_design_of(self.test)
        return [] if design is None else doubts_of_order(self.test.X, design, self._group_numbers)

    @cached_property
    def _group_numbers(self) -> Array | None:
        """Each sample's group, from 0. Malformed groups give None, and fail if they are used."""
        given = np.asarray(self._groups, dtype=object)
        n_samples = len(self.test.design.strata)
        if given.shape not in [(n_samples,), (n_samples, 1)]:
            return None
        return pd.factorize(given.ravel(), use_na_sentinel=False)[0]

    def _groups_repeat_rows(self) -> bool:
        """Return whether y is constant within each group, and some group has several rows."""
        design, groups = self.test.design, self._group_numbers
        if groups is None:
            return False
        y = design.strata if design.labels is None else design.labels
        is_compared = design.strata == 0
        n_groups = len(np.unique(groups[is_compared]))
        n_pairs_of_group_and_y = len(np.unique(np.c_[groups, y][is_compared], axis=0))
        return bool(n_pairs_of_group_and_y == n_groups and n_groups < is_compared.sum())

    # Fitting controllers

    def plan(self, controllers: Iterable[BaseController]) -> None:
        """Let one pass over the draws serve all these controllers."""
        for controller in filter(permutes, controllers):
            self.stream.plan(cuts_asked_of_permutations(controller, self.pvalues))

    def prepared(
        self, controller: _Controller, inputs: Mapping[str, object]
    ) -> tuple[_Controller, dict[str, object]]:
        """Return a clone with any correlation that it lacks, and its inputs matched by label."""
        matched = {name: by_label(value, self.labels) for name, value in inputs.items()}
        if permutes(controller, matched) and "n_tests" in matched:
            raise ValueError("Permutations need all the features, so n_tests cannot be given.")
        controller = clone(controller)
        supply_correlation(controller, self.correlation, self.untied, **matched)
        return controller, matched

    def decide(
        self, controller: _Controller, inputs: Mapping[str, object] = {}, by_name: bool = True
    ) -> _Controller:
        """Return a fitted clone, whose guarantee assumes that the p-values are valid.

        `inputs` are the keywords of the controller's `fit`. Without `by_name`, the clone learns the
        features' names only if an input may need them, which saves time in a search.
        """
        fitted, matched = self.prepared(controller, inputs)
        has_side_input = bool(matched.keys() - {"null_pvalues"})
        if permutes(controller, matched):
            matched["null_pvalues"] = _FromStream(self.stream, self._caveat_of_draws(controller))
        if self.labels is not None and (by_name or has_side_input):
            fit_in_tool(fitted, pd.Series(self.untied, self.labels), **matched)
        else:
            fit_in_tool(fitted, self.untied, **matched)
        if self.untied is not self.pvalues:
            recognise_instead(fitted, MemoryFamily(self.pvalues))
        return fitted

    def fit(self, controller: _Controller, inputs: Mapping[str, object] = {}) -> _Controller:
        """Return a fitted clone, whose guarantee allows for how the p-values were made.

        It is `decide`, with a warning of each reason why the guarantee may not hold.
        """
        fitted = self.decide(controller, inputs)
        result = result_of(fitted)
        guarantee, hints = result.guarantee, result.hints
        by_draws = "null_pvalues" in side_inputs_of(controller)
        if self.test.n_factors:
            guarantee = _with_factors(guarantee, fitted, by_draws)
        if hints and (self.test.n_factors or self.doubts):
            hints = ()  # they recommend procedures that need valid p-values
        if doubts := (self.doubts_of_order if by_draws else self.doubts):
            warn(*doubts)
            guarantee = guarantee.in_doubt("The p-values do not look valid for these data")
        if self.test.is_one_sided and assumes_two_sided(controller):
            warn(_ONE_SIDED)
            guarantee = guarantee.in_doubt("The test is one-sided")
        revise_guarantee(fitted, guarantee, hints)
        return fitted

    def _caveat_of_draws(self, controller: BaseController) -> str:
        """Say in what ways the draws are not exact for this controller. Warn if they are few."""
        caveats = self._test_under_scheme.caveats()
        moves_whole_groups = not self.scheme.keeps_lengths
        if moves_whole_groups and np.ptp(np.bincount(self.scheme.groups)):
            caveats.append("The groups differ in size, so this needs y to be unrelated to size.")
        alpha = level_of(controller) or _DEFAULT_ALPHA
        n_in_tail = self.n_distinct * alpha
        if n_in_tail < _FEW_IN_TAIL:
            cost = "is out of reach" if n_in_tail < 1 else "is met only coarsely"
            text = (
                f"The design has only {self.n_distinct:,.0f} distinct {self.scheme.noun}, so "
                f"alpha={alpha:g} {cost}."
            )
            if not moves_whole_groups:
                text += ' NSEController(method="correlated") needs none.'
            caveats.append(text)
            warn(Note("few_permutations", text))
        return " ".join(caveats)


class _FromStream(Permutations):
    """A controller's `null_pvalues`, whose questions the shared stream answers."""

    def __init__(self, stream: Stream, caveat: str):
        super().__init__()
        self.stream = stream
        self.caveat = caveat

    def _counts_below(self, cuts: Array) -> Array:
        return self.stream.counts_below(cuts)

    def _step_down_counts(self, observed: Array) -> tuple[Array, int]:
        return self.stream.step_down_counts(), self.stream.n_draws


def _with_factors(guarantee: Guarantee, fitted: BaseController, by_draws: bool) -> Guarantee:
    """Return what is left of a guarantee if the test has taken hidden factors out of X."""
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


def _check_any_tested(test: FeatureTest, pvalues: Array) -> None:
    if not np.isnan(pvalues).all():
        return
    is_constant, _ = constant_and_incomplete(test.X)
    if is_constant.all():
        raise ValueError("Every column of X is constant: there is nothing to test.")
    raise ValueError(
        "Every p-value is NaN, so there is nothing to select from. That happens where too many "
        "cells are missing, the values are too small to square, or score_func does not take "
        "missing cells or this kind of y."
    )


def best_first(scores: Array, pvalues: Array) -> Array:
    """Return the features' positions by rising p-value, and then by falling size of the score.

    Those without a p-value come last.
    """
    return np.lexsort((-np.abs(scores), pvalues))


def _untie_underflow(scores: Array, pvalues: Array) -> Array:
    """Give the p-values that underflowed distinct tiny values, in the order of their scores.

    They become 0, 1, 2 ... times the smallest positive float. Features that tie in both p-value and
    score stay tied. If there is nothing to untie, the result is the very array that was given.
    """
    tiniest = np.finfo(pvalues.dtype).smallest_subnormal
    # The new values stay below this limit, so that they overtake no other p-value.
    limit = tiniest * len(pvalues)
    underflowed = np.flatnonzero((pvalues >= 0) & (pvalues <= limit))
    if len(underflowed) < 2:
        return pvalues
    in_order = underflowed[best_first(scores[underflowed], pvalues[underflowed])]
    p = pvalues[in_order]
    size = np.nan_to_num(np.abs(scores[in_order]))
    differs_from_previous = (p[1:] != p[:-1]) | (size[1:] != size[:-1])
    ranks = np.append(0, np.cumsum(differs_from_previous))
    untied = pvalues.copy()
    untied[in_order] = ranks * tiniest
    return untied
