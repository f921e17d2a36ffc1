"""Input that a test would misread, and data for which its p-values are not valid."""

import warnings
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import sparse, stats
from sklearn import datasets
from sklearn.feature_selection import chi2, f_classif
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import QuantileTransformer

from skmultitest import (
    LogCPM,
    MultipleTestingWarning,
    NSEController,
    SelectSignificant,
    rms_correlation,
    scores,
)

pytestmark = pytest.mark.filterwarnings("error::skmultitest.MultipleTestingWarning")
warns = partial(pytest.warns, MultipleTestingWarning)
X = np.random.default_rng(0).normal(size=(60, 20))
Y = np.arange(60) % 2
OF_CLASSES = [scores.f_linear, scores.f_moderated, scores.f_welch, scores.kruskal]


def selected(X, y, score_func=f_classif, **given):
    return SelectSignificant("bh", score_func, min_features=1).fit(X, y, **given)


def selected_linear(X, y, **given):
    return selected(X, y, scores.f_linear, **given)


everywhere = pytest.mark.parametrize("use", [scores.f_linear, selected_linear, rms_correlation])


@pytest.mark.parametrize(
    "score_func", [f_classif, chi2, scores.kruskal, lambda X, y: scores.f_linear(X, y)]
)
def test_rare_features_void_the_claim_unless_the_controller_permutes(score_func):
    X = sparse.csr_array(1.0 * (np.random.default_rng(0).random((2000, 1500)) < 0.0005))
    y = np.arange(2000) < 260
    with warns(match="too rare or too skewed.*permutes.*audit"):
        fooled = SelectSignificant(score_func=score_func).fit(X, y)
    assert fooled.controller_.n_effects_ > 0
    assert "may not hold" in fooled.controller_.summary()
    options = {"min_features": 1, "n_permutations": 19, "random_state": 0}
    permuted = SelectSignificant("permutation", score_func, **options).fit(X, y)
    assert permuted.controller_.n_effects_ == 0
    assert "Holm" not in permuted.summary()


@pytest.mark.parametrize("test", [scores.f_welch, scores.kruskal])
def test_a_small_class_in_sparse_counts_is_pointed_out(test):
    rng = np.random.default_rng(0)
    with warns(match="too rare or too skewed"):
        test(np.log1p(rng.poisson(rng.gamma(0.5, 0.1, 400), (2030, 400))), np.arange(2030) < 30)


def test_raw_counts_are_pointed_out_to_a_moderated_test():
    rng = np.random.default_rng(0)
    counts = rng.poisson(rng.gamma(10, np.exp(rng.normal(3, 2, 500)), (8, 500)))
    with warns(match="raw counts.*LogCPM"):
        scores.f_moderated(counts, Y[:8])
    scores.f_moderated(LogCPM().fit_transform(counts), Y[:8], trend=True)


def test_large_values_whose_spread_does_not_follow_their_mean_are_not_taken_for_counts():
    rng = np.random.default_rng(0)
    means, spreads = 1000 * rng.lognormal(size=500), rng.lognormal(size=500)
    with warnings.catch_warnings(action="error"):
        scores.f_moderated(rng.normal(means, spreads, (8, 500)), Y[:8])


@pytest.mark.parametrize("name", ["golub", "leukaemia_all", "colon", "iris", "breast_cancer"])
@pytest.mark.slow
def test_the_guards_are_silent_on_ordinary_data(name, request):
    if load := getattr(datasets, f"load_{name}", None):
        X, y = load(return_X_y=True)
    else:
        X, y = request.getfixturevalue("real_matrix")(name)
    assert all(np.nanmin(test(X, y)[1]) < 1e-4 for test in OF_CLASSES)


@everywhere
def test_labels_in_another_order_are_pointed_out_and_position_decides(use):
    names = [f"s{i}" for i in range(60)]
    frame, y, age = pd.DataFrame(X, names), pd.Series(Y, names), pd.Series(X[:, 0] ** 2, names)
    with warns(match=r"X and y have the same labels in another order.*y\.loc\[X\.index\]"):
        use(frame, y.sort_index())
    with warns(match="X and covariates have the same labels"):
        use(frame, y, covariates=age[::-1])
    with warns(match="y and covariates have the same labels"):
        use(X, y, covariates=age[::-1])
    use(frame, y, covariates=age)
    use(pd.DataFrame(X), pd.Series(Y)[::-1])  # a default index is no labels


@everywhere
@pytest.mark.parametrize("n", [200, 5000])
def test_ages_as_classes_are_pointed_out_at_any_size(use, n):
    rng = np.random.default_rng(0)
    with warns(match="distinct values.*each as a class"):
        use(rng.normal(size=(n, 3)), rng.integers(20, 65, n))
    use(rng.normal(size=(n, 3)), np.arange(n) % 20)


@pytest.mark.parametrize("test", [*OF_CLASSES[:2], scores.mixed])
def test_a_categorical_is_classes(test):
    levels = np.arange(60) % 3 + 0.5
    assert_allclose(test(X, pd.Categorical(levels)), test(X, levels.astype(str)))
    fitted = selected(X, pd.Series(levels, dtype="category"), test)
    assert_allclose(fitted.pvalues_, test(X, levels.astype(str))[1])


@pytest.mark.parametrize(
    "use", [*OF_CLASSES, selected, partial(selected, score_func=chi2), rms_correlation]
)
@pytest.mark.parametrize("y", [[*"ab" * 29, np.nan, np.nan], np.ma.masked_equal([*Y[2:], 9, 9], 9)])
def test_a_missing_label_is_no_class(use, y):
    with pytest.raises(ValueError, match="y has missing"):
        use(np.abs(X), y)


@everywhere
def test_covariates_of_a_doubtful_kind_are_pointed_out(use):
    age, sex = np.random.default_rng(0).integers(20, 50, 60), np.resize(list("fmm"), 60)
    with warns(match="written as text.*column_stack"):
        use(X, Y, covariates=np.column_stack([age, sex]))
    with warns(match="30 whole numbers that recur.*linear trend"):
        use(X, Y, covariates=np.arange(60) // 2 + 101.0)
    use(X, Y, covariates=pd.DataFrame({"age": age * 1.0, "sex": sex}))
    use(X, Y, covariates=(np.arange(60) // 2).astype(str))


@everywhere
def test_a_sparse_frame_filled_with_nan_is_pointed_out(use):
    values = pd.DataFrame(np.where(X > -1, X, np.nan))
    with warns(match="sparse frame that is filled with NaN"):
        use(values.astype(pd.SparseDtype(float, np.nan)), Y)
    use(values.fillna(0).astype(pd.SparseDtype(float, 0)), Y)


def test_values_too_small_to_square_are_pointed_out():
    with warns(match="too small to square"):
        scores.f_linear(X * 1e-170, Y)


def test_a_controller_in_the_selectors_place_is_pointed_out():
    with warns(match=r"SelectSignificant\(NSEController\(\)\)"):
        make_pipeline(
            QuantileTransformer(n_quantiles=9), NSEController(), LogisticRegression()
        ).fit(X, Y)


def test_threads_leave_the_warning_filters_alone(monkeypatch):
    monkeypatch.delattr(warnings, "simplefilter")
    monkeypatch.delattr(warnings, "catch_warnings")
    before, y = list(warnings.filters), X[:, 0]
    with ThreadPoolExecutor(4) as pool:
        found = list(pool.map(lambda _: scores.f_linear(X[:, 1:], y)[1][0], range(100)))
    monkeypatch.undo()
    assert_allclose(found, stats.pearsonr(X[:, 1], y).pvalue)
    assert warnings.filters == before
