"""From any score function to its test: ours, scikit-learn's, or one that can only be called."""

import inspect
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from typing import Self, TypeAlias

import numpy as np
import pandas as pd
from scipy import sparse, special
from sklearn.feature_selection import chi2, f_classif, f_regression
from sklearn.utils import check_array

from skmultitest._data.matrix import (
    Matrix,
    check_matrix,
    column_blocks,
    constant_and_incomplete,
    near_zero,
    sum_of_squares,
)
from skmultitest._data.samples import check_varies, read_covariates, read_target, read_targets
from skmultitest._family.values import to_floats
from skmultitest._resampling.schemes import Scheme, number_rows
from skmultitest._resampling.statistics import PValues, Tile
from skmultitest._shared.types import Array, MatrixLike, Targets
from skmultitest._shared.warnings import Note, collected, warn
from skmultitest._side_inputs.permutations import checked_row
from skmultitest.scores._base import FeatureTest, Recipe, recipe_of
from skmultitest.scores._design import Design, LinearDesign, design_of
from skmultitest.scores._doubts import doubts_of_shape
from skmultitest.scores._linear import LinearTest
from skmultitest.scores._setup import classes_only

# It takes X and y, and returns the scores and the p-values, as a pair or as SciPy's result.
ScoreFunction: TypeAlias = Callable[..., object]

# An F statistic is a ratio of two differences, which rounding can make negative. Where it should be
# 0, it then lies just below 0. Where it should be infinite, it is hugely negative.
_ABOUT_ZERO = -1e-3
_ABOUT_INFINITE = -1e6
# A worker makes at most this many calls before it reports.
_MOST_CALLS = 16
# A linear design costs more with each class. Beyond this many, sums within the classes are quicker.
_MANY_CLASSES = 100
# A variance is too large for a count if it is this many times the mean...
_TOO_DISPERSED = 1.5
# ...and if any of the features would reach it with no more than this chance.
_CHANCE = 0.01


def recipe_for(score_func: ScoreFunction) -> tuple[Recipe, dict[str, object]]:
    """Return how to make the function's test, and the keywords that a `partial` gives it."""
    function, keywords = score_func, {}
    if isinstance(score_func, partial) and not score_func.args:
        function, keywords = score_func.func, score_func.keywords
    if ours := recipe_of(function):
        return ours, keywords
    for recipe in _OF_SCIKIT_LEARN:
        if recipe.function is function:
            return recipe, keywords
    return Recipe(function, partial(CalledTest, function)), keywords


def make_test(
    score_func: ScoreFunction, X: MatrixLike, y: Targets | None, covariates: Targets | None = None
) -> FeatureTest:
    """Return the test that gives the p-values of `score_func(X, y, covariates=covariates)`."""
    if not callable(score_func):
        raise ValueError(f"score_func must be a function, such as f_classif; got {score_func!r}.")
    recipe, keywords = recipe_for(score_func)
    if covariates is not None:
        try:
            inspect.signature(recipe.function).bind_partial(covariates=None)
        except TypeError:
            raise ValueError(
                f"{_name_of(recipe.function)} takes no covariates. Use score_func=scores.f_linear "
                "or scores.f_moderated, or leave them out."
            ) from None
        keywords = {**keywords, "covariates": covariates}
    return recipe.make(X, y, **keywords)


def linear_design_of(test: FeatureTest) -> LinearDesign | None:
    """Return a test's linear model, or for a function that is only called, a likely one.

    The guess takes y for classes if its values recur, and else for numbers. It serves only to look
    for signs of trouble, and is None where y and the covariates make no linear model.
    """
    if isinstance(test.design, LinearDesign):
        return test.design
    if not isinstance(test, CalledTest):
        return None
    labels = pd.Series(test.design.labels)
    are_classes = labels.nunique() <= min(len(labels) / 2, _MANY_CLASSES)
    if not are_classes and (test.y.ndim > 1 or test.y.dtype.kind not in "iuf"):
        return None
    y = labels if are_classes else pd.Series(test.y)
    try:
        return design_of(y, are_classes, test.design.covariates)
    except ValueError:
        return None


