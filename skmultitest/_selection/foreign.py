"""From any score function to its test: ours, scikit-learn's, or one that can only be called."""

import inspect
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy import sparse, special
from sklearn.feature_selection import chi2, f_classif, f_regression
from sklearn.utils import check_array

from skmultitest._data.matrix import (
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
from skmultitest._shared.types import Array
from skmultitest._shared.warnings import Note, collected, warn
from skmultitest._side_inputs.permutations import checked_row
from skmultitest.scores._base import FeatureTest, Recipe, recipe_of
from skmultitest.scores._design import Design, design_of
from skmultitest.scores._doubts import doubts_of_shape
from skmultitest.scores._linear import LinearTest
from skmultitest.scores._setup import classes_only

# An F statistic is a ratio of differences. Rounding can turn 0 and infinity into these.
_ABOUT_ZERO, _ABOUT_INFINITE = -1e-3, -1e6
# A worker makes at most this many calls before it reports.
_MOST_CALLS = 16
# A product costs more with each class, and a sum within the classes does not.
_MANY_CLASSES = 100
# A variance is too large if it is this many times the mean, and beyond chance among all features.
_TOO_DISPERSED, _CHANCE = 1.5, 0.01


def recipe_for(score_func: Any) -> tuple[Recipe, dict[str, Any]]:
    """Return how to make the function's test, and the keywords that a `partial` gives it."""
    function, keywords = score_func, {}
    if isinstance(score_func, partial) and not score_func.args:
        function, keywords = score_func.func, score_func.keywords
    adapted = (recipe for recipe in _OF_SCIKIT_LEARN if recipe.function is function)
    recipe = recipe_of(function) or next(adapted, None)
    return recipe or Recipe(function, partial(CalledTest, function)), keywords


def make_test(score_func: Any, X: Any, y: Any, covariates: Any = None) -> FeatureTest:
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


def _name_of(function: Any) -> str:
    return getattr(getattr(function, "func", function), "__name__", "score_func")


class CalledTest(FeatureTest):
    """The function gets X in 64 bits: in fewer, sums of squares give noise tiny p-values."""

    most_draws = _MOST_CALLS

    def __init__(self, function: Callable[..., Any], X: Any, y: Any, /, **keywords: Any):
        self.function, self.keywords, self.name = function, keywords, _name_of(function)
        self.X = check_matrix(X)
        n = self.X.shape[0]
        check_varies(columns := read_targets(y, n))
        self.y = _as_array(y)
        labels = number_rows(np.transpose([pd.factorize(column)[0] for column in columns]))
        with collected():  # what the function makes of its covariates is not ours to doubt
            covariates = read_covariates(keywords.get("covariates"), n)
        self.design = Design("y", labels, np.zeros(n, dtype=np.intp), covariates)
        self.constant, self.incomplete = constant_and_incomplete(self.X)

    def _blocks(self) -> Any:
        return [(slice(None), self.X)]

    def result(self) -> tuple[Array, Array]:
        scores, pvalues = np.empty((2, self.X.shape[1]))
        for columns, values in self._blocks():
            scores[columns], own = self._call(_in_64_bits(values), self.y)
            pvalues = pvalues.astype(own.dtype, copy=False)
            pvalues[columns] = own
        scores[self.constant] = pvalues[self.constant] = np.nan
        with_gaps = pvalues[self.incomplete & ~self.constant]
        if with_gaps.size and np.isnan(with_gaps).all():
            text = (
                f"{self.name} gave no p-value for any of the {with_gaps.size:,} features with "
                "missing cells, so they are not tests. Those of skmultitest.scores leave out just "
                "the missing samples."
            )
            warn(Note("untested", text))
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
                pvalues = self._call(self.X, self.y[order])[1]
            pvalues = checked_row(pvalues, self.constant, "A permutation's result")
            yield Tile(row, np.arange(len(pvalues)), PValues(-pvalues[np.newaxis]))

    def _call(self, X: Any, y: Array) -> tuple[Array, Array]:
        with np.errstate(divide="ignore", invalid="ignore"):
            result = self.function(X, y, **self.keywords)
        if hasattr(result, "pvalue"):
            result = result.statistic, result.pvalue
        if not isinstance(result, tuple | list) or len(result) != 2 or result[1] is None:
            raise ValueError(
                f"{self.name} gives no p-values. score_func must return (scores, pvalues), as "
                "f_classif, f_regression and chi2 do."
            )
        scores, pvalues = np.asarray(result[0], dtype=np.float64), to_floats(result[1])
        if not scores.shape == pvalues.shape == X.shape[1:]:
            raise ValueError(
                f"{self.name} must give a score and a p-value for each of the {X.shape[1]} "
                f"features; got shapes {scores.shape} and {pvalues.shape}."
            )
        perfect = np.isnan(pvalues) & (scores < _ABOUT_INFINITE)
        useless = np.isnan(pvalues) & (scores < 0) & (scores > _ABOUT_ZERO)
        return np.select([perfect, useless], [np.inf, 0], scores), np.where(
            perfect | useless, useless, pvalues
        )


def _as_array(y: Any) -> Array:
    """Return a dense y, in double precision if it is of floats. It may have several columns."""
    y = check_array(y, accept_sparse=True, ensure_2d=False, dtype=None, input_name="y")
    y = y.toarray() if sparse.issparse(y) else y
    y = y.ravel() if y.shape[1:] == (1,) else y
    return y.astype(np.float64) if y.dtype.kind == "f" else y


def _in_64_bits(X: Any) -> Any:
    fits_int64 = X.dtype.kind != "f" and (X.dtype != np.uint64 or X.max() < 2**63)
    return X.astype(np.int64 if fits_int64 else np.float64, copy=False)


# scikit-learn's functions, without their rounding errors and their copies of X


def _refuse_gaps(has_gaps: Any) -> None:
    if has_gaps:
        raise ValueError(
            "X contains NaN, which f_classif and f_regression do not take. With "
            "score_func=scores.f_linear, the same tests leave missing cells out."
        )


class _CompleteTest(LinearTest):
    def result(self) -> tuple[Array, Array]:
        _refuse_gaps(self.fit.has_gaps)
        return super().result()


def _f_classif(X: Any, y: Any) -> FeatureTest:
    X = check_matrix(X)
    y = classes_only(X, y, "f_classif", "use score_func=f_regression")
    if y.nunique() <= _MANY_CLASSES:
        return _CompleteTest(X, design_of(y, True, {}))
    test = _OfClasses(_f_by_class_sums, X, pd.factorize(y)[0])
    _refuse_gaps(test.incomplete.any())
    test.name = "the F test"
    return test


def _f_regression(X: Any, y: Any, *, center: bool = True, force_finite: bool = True) -> FeatureTest:
    if not center:
        return CalledTest(f_regression, X, y, center=center, force_finite=force_finite)
    X = check_matrix(X)
    y = read_target(y, X.shape[0])
    if isinstance(y.dtype, pd.CategoricalDtype) and y.nunique() > 2:
        text = "y is a categorical, but f_regression takes it as numbers. Classes need f_classif."
        warn(Note("categories_as_numbers", text))
    return _CompleteTest(X, design_of(y, False, {}))


class _OfClasses(CalledTest):
    """A function that takes each column by itself, so that a single call needs no copy of X."""

    def _blocks(self) -> Any:
        return column_blocks(self.X)

    def doubts(self, pvalues: Array) -> list[Note]:
        assert self.design.labels is not None
        is_rarest = self.design.labels == np.bincount(self.design.labels).argmin()
        if len(is_rarest) < 3:
            return []
        return doubts_of_shape(self.X, design_of(pd.Series(is_rarest), True, {}), pvalues)


def _within_classes(values: Any, classes: Array) -> Array:
    """Return each column's sum of squares about the means of the numbered classes."""
    n = len(classes)
    sums = sparse.csr_array((np.ones(n), (classes, np.arange(n)))) @ values
    return sum_of_squares(values) - (1 / np.bincount(classes)) @ (sums * sums)


def _f_by_class_sums(X: Any, classes: Array) -> tuple[Array, Array]:
    df1, df2, F = classes.max(), len(classes) - classes.max() - 1, np.empty(X.shape[1])
    for columns, values in column_blocks(X):
        total, within = (_within_classes(near_zero(values), own) for own in (0 * classes, classes))
        F[columns] = np.maximum(total - within, 0) / np.maximum(within, 0) * (df2 / df1)
    return F, special.fdtrc(df1, df2, F)


class _Chi2Test(_OfClasses):
    def doubts(self, pvalues: Array) -> list[Note]:
        """chi2 assumes counts, whose variance is at most their mean."""
        classes, (n, m) = self.design.labels, self.X.shape
        assert classes is not None
        df, n_fractional, ratio = max(n - classes.max() - 1, 1), 0, np.zeros(m)
        for columns, values in column_blocks(self.X):
            values = values.astype(np.float64, copy=False)
            n_fractional += int(np.count_nonzero((values != np.rint(values)).sum(axis=0)))
            means = np.maximum(values.sum(axis=0), 1) / n
            ratio[columns] = _within_classes(values, classes) / df / means
        limit = max(_TOO_DISPERSED, special.chdtri(df, _CHANCE / m) / df)
        if n_fractional:
            found = (
                f"chi2 takes X for counts, but {n_fractional:,} of its columns hold fractions. On "
                "measurements its p-values depend on the unit"
            )
        elif n_wide := np.count_nonzero((pvalues <= _CHANCE) & (ratio > limit)):
            found = (
                f"chi2 takes X for Poisson counts, but {n_wide:,} of the significant features vary "
                "far more than such counts do within a class. Their p-values are too small"
            )
        else:
            return super().doubts(pvalues)
        fix = (
            "Use a controller that permutes. audit shows how often a procedure errs on these data."
        )
        return [Note("invalid_pvalues", f"{found}, and no guarantee holds. {fix}")]


_OF_SCIKIT_LEARN = (
    Recipe(f_classif, _f_classif, takes_missing=False),
    Recipe(f_regression, _f_regression, takes_missing=False),
    Recipe(chi2, partial(_Chi2Test, chi2), takes_missing=False),
)
