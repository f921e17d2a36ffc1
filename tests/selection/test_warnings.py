"""What the selector points out: strong features that it drops, and rows in the order of time."""

import numpy as np
import pytest
from scipy import signal, sparse, stats
from sklearn.datasets import load_breast_cancer, load_digits, load_iris, load_wine
from sklearn.feature_selection import f_classif, f_regression
from sklearn.model_selection import GridSearchCV
from sklearn.naive_bayes import MultinomialNB
from sklearn.pipeline import Pipeline
from statsmodels.stats.multitest import multipletests

from skmultitest import (
    MultipleTestingWarning,
    NSEController,
    NSEGridController,
    SelectSignificant,
    audit,
    scores,
)
from skmultitest._shared.warnings import collected

# Strong features


def fitted(selector, *data, **fit_params):
    """Fit the selector, and return the kinds of its notes."""
    with collected() as notes:
        selector.fit(*data, **fit_params)
    return {note.kind for note in notes}


def few_strong(n_strong, p):
    """Return X, y and a test under which a few of 2,000 features have this p-value."""
    pvalues = np.r_[np.full(n_strong, p), np.linspace(0.004, 1, 2000 - n_strong)]
    X = np.random.default_rng(0).normal(size=(6, 2000))
    return X, np.arange(6) % 2, lambda X, y: (-pvalues * np.linspace(1, 1.01, 2000), pvalues)


@pytest.mark.parametrize("min_features", [0, 1, 4])
@pytest.mark.parametrize("controller", [None, NSEGridController(), "sgof"])
def test_dropping_what_holm_rejects_is_pointed_out_with_the_fix(controller, min_features):
    X, y, test = few_strong(5, 1e-30)
    selector = SelectSignificant(controller, test, min_features=min_features)
    assert "holm_finds_some" in fitted(selector, X, y)
    n_dropped = np.sum(multipletests(selector.pvalues_, method="holm")[0] & ~selector.get_support())
    assert f"rejects 5 at the same alpha, and {n_dropped} of those" in selector.summary()
    assert "'nse-geometric'" in selector.summary()


@pytest.mark.parametrize(
    "params", [{"controller": "nse-geometric"}, {"controller": "bh"}, {"min_features": 5}]
)
def test_the_fixes_keep_the_strong_features_in_silence(params):
    X, y, test = few_strong(5, 1e-30)
    selector = SelectSignificant(score_func=test, **params)
    assert fitted(selector, X, y) == set()
    assert selector.get_support(indices=True).tolist() == [0, 1, 2, 3, 4]


def test_holm_is_asked_at_the_controllers_level_and_among_all_the_tests():
    X, y, test = few_strong(1, 0.04 / 2000)
    selector = SelectSignificant(NSEController(), test)
    assert "holm_finds_some" in fitted(selector, X, y)
    assert "holm_finds_some" not in fitted(selector, X, y, n_tests=4000)
    assert "holm_finds_some" not in fitted(selector.set_params(controller__alpha=0.03), X, y)


def test_what_the_geometric_grid_drops_is_only_in_its_summary():
    X, y, test = few_strong(1, 0.04 / 2000)
    selector = SelectSignificant("nse-geometric", test)
    assert fitted(selector, X, y) == {"none_selected"}
    assert "and 1 of those features" in selector.summary()


def test_a_grid_of_nine_cells_on_text_says_each_thing_once_and_briefly():
    rng = np.random.default_rng(0)
    y = rng.random(300) < 0.2
    rates = np.outer(1 + y, 1 / np.arange(1, 601))
    words = sparse.csr_array(rng.poisson(rates))
    pipeline = Pipeline([("s", SelectSignificant(min_features=1)), ("m", MultinomialNB())])
    levels = [0.01, 0.05, 0.1]
    grid = {"s__controller__gamma": levels, "s__controller__alpha": levels}
    with pytest.warns(MultipleTestingWarning) as caught:
        GridSearchCV(pipeline, grid, cv=2).fit(words, y)
    assert len(caught) <= 3  # of rare features, of ties, and of dropped features
    said = " ".join(str(warning.message) for warning in caught)
    assert said.count("too rare") == 1
    assert len(said) < 500


# Groups


