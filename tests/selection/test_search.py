"""SelectSignificantCV gives GridSearchCV's results, with the shared work done once."""

from functools import partial

import numpy as np
import pandas as pd
import pytest
import sklearn
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn.compose import make_column_selector, make_column_transformer
from sklearn.exceptions import FitFailedWarning
from sklearn.feature_selection import f_classif
from sklearn.linear_model import LogisticRegression, RidgeClassifier
from sklearn.model_selection import GridSearchCV, GroupKFold
from sklearn.naive_bayes import GaussianNB
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.preprocessing import OneHotEncoder

from skmultitest import (
    IHWController,
    NSEController,
    SelectSignificant,
    SelectSignificantCV,
    StratifiedNSEController,
    scores,
)
from skmultitest._selection import tested
from skmultitest.plotting import SelectionDisplay
from tests.catalog import BY_THRESHOLD, method_of, round_trips

pytestmark = pytest.mark.filterwarnings("ignore::skmultitest.MultipleTestingWarning")
RNG = np.random.default_rng(0)
Y, SUBJECT, AGE = np.arange(60) % 2, np.arange(60) // 4, RNG.normal(size=60)
X = RNG.normal(size=(60, 120)) + np.outer(Y, np.linspace(1.5, -3, 120).clip(0))
X += np.outer(AGE, RNG.normal(0, 0.5, 120))
SELECTOR = SelectSignificant(min_features=1, n_permutations=39, random_state=0)


def check_equal(grid, selector=SELECTOR, X=X, model=None, ours=None, theirs=None, cv=3):
    """Return the search, once its results are seen to be those of GridSearchCV."""
    model, options = model or GaussianNB(), {"cv": cv, "scoring": "neg_log_loss"}
    grids = [
        {f"s__{k}": v for k, v in own.items()}
        for own in (grid if isinstance(grid, list) else [grid])
    ]
    slow = GridSearchCV(Pipeline([("s", selector), ("m", model)]), grids, **options)
    slow.fit(X, Y, **(theirs or ours or {}))
    fast = SelectSignificantCV(model, grid, selector=selector, **options).fit(X, Y, **(ours or {}))
    expected = {
        key.replace("param_s__", "param_"): value for key, value in slow.cv_results_.items()
    }
    assert fast.cv_results_.keys() == {*expected, "mean_n_features"}
    for key in filter(lambda key: key.endswith("test_score"), expected):
        assert_allclose(fast.cv_results_[key], expected[key], rtol=1e-6, atol=1e-12, err_msg=key)
    assert (fast.best_index_, fast.best_score_) == (
        slow.best_index_,
        pytest.approx(slow.best_score_),
    )
    assert_allclose(fast.predict_proba(X), slow.predict_proba(X), atol=1e-9)
    assert fast.score(X, Y) == pytest.approx(slow.score(X, Y))
    return fast


def test_every_kind_of_controller():
    controllers = [c for c in BY_THRESHOLD if method_of(c) != "discrete"]
    search = check_equal({"controller": [*controllers, "correlated"]}, cv=2)
    assert len(set(search.cv_results_["mean_n_features"])) > 10


def test_levels_tests_and_factors_on_a_frame():
    grid = [
        {"controller": ["permutation"], "controller__gamma": [0.01, 0.2], "min_features": [1, 50]},
        {"score_func": [scores.f_moderated], "score_func__n_factors": [0, 1]},
    ]
    check_equal(grid, X=pd.DataFrame(X).add_prefix("g"))


def test_sparse_input_and_a_generator():
    selector = sklearn.clone(SELECTOR).set_params(random_state=np.random.RandomState(0))
    grid = {"controller": ["permutation", "westfall-young"]}
    check_equal(grid, selector, sparse.coo_matrix(X.clip(0)), LogisticRegression())


