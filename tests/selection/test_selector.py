import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse, stats
from sklearn.base import clone
from sklearn.feature_selection import SelectFdr, chi2, f_classif, f_regression, r_regression
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import Pipeline

from skmultitest import (
    BHController,
    MultipleTestingWarning,
    NSEController,
    NSEGridController,
    SelectSignificant,
    StoreyPi0,
)
from tests.catalog import CONTROLLERS, each, extra_input, fit, permutes

PERMUTATION = NSEController(method="permutation")
quiet = pytest.mark.filterwarnings("ignore::skmultitest.MultipleTestingWarning")


def genes(n_classes=2, n=40, m=200):
    y = np.arange(n) % n_classes
    X = np.random.default_rng(0).normal(size=(n, m))
    X[:, : m // 5] += 1.5 * (y[:, np.newaxis] == 1)
    return X, y


def n_selected(controller, X, y, **params):
    return SelectSignificant(controller, **params).fit(X, y).get_support().sum()


def test_golub(golub):
    assert n_selected(NSEController(), *golub) == 950
    assert n_selected(BHController(), *golub) == 681
    assert n_selected(NSEController(method="simes"), *golub) == 323
    assert 681 < n_selected(PERMUTATION, *golub, random_state=0) < 800


@quiet
def test_golub_with_shuffled_labels_fools_the_default_rule_but_not_permutation(golub):
    X, y, rng = golub[0].to_numpy(), golub[1].to_numpy(), np.random.default_rng(0)
    shuffles = [rng.permutation(y) for _ in range(300)]
    assert np.mean([n_selected(NSEController(), X, s) > 0 for s in shuffles]) > 0.2
    found = [
        n_selected(PERMUTATION, X, s, n_permutations=99, random_state=rng) > 0 for s in shuffles
    ]
    assert 0 < np.mean(found) <= 0.05 + 3 * np.sqrt(0.05 * 0.95 / 300)


def test_one_search_covers_gamma_alpha_lambda_and_the_controller(golub):
    pipe = Pipeline(
        [
            ("select", SelectSignificant(NSEController(pi0_estimator=StoreyPi0()))),
            ("clf", LogisticRegression()),
        ]
    )
    grid = [
        {
            "select__controller__gamma": [0.01, 0.05],
            "select__controller__alpha": [0.01, 0.05],
            "select__controller__pi0_estimator__lam": [0.3, 0.5],
        },
        {"select__controller": [BHController(), BHController(pi0_estimator="storey")]},
    ]
    scoring = {
        "accuracy": "accuracy",
        "kept": lambda model, X, y: model["select"].get_support().sum(),
    }
    search = GridSearchCV(
        pipe, grid, scoring=scoring, refit="accuracy", cv=3, n_jobs=2, error_score="raise"
    )
    search.fit(golub[0].to_numpy(), golub[1])
    assert search.best_score_ > 0.9
    assert len(set(search.cv_results_["mean_test_kept"])) == 10


@each(CONTROLLERS)
@pytest.mark.filterwarnings("ignore:Fewer than 1,000 tests")
def test_every_controller_selects(controller):
    X, y = genes()
    given = {} if permutes(controller) else extra_input(controller, X[0])
    extra = {f"controller__{name}": value for name, value in given.items()}
    selector = SelectSignificant(controller, n_permutations=99, random_state=0).fit(X, y, **extra)
    assert selector.get_support()[:40].sum() > 2 * selector.get_support()[40:].sum()
    if not permutes(controller):
        assert_array_equal(selector.get_support(), fit(controller, f_classif(X, y)[1]).rejected_)


def test_bh_selects_what_scikit_learn_does():
    X, y = genes()
    assert_array_equal(
        SelectSignificant(BHController()).fit_transform(X, y), SelectFdr().fit_transform(X, y)
    )


def test_frames_keep_their_names():
    X, y = genes()
    frame = pd.DataFrame(X).add_prefix("g")
    selector = SelectSignificant(NSEController()).set_output(transform="pandas")
    pd.testing.assert_frame_equal(
        selector.fit_transform(frame, y), frame.loc[:, selector.get_support()]
    )
    assert "g0" in selector.get_feature_names_out()


@pytest.mark.parametrize("score_func", [f_classif, f_regression, chi2])
@pytest.mark.parametrize("container", [sparse.csr_matrix, sparse.csc_array, sparse.coo_array])
@each([NSEController(), PERMUTATION])
@pytest.mark.filterwarnings("ignore:chi2 takes X for counts")
def test_sparse_input_gives_the_dense_answer(controller, container, score_func):
    X, y = genes()
    X = np.c_[np.maximum(X, 0) * 3, np.zeros(40), np.full(40, 0.1)]
    selector = SelectSignificant(controller, score_func, n_permutations=39, random_state=0)
    kept = clone(selector).fit_transform(container(X), y)
    assert_array_equal(kept.toarray(), selector.fit_transform(X, y))
    assert selector.controller_.n_missing_ == 2


def test_a_scipy_test_is_a_score_function():
    X, y = genes()
    by_t = SelectSignificant(BHController(), lambda X, y: stats.ttest_ind(X[y == 0], X[y == 1]))
    assert_array_equal(by_t.fit(X, y).get_support(), SelectFdr().fit(X, y).get_support())


@pytest.mark.filterwarnings("error")
def test_constant_columns_are_not_tests():
    X, _ = genes(n=103)
    y = np.arange(103) < 7
    X[y, :40] += 3
    constants = np.tile(np.random.default_rng(0).random(1000), (103, 1))
    selector = SelectSignificant(BHController(), min_features=300).fit(np.c_[X, constants], y)
    assert not selector.get_support()[200:].any()
    assert np.isnan(selector.pvalues_[200:]).all()
    assert selector.controller_.n_tests_ == 200


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_the_score_breaks_ties_of_underflow(dtype):
    scores = np.array(
        [*np.random.default_rng(0).permutation(50) * (-1.0) ** np.arange(50), *[0] * 150]
    )
    pvalues = np.array([0] * 50 + [0.7] * 150, dtype=dtype)
    selector = SelectSignificant(NSEController(), lambda X, y: (scores, pvalues)).fit(*genes())
    n_effects = selector.controller_.n_effects_
    assert 0 < n_effects < 50
    assert_array_equal(selector.get_support(), np.abs(scores) >= 50 - n_effects)
    assert_array_equal(selector.pvalues_, pvalues)


def test_nothing_significant_warns_and_min_features_keeps_the_best():
    X, y = genes()
    X = X[:, 40:]
    with pytest.warns(MultipleTestingWarning, match="min_features"):
        selector = SelectSignificant(BHController()).fit(X, y)
    with pytest.warns(UserWarning, match="No features were selected"):
        assert selector.transform(X).shape == (40, 0)
    selector.set_params(min_features=3).fit(X, y)
    assert set(selector.get_support(indices=True)) == set(np.argsort(selector.pvalues_)[:3])


@pytest.mark.parametrize(
    ("params", "fit_params", "message"),
    [
        ({}, {"y": np.linspace(0, 1, 40)}, "continuous y use score_func=f_regression"),
        ({}, {"y": np.ones(40)}, "only one class"),
        ({}, {"X": np.ones((40, 3))}, "Every column of X is constant"),
        ({"score_func": r_regression}, {}, "r_regression gives no p-values"),
        ({"score_func": lambda X, y: (X[0], None)}, {}, "gives no p-values"),
        ({"score_func": lambda X, y: ([1], [0.1])}, {}, "each of the 200 features"),
        ({"score_func": "f_classif"}, {}, "must be a function"),
        ({"controller": BHController}, {}, "controller instance"),
        ({"min_features": -1}, {}, "min_features"),
        ({"n_permutations": 18}, {}, "too few.*at least 19"),
        ({"random_state": 0.5}, {}, "random_state"),
        ({}, {"groups": np.arange(40) % 2}, "constant within each group"),
        ({}, {"groups": [1, 2]}, "one label for each"),
        ({}, {"groups": [None] + ["a"] * 39}, "missing labels"),
    ],
)
def test_bad_input_names_the_cause(params, fit_params, message):
    X, y = genes()
    with pytest.raises(ValueError, match=message):
        SelectSignificant(PERMUTATION).set_params(**params).fit(**{"X": X, "y": y, **fit_params})


@pytest.mark.parametrize(
    ("score_func", "n_classes"), [(f_classif, 2), (f_classif, 4), (f_regression, 3)]
)
@pytest.mark.parametrize("groups", [None, np.arange(40) // 7], ids=["free", "groups"])
@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_matrix_products_give_the_answer_of_the_plain_loop(score_func, n_classes, groups, dtype):
    X, y = genes(n_classes)
    X = np.c_[X + 10, np.ones(40)].astype(dtype)

    def path(function):
        selector = SelectSignificant(
            NSEGridController(method="permutation"),
            function,
            n_permutations=59,
            random_state=3,
            min_features=1,
        )
        return selector.fit(X, y, groups).controller_.path_

    pd.testing.assert_frame_equal(path(score_func), path(lambda X, y: score_func(X, y)))


def test_a_seed_gives_one_answer_for_any_n_jobs():
    X, y = genes()

    def adjusted(**params):
        selector = SelectSignificant(PERMUTATION, chi2, n_permutations=99, **params).fit(
            np.exp(X), y
        )
        return selector.controller_.adjust(selector.pvalues_)

    assert_array_equal(adjusted(random_state=0), adjusted(random_state=0, n_jobs=2))
    assert (adjusted(random_state=0) != adjusted(random_state=1)).any()


def test_y_is_permuted_uniformly_within_groups_and_only_if_needed():
    X, groups, seen = genes()[0], np.array(list("ab") * 20), []

    def spy(X, y):
        seen.append(y)
        return f_regression(X, y)

    SelectSignificant(BHController(), spy, min_features=1).fit(X, np.arange(40))
    assert len(seen) == 1
    SelectSignificant(PERMUTATION, spy, min_features=1, random_state=0).fit(
        X, np.arange(40), groups
    )
    orders = np.array(seen[2:])
    assert (groups[orders] == groups).all()
    assert_array_equal(np.sort(orders), np.tile(np.arange(40), (999, 1)))
    assert stats.chisquare(np.bincount(orders[:, 0])[::2]).pvalue > 0.001


@quiet
@pytest.mark.parametrize(("dtype", "offset"), [("f4", 1e3), ("i2", 1e3), ("f8", 1e9), ("i8", 1e9)])
@pytest.mark.parametrize("score_func", [f_classif, f_regression])
def test_rounding_far_from_zero_invents_no_effects(score_func, dtype, offset):
    X = np.random.default_rng(0).normal(offset, 1, (200, 500)).astype(dtype)
    y = np.arange(200) < 60
    selector = SelectSignificant(BHController(), score_func).fit(X, y)
    assert_allclose(
        selector.pvalues_, stats.ttest_ind(X[y] - offset, X[~y] - offset).pvalue, atol=1e-5
    )


@pytest.mark.parametrize("score_func", [f_classif, f_regression])
def test_perfect_and_useless_features_are_both_tests(score_func):
    y = np.arange(36) < 8
    scale, shift = np.random.default_rng(0).uniform(0.5, 2, (2, 100))
    X = np.c_[np.outer(y, scale) + shift, np.outer(np.arange(36) % 2, scale) + shift]
    selector = SelectSignificant(BHController(), score_func).fit(X, y)
    assert_allclose(selector.pvalues_, [0] * 100 + [1] * 100, atol=1e-5)


def test_a_nearly_continuous_y_under_f_classif_is_pointed_out():
    with pytest.warns(MultipleTestingWarning, match="f_regression"):
        SelectSignificant(BHController(), min_features=1).fit(genes()[0], np.arange(40) % 35 / 7)