def _name_of(function: ScoreFunction) -> str:
    inner = function.func if isinstance(function, partial) else function
    return getattr(inner, "__name__", "score_func")


class CalledTest(FeatureTest):
    """The test of a function that we know nothing of. Each permutation is one more call.

    The function gets X in 64 bits. In fewer, rounding in sums of squares gives tiny p-values to
    features without an effect.
    """

    X: Matrix
    most_draws = _MOST_CALLS

    def __init__(self, function: ScoreFunction, X: MatrixLike, y: Targets, /, **keywords: object):
        self.function = function
        self.keywords = keywords
        self.name = _name_of(function)
        self.X = check_matrix(X)
        n_samples = self.X.shape[0]
        columns_of_y = read_targets(y, n_samples)
        check_varies(columns_of_y)
        self.y = _as_array(y)
        # Samples share a label if they agree in every column of y.
        codes = [pd.factorize(column)[0] for column in columns_of_y]
        labels = number_rows(np.transpose(codes))
        with collected():  # the function may read its covariates otherwise, so we do not warn
            covariates = read_covariates(keywords.get("covariates"), n_samples)
        self.design = Design("y", labels, np.zeros(n_samples, dtype=np.intp), covariates)
        self.constant, self.incomplete = constant_and_incomplete(self.X)

    def _blocks(self) -> Iterable[tuple[Array | slice, Array]]:
        """Return the positions and the values of the columns that each call gets: here, all."""
        return [(slice(None), self.X)]

    def result(self) -> tuple[Array, Array]:
        scores, pvalues = np.empty((2, self.X.shape[1]))
        for columns, values in self._blocks():
            scores[columns], own_pvalues = self._call(_in_64_bits(values), self.y)
            # The p-values keep the function's precision, which decides what counts as a tie.
            pvalues = pvalues.astype(own_pvalues.dtype, copy=False)
            pvalues[columns] = own_pvalues
        scores[self.constant] = np.nan
        pvalues[self.constant] = np.nan
        with_gaps = pvalues[self.incomplete & ~self.constant]
        if with_gaps.size and np.isnan(with_gaps).all():
            text = (
                f"{self.name} gave no p-value for any of the {with_gaps.size:,} features with "
                "missing cells, so they are not tests. Those of skmultitest.scores leave out just "
                "the missing samples."
            )
            brief = (
                f"{self.name} gave no p-value for the features with missing cells. The tests of "
                "skmultitest.scores do."
            )
            warn(Note("untested", text, brief))
        return scores, pvalues

    def under(self, scheme: Scheme) -> Self:
        for name, term in self.design.covariates.items():
            if scheme.disturbed(term).any():
                raise ValueError(
                    f"Permuting y would break its link with {name}. Pass groups within which the "
                    "covariates are constant, or use score_func=scores.f_linear or "
                    "scores.f_moderated, which can permute residuals."
                )
        prepared = super().under(scheme)
        prepared.X = _in_64_bits(self.X)
        return prepared

    def resampled(self, draws: Array) -> Iterator[Tile]:
        for row, order in enumerate(draws):
            with collected():  # a function that wraps one of ours has warned once already
                _, pvalues = self._call(self.X, self.y[order])
            pvalues = checked_row(pvalues, self.constant, "A permutation's result")
            yield Tile(row, np.arange(len(pvalues)), PValues(-pvalues[np.newaxis]))

    def _call(self, X: Array, y: Array) -> tuple[Array, Array]:
        """Return the function's scores and p-values, each of shape (n_columns,)."""
        with np.errstate(divide="ignore", invalid="ignore"):
            result = self.function(X, y, **self.keywords)
        if hasattr(result, "statistic") and hasattr(result, "pvalue"):
            result = result.statistic, result.pvalue
        if not isinstance(result, tuple | list) or len(result) != 2 or result[1] is None:
            raise ValueError(
                f"{self.name} gives no p-values. score_func must return (scores, pvalues), as "
                "f_classif, f_regression and chi2 do."
            )
        scores = np.asarray(result[0], dtype=np.float64)
        pvalues = to_floats(result[1])
        if not scores.shape == pvalues.shape == X.shape[1:]:
            raise ValueError(
                f"{self.name} must give a score and a p-value for each of the {X.shape[1]} "
                f"features; got shapes {scores.shape} and {pvalues.shape}."
            )
        return _mend_negative_f(scores, pvalues)