@pytest.mark.parametrize(
    ("groups", "kind"),
    [
        (np.arange(12) % 4, "invalid_pvalues"),  # each has one y, and several rows
        (np.arange(12) // 4, "unused_groups"),  # each has both classes
        (np.arange(12), "unused_groups"),  # each has one row
    ],
)
def test_groups_cast_doubt_only_if_their_rows_repeat_one_y(groups, kind):
    X = np.random.default_rng(0).normal(size=(12, 5))
    assert fitted(SelectSignificant("bh", min_features=1), X, np.arange(12) % 2, groups) == {kind}


# Rows in order

LATE = np.arange(400) >= 200


def series(a, n=400, m=60):
    """Return stationary AR(1) columns."""
    noise = np.random.default_rng(0).normal(size=(n + 50, m))
    return signal.lfilter([1], [1, -a], noise, axis=0)[50:]


def is_doubted(X, y, score_func=f_classif, controller="bh", **fit_params):
    selector = SelectSignificant(controller, score_func, n_permutations=19, random_state=0)
    is_noted = "rows_in_order" in fitted(selector, X, y, **fit_params)
    assert not is_noted or "may not hold" in selector.summary()
    return is_noted


def by_scipy(X, y):
    return stats.ks_2samp(X[y], X[~y], method="asymp")


@pytest.mark.parametrize("controller", ["nse", "permutation"])
@pytest.mark.parametrize("score_func", [f_classif, scores.kruskal, scores.mixed, scores.t_contrast])
def test_a_time_series_is_pointed_out_whatever_the_test_and_the_controller(score_func, controller):
    assert is_doubted(series(0.5), LATE, score_func, controller)


def test_it_is_pointed_out_for_any_function_design_and_container():
    X, time = series(0.5, m=10), np.arange(400.0)
    with_gaps = np.where(np.random.default_rng(0).random(X.shape) < 0.1, np.nan, X)
    assert is_doubted(X, LATE, by_scipy)
    assert is_doubted(X, time, lambda X, y: f_regression(X, y))
    assert is_doubted(X, None, scores.t_contrast)
    assert is_doubted(X, time // 100)
    assert is_doubted(X, LATE, groups=time % 200 // 50)
    assert is_doubted(sparse.csr_array(X.clip(0)), LATE)
    assert is_doubted(np.c_[with_gaps + 1e3, np.ones((400, 20))], LATE, scores.f_linear)


def test_the_audit_cannot_see_it_and_so_warns():
    with collected() as notes:
        table = audit(series(0.5), LATE, ["bh"], n_permutations=40, random_state=0)
    assert table["holds"].item()
    assert [note.kind for note in notes] == ["rows_in_order"]


@pytest.mark.parametrize(
    ("a", "run", "expected"),
    [(0.17, 1000, False), (0.23, 1000, True), (0.37, 4, False), (0.43, 4, True), (-0.3, 1, True)],
)
def test_it_speaks_from_a_variance_that_is_understated_by_half(a, run, expected):
    """A y that changes after each run has b = 1 - 2 / run. The factor is 1.5 where ab is 0.2."""
    assert is_doubted(series(a, n=2000), np.arange(2000) // run % 2) == expected


def test_an_order_that_does_no_harm_is_not_pointed_out():
    shuffled = np.random.default_rng(0).permutation(LATE)
    assert not is_doubted(series(0.9), shuffled)
    assert not is_doubted(series(0.9), np.arange(400) % 2)
    effects = series(0) + 9 * LATE[:, np.newaxis]
    assert not is_doubted(effects, LATE)
    effects[np.random.default_rng(0).random(effects.shape) < 0.4] = np.nan
    assert not is_doubted(effects, LATE, scores.f_linear)


def test_neighbours_that_the_design_accounts_for_are_not_pointed_out():
    pair, visit = np.divmod(np.arange(400), 2)
    paired = series(0) + 3 * series(0)[::-1][pair]
    assert not is_doubted(paired, visit, scores.f_linear, covariates=pair.astype(str))
    assert not is_doubted(paired, visit, controller="permutation", groups=pair)
    assert is_doubted(paired, LATE, controller="permutation")
    assert not is_doubted(paired, LATE, controller="permutation", groups=pair)


def test_few_independent_rows_are_seldom_pointed_out_even_if_all_features_move_together():
    rng, y = np.random.default_rng(0), np.arange(20) >= 10
    alarms = [is_doubted(rng.normal(size=(20, 1)), y) for _ in range(100)]
    assert sum(alarms) <= 4  # at a rate of 1%, more have a chance of 0.3%


def test_real_tables_sorted_by_class_pass_except_the_wines():
    loaders = [load_iris, load_digits, load_breast_cancer, load_wine]
    assert [is_doubted(*load(return_X_y=True)) for load in loaders] == [False, False, False, True]


@pytest.mark.parametrize("name", ["golub", "leukaemia_all", "colon"])
def test_real_omics_matrices_pass(real_matrix, name):
    assert not is_doubted(*real_matrix(name))
