from functools import partial, wraps

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse, stats
from sklearn.base import clone
from sklearn.feature_selection import SelectFdr, chi2, f_classif, f_regression, r_regression
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import Pipeline

from skmultitest import (
    BHController,
    LogCPM,
    MultipleTestingWarning,
    NSEController,
    NSEGridController,
    PostHocController,
    SelectSignificant,
    SelectSignificantCV,
    StoreyPi0,
    scores,
)
from skmultitest.datasets import make_pvalues
from skmultitest.plotting import DiscoveryCurveDisplay, VolcanoDisplay
from tests.catalog import CONTROLLERS, each, extra_input, fit, permutes, round_trips

PERMUTATION = NSEController(method="permutation")
quiet = pytest.mark.filterwarnings("ignore::skmultitest.MultipleTestingWarning")
# A count among so few features leaves out some strong ones.
drops_some = pytest.mark.filterwarnings("ignore:The selector drops features")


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
@drops_some
def test_every_controller_selects(controller):
    X, y = genes()
    given = {} if permutes(controller) else extra_input(controller, X[0])
    extra = {f"controller__{name}": value for name, value in given.items()}
    selector = SelectSignificant(controller, n_permutations=99, random_state=0).fit(X, y, **extra)
    assert selector.get_support()[:40].sum() > 2 * selector.get_support()[40:].sum()
    if not permutes(controller):
        assert_array_equal(selector.get_support(), fit(controller, f_classif(X, y)[1]).rejected_)