def _mend_negative_f(scores: Array, pvalues: Array) -> tuple[Array, Array]:
    """Restore the tests whose F statistic was rounded below 0, and so has no p-value."""
    is_perfect = np.isnan(pvalues) & (scores < _ABOUT_INFINITE)
    is_useless = np.isnan(pvalues) & (scores < 0) & (scores > _ABOUT_ZERO)
    scores, pvalues = scores.copy(), pvalues.copy()
    scores[is_perfect], pvalues[is_perfect] = np.inf, 0
    scores[is_useless], pvalues[is_useless] = 0, 1
    return scores, pvalues


def _as_array(y: Targets) -> Array:
    """Return a dense y, in double precision if it is of floats. It may have several columns."""
    values = check_array(y, accept_sparse=True, ensure_2d=False, dtype=None, input_name="y")
    if sparse.issparse(values):
        values = values.toarray()
    if values.shape[1:] == (1,):
        values = values.ravel()
    return values.astype(np.float64) if values.dtype.kind == "f" else values


def _in_64_bits(X: Array) -> Array:
    """Return a dense or sparse X as int64 if it holds integers that fit, and else as float64."""
    fits_int64 = X.dtype.kind != "f" and (X.dtype != np.uint64 or X.max() < 2**63)
    return X.astype(np.int64 if fits_int64 else np.float64, copy=False)


# scikit-learn's functions, without their rounding errors and their copies of X


def _refuse_gaps(has_gaps: bool) -> None:
    if has_gaps:
        raise ValueError(
            "X contains NaN, which f_classif and f_regression do not take. With "
            "score_func=scores.f_linear, the same tests leave missing cells out."
        )


class _CompleteTest(LinearTest):
    """Our linear test, but it refuses missing cells, as scikit-learn's functions do."""

    def result(self) -> tuple[Array, Array]:
        _refuse_gaps(self.fit.has_gaps)
        return super().result()


def _f_classif(X: MatrixLike, y: Targets) -> FeatureTest:
    matrix = check_matrix(X)
    classes = classes_only(matrix, y, "f_classif", "use score_func=f_regression")
    if classes.nunique() <= _MANY_CLASSES:
        return _CompleteTest(matrix, design_of(classes, True, {}))
    test = _OfClasses(_f_by_class_sums, matrix, pd.factorize(classes)[0])
    _refuse_gaps(bool(test.incomplete.any()))
    test.name = "the F test"
    return test


def _f_regression(
    X: MatrixLike, y: Targets, *, center: bool = True, force_finite: bool = True
) -> FeatureTest:
    if not center:
        return CalledTest(f_regression, X, y, center=center, force_finite=force_finite)
    matrix = check_matrix(X)
    target = read_target(y, matrix.shape[0])
    if isinstance(target.dtype, pd.CategoricalDtype) and target.nunique() > 2:
        text = "y is a categorical, but f_regression takes it as numbers. Classes need f_classif."
        warn(Note("categories_as_numbers", text))
    return _CompleteTest(matrix, design_of(target, False, {}))