def test_inputs_of_the_features_and_of_the_samples():
    selector = sklearn.clone(SELECTOR).set_params(score_func=scores.f_linear)
    grid = {"controller": [IHWController(random_state=0), StratifiedNSEController(n_bins=2)]}
    given = {"covariate": np.arange(120) // 60, "covariates": AGE}
    theirs = {f"s__{name}": value for name, value in given.items()} | {"m__sample_weight": 1 + Y}
    check_equal(grid, selector, ours=given | {"sample_weight": 1 + Y}, theirs=theirs)


def test_groups_serve_the_splitter_and_the_permutations():
    theirs = {"groups": SUBJECT, "s__groups": SUBJECT}
    grid = {"controller": ["permutation", "bh"]}
    check_equal(grid, ours={"groups": SUBJECT}, theirs=theirs, cv=GroupKFold(3))


@pytest.mark.parametrize("requests_groups", [False, True])
def test_routed_metadata(requests_groups):
    with sklearn.config_context(enable_metadata_routing=True):
        selector = sklearn.clone(SELECTOR).set_params(score_func=scores.f_linear)
        selector.set_fit_request(groups=requests_groups)
        given = {"groups": SUBJECT, "covariates": AGE}
        check_equal({"controller": ["permutation", "bh"]}, selector, ours=given, cv=GroupKFold(3))


def test_a_table_of_mixed_types_reaches_the_estimator_with_its_types():
    table = pd.DataFrame(X[:, 20:30]).add_prefix("g").assign(kind=np.where(X[:, 0] > 0.7, "u", "v"))
    text = make_column_selector(dtype_exclude="number")
    encoder = make_column_transformer((OneHotEncoder(), text), remainder="passthrough")
    selector, model = (
        SelectSignificant("bh", scores.mixed, min_features=1),
        make_pipeline(encoder, GaussianNB()),
    )
    assert "kind" in check_equal(
        {"controller__alpha": [0.05, 0.5]}, selector, table, model
    ).transform(table)


def test_an_empty_selection_scores_nan_with_a_warning():
    with pytest.warns((FitFailedWarning, UserWarning)) as caught:
        search = check_equal({"controller__alpha": [1e-30, 0.05]}, SelectSignificant("bh"))
    assert any("give the selector min_features" in str(warning.message) for warning in caught)
    assert search.cv_results_["rank_test_score"].tolist() == [2, 1]


def test_the_shared_work_is_done_once_in_each_fold(monkeypatch):
    calls = []

    def counted(name, function):
        return lambda *arguments, **keywords: (
            calls.append(name),
            function(*arguments, **keywords),
        )[1]

    monkeypatch.setattr(
        tested, "correlation_about", counted("correlation", tested.correlation_about)
    )
    monkeypatch.setattr(GaussianNB, "fit", counted("model", GaussianNB.fit))
    selector = sklearn.clone(SELECTOR).set_params(score_func=counted("test", f_classif))
    grid = [
        {"controller": ["bh"] * 3, "min_features": [120]},
        {
            "controller": ["permutation", "correlated"],
            "controller__gamma": [0.01, 0.05],
            "min_features": [120],
        },
        {"controller": ["westfall-young"], "min_features": [120]},
    ]
    SelectSignificantCV(GaussianNB(), grid, selector=selector, cv=3).fit(X, Y)
    assert pd.Series(calls).value_counts().to_dict() == {
        "test": 3 * 40 + 1,
        "model": 4,
        "correlation": 3,
    }


@pytest.fixture(scope="module")
def search():
    return SelectSignificantCV(RidgeClassifier(), n_jobs=1).fit(pd.DataFrame(X).add_prefix("g"), Y)


def test_the_default_search_says_that_it_voids_the_guarantee(search):
    for text in (search.summary(), search.selector_.controller_.summary(), search._repr_html_()):
        assert "voids the controller" in text
        assert "fixed in advance" in text
        assert "% confidence" not in text
    assert_array_equal(search.get_feature_names_out(), search.selector_.get_feature_names_out())
    assert not hasattr(search, "predict_proba")


def test_it_can_be_stored(search):
    frame = pd.DataFrame(X).add_prefix("g")
    for restored in round_trips(search):
        assert_array_equal(restored.predict(frame), search.predict(frame))
        assert restored.summary() == search.summary()


def test_the_display_has_a_line_for_each_procedure(search):
    lines, results = SelectionDisplay.from_estimator(search).lines_, search.cv_results_
    assert [line.get_label() for line in lines] == ["NSE", "BH", "Adaptive BH (storey)"]
    points = zip(results["mean_n_features"][:5], results["mean_test_score"][:5], strict=True)
    assert sorted(map(tuple, lines[0].get_xydata())) == sorted(points)


@pytest.mark.parametrize(
    ("params", "message"),
    [
        ({"selector": NSEController()}, "must be a SelectSignificant"),
        ({"scoring": ["accuracy", "f1"]}, "one score"),
        ({"param_grid": {"controller__gamma": [7]}}, "gamma must be"),
        ({"param_grid": {"gamma": [0.1]}}, "Invalid parameter 'gamma'"),
        ({"param_grid": {"score_func": [partial(scores.f_linear, n_factors=99)]}}, "At most"),
    ],
)
def test_bad_parameters_name_the_cause(params, message):
    with pytest.raises(ValueError, match=message):
        SelectSignificantCV(GaussianNB(), **params).fit(X, Y)