def test_plain_groups_are_the_features_only_if_they_cannot_be_the_samples():
    (X, y), sets = genes(), np.arange(200) // 10
    selector = SelectSignificant("grouped-fdr")
    expected = selector.fit(X, y, controller__groups=sets).get_support()
    assert_array_equal(selector.fit(X, y, groups=sets).get_support(), expected)
    for groups in (None, np.arange(40) // 10):
        with pytest.raises(ValueError, match="Pass them as controller__groups"):
            selector.fit(X, y, groups=groups)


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
@pytest.mark.filterwarnings("ignore:chi2 takes X for")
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
@drops_some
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
@pytest.mark.filterwarnings("ignore:Features .* are constant")  # from scikit-learn's own f_classif
@drops_some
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


@pytest.mark.slow
def test_a_seed_gives_one_answer_for_any_n_jobs():
    X, y = genes()

    def adjusted(**params):
        selector = SelectSignificant(PERMUTATION, chi2, n_permutations=99, **params).fit(
            np.exp(X), y
        )
        return selector.controller_.adjust(selector.pvalues_)

    assert_array_equal(adjusted(random_state=0), adjusted(random_state=0, n_jobs=2))
    assert (adjusted(random_state=0) != adjusted(random_state=1)).any()


@pytest.mark.slow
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
    with pytest.warns(MultipleTestingWarning):  # features with two values are far from normal
        selector = SelectSignificant(BHController(), score_func).fit(X, y)
    assert_allclose(selector.pvalues_, [0] * 100 + [1] * 100, atol=1e-5)


def test_a_nearly_continuous_y_under_f_classif_is_pointed_out():
    with pytest.warns(MultipleTestingWarning, match="f_regression"):
        SelectSignificant(BHController(), min_features=1).fit(genes()[0], np.arange(40) % 35 / 7)


def test_the_controller_may_be_left_out_or_named():
    X, y = genes()
    for given, meant in [(None, NSEController()), ("bh", BHController())]:
        assert n_selected(given, X, y) == n_selected(meant, X, y)
    selector = SelectSignificant().set_params(controller__gamma=0.01)
    assert selector.controller.get_params() == NSEController(0.01).get_params()


def test_the_frame_and_the_summary_have_names_design_and_result():
    X, y = genes()
    frame = pd.DataFrame(np.c_[X, np.ones(40)]).add_prefix("<g>")
    batch = pd.DataFrame({"batch": np.repeat(list("uv"), 20)})
    selector = SelectSignificant("bh", scores.t_contrast).fit(frame, y, covariates=batch)
    table, effects = selector.to_frame(), scores.t_contrast(frame, y, covariates=batch).to_frame()
    assert list(table) == ["score", "pvalue", "selected", "adjusted", "effect"]
    pd.testing.assert_frame_equal(table[["pvalue", "effect"]], effects[["pvalue", "effect"]])
    assert_allclose(table["adjusted"][:-1], stats.false_discovery_control(table["pvalue"][:-1]))
    assert_array_equal(table.index[table["selected"]], selector.get_feature_names_out())
    for text in (selector.summary(), selector._repr_html_()):
        assert "the t test" in text
        assert "1 vs 0 in 40 samples, adjusted for covariate" in text
        assert f"Selected {table['selected'].sum()} of 201 features (1 could not be tested)" in text
        assert "false discovery rate" in text
        assert "π0" not in text
    assert "effect" not in SelectSignificant().fit(X, y).to_frame()
    assert "only fill min_features" in SelectSignificant(min_features=150).fit(X, y).summary()


@pytest.mark.parametrize("controller", ["permutation", "westfall-young", "correlated"])
@drops_some
def test_a_fitted_selector_can_be_stored(controller):
    test = partial(scores.t_contrast, moderated=True)
    fitted = SelectSignificant(controller, test, n_permutations=39).fit(*genes())
    for restored in round_trips(fitted):
        assert restored.summary() == fitted.summary()
        pd.testing.assert_frame_equal(restored.to_frame(), fitted.to_frame())


def test_a_wrapper_of_our_function_is_called_and_not_bypassed():
    @wraps(scores.f_linear)
    def halved(X, y):
        return scores.f_linear(X[::2], y[::2])

    X, y = genes(3)
    assert_allclose(SelectSignificant(score_func=halved).fit(X, y).pvalues_, halved(X, y)[1])


def test_many_classes_are_tested_as_scikit_learn_does():
    X, y = genes(120, n=600, m=20)
    selector = SelectSignificant(min_features=1).fit(X + 1e6, pd.Categorical(y))
    assert_allclose(selector.pvalues_, f_classif(X, y)[1], rtol=1e-6)


def test_where_nse_selects_nothing_and_holm_would_it_says_so(real_matrix):
    with pytest.warns(MultipleTestingWarning, match="'geometric', method='permutation'"):
        selector = SelectSignificant("correlated").fit(*real_matrix("leukaemia_all"))
    assert selector.summary().count("Holm's procedure rejects 23") == 1


@pytest.mark.parametrize("container", [np.asarray, sparse.csr_matrix])
def test_anndata_is_taken_with_its_names(container):
    anndata = pytest.importorskip("anndata")
    X, y = genes()
    names = pd.Index([f"g{i}" for i in range(200)])
    data = anndata.AnnData(container(X), var=pd.DataFrame(index=names))
    selector, plain = (SelectSignificant("bh").fit(given, y) for given in (data, X))
    assert_array_equal(selector.get_feature_names_out(), names[plain.get_support()])
    kept = selector.transform(data[:5])
    assert_allclose(kept.toarray() if sparse.issparse(kept) else kept, plain.transform(X[:5]))
    assert_array_equal(scores.t_contrast(data, y).to_frame().index, names)
    search = SelectSignificantCV(LogisticRegression(), {"controller": ["bh"]}).fit(data, y)
    assert search.score(data, y) == 1


@pytest.mark.parametrize("container", [np.asarray, sparse.csr_matrix])
@pytest.mark.filterwarnings("ignore:Variable names are not unique")
def test_repeated_var_names_get_suffixes_where_scikit_learn_needs_them(container):
    anndata = pytest.importorskip("anndata")
    y = np.arange(40) % 2
    counts = np.random.default_rng(0).poisson(50 + 30 * np.outer(y, np.arange(30) < 4))
    names = pd.Index([f"g{i // 2}" for i in range(30)])
    data = anndata.AnnData(container(counts), var=pd.DataFrame(index=names))
    selector = SelectSignificant("holm").fit(data, y)
    assert selector.get_feature_names_out().tolist() == ["g0", "g0-1", "g1", "g1-1"]
    assert_array_equal(selector.to_frame().index, names)
    steps = [("cpm", LogCPM()), ("select", SelectSignificant("holm")), ("m", LogisticRegression())]
    named, plain = (clone(Pipeline(steps)).fit(given, y) for given in (data, counts))
    assert_allclose(named.predict_proba(data), plain.predict_proba(counts))
    with pytest.raises(ValueError, match="feature names should match"):
        selector.transform(data[:, ::-1])


def test_the_volcano_takes_its_effects_from_the_selector():
    X, y = genes()
    difference = X[y == 1].mean(axis=0) - X[y == 0].mean(axis=0)
    post_hoc = SelectSignificant("post-hoc", scores.t_contrast).fit(X, y)
    display = VolcanoDisplay.from_estimator(post_hoc, min_effect=1)
    assert_allclose(display.effect_sizes, difference)
    assert display.n_effects == post_hoc.controller_.count_effects(display.selected) > 0
    by_bh = SelectSignificant("bh", scores.t_contrast).fit(X, y)
    assert_array_equal(VolcanoDisplay.from_estimator(by_bh).selected, by_bh.get_support())
    with pytest.raises(ValueError, match="Only the bound of a PostHocController"):
        VolcanoDisplay.from_estimator(by_bh, min_effect=1)
    with pytest.raises(ValueError, match="no effects to draw"):
        VolcanoDisplay.from_estimator(SelectSignificant().fit(X, y))


def test_the_volcanos_title_and_the_curves_legend_fit_a_small_panel():
    post_hoc = PostHocController().fit(make_pvalues(200_000, 0.5, 2.5, random_state=0)[0])
    for draw in (
        partial(VolcanoDisplay.from_estimator, effect_sizes=np.ones(200_000)),
        DiscoveryCurveDisplay.from_estimator,
    ):
        figure = Figure((4.5, 3.7), layout="constrained")
        ax = draw(post_hoc, ax=figure.subplots()).ax_
        figure.draw_without_rendering()
        box = (ax.get_legend() or ax.title).get_window_extent()
        assert ax.bbox.x0 <= box.x0 < box.x1 <= ax.bbox.x1
        assert box.y1 <= figure.bbox.y1