class _OfClasses(CalledTest):
    """A test of classes by a function that takes each column by itself.

    So it can be called on a block of columns at a time, and X is never copied whole.
    """

    def _blocks(self) -> Iterable[tuple[Array | slice, Array]]:
        return column_blocks(self.X)

    @property
    def classes(self) -> Array:
        """The class of each sample, numbered from 0."""
        assert self.design.labels is not None
        return self.design.labels

    def doubts(self, pvalues: Array) -> list[Note]:
        """Judge the features' shapes by the rarest class against the rest, the worst case."""
        if len(self.classes) < 3:  # that comparison would have no degrees of freedom
            return []
        is_rarest = self.classes == np.bincount(self.classes).argmin()
        return doubts_of_shape(self.X, design_of(pd.Series(is_rarest), True, {}), pvalues)


def _within_classes(values: Array, classes: Array) -> Array:
    """Return each column's sum of squares about the means of the classes.

    `values` has the shape (n_samples, n_columns), and may be sparse. `classes` count from 0.
    """
    n_samples = len(classes)
    membership = sparse.csr_array((np.ones(n_samples), (classes, np.arange(n_samples))))
    class_sums = membership @ values  # (n_classes, n_columns)
    return sum_of_squares(values) - (1 / np.bincount(classes)) @ (class_sums * class_sums)


def _f_by_class_sums(X: Array, classes: Array) -> tuple[Array, Array]:
    """Return the F statistic of a one-way analysis of variance, and its p-value, by column."""
    n_classes = classes.max() + 1
    df_between, df_within = n_classes - 1, len(classes) - n_classes
    F = np.empty(X.shape[1])
    for columns, values in column_blocks(X):
        shifted = near_zero(values)
        total = _within_classes(shifted, np.zeros_like(classes))
        within = _within_classes(shifted, classes)
        between = total - within
        F[columns] = np.maximum(between, 0) / np.maximum(within, 0) * (df_within / df_between)
    return F, special.fdtrc(df_between, df_within, F)


class _Chi2Test(_OfClasses):
    """scikit-learn's chi2, which assumes counts whose variance is at most their mean."""

    def doubts(self, pvalues: Array) -> list[Note]:
        n_samples, n_features = self.X.shape
        df = max(n_samples - self.classes.max() - 1, 1)
        n_fractional = 0
        dispersion = np.zeros(n_features)  # the variance within the classes, over the mean
        for columns, values in column_blocks(self.X):
            values = values.astype(np.float64, copy=False)
            n_fractional += int(np.count_nonzero((values != np.rint(values)).sum(axis=0)))
            means = np.maximum(values.sum(axis=0), 1) / n_samples
            dispersion[columns] = _within_classes(values, self.classes) / df / means
        # For Poisson counts, df times the dispersion is about χ² with df degrees of freedom.
        limit = max(_TOO_DISPERSED, special.chdtri(df, _CHANCE / n_features) / df)
        n_dispersed = np.count_nonzero((pvalues <= _CHANCE) & (dispersion > limit))
        if n_fractional:
            found = (
                f"chi2 takes X for counts, but {n_fractional:,} of its columns hold fractions. On "
                "measurements its p-values depend on the unit"
            )
        elif n_dispersed:
            found = (
                f"chi2 takes X for Poisson counts, but {n_dispersed:,} of the significant features "
                "vary far more than such counts do within a class. Their p-values are too small"
            )
        else:
            return super().doubts(pvalues)
        fix = (
            "Use a controller that permutes. audit shows how often a procedure errs on these data."
        )
        brief = (
            "chi2 takes X for Poisson counts, and these are not, so no guarantee holds. Use a "
            "controller that permutes."
        )
        return [Note("invalid_pvalues", f"{found}, and no guarantee holds. {fix}", brief)]


_OF_SCIKIT_LEARN = (
    Recipe(f_classif, _f_classif, takes_missing=False),
    Recipe(f_regression, _f_regression, takes_missing=False),
    Recipe(chi2, partial(_Chi2Test, chi2), takes_missing=False),
)
