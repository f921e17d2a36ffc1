"""SelectSignificantCV gives GridSearchCV's results, with the shared work done once."""

from functools import partial

import numpy as np
import pandas as pd
import pytest
import sklearn
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn.compose import make_column_selector, make_column_transformer
from sklearn.exceptions import FitFailedWarning
from sklearn.feature_selection import f_classif
from sklearn.linear_model import LogisticRegression, RidgeClassifier
from sklearn.metrics import get_scorer, make_scorer, mean_squared_error
from sklearn.model_selection import GridSearchCV, GroupKFold, KFold
from sklearn.naive_bayes import GaussianNB
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.preprocessing import OneHotEncoder, StandardScaler

from skmultitest import (
    IHWController,
    NSEController,
    SelectSignificant,
    SelectSignificantCV,
    StratifiedNSEController,
    scores,
)
from skmultitest._selection import tested
from skmultitest._shared.warnings import collected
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


class BySign:
    """A splitter that reads X: it holds out the rows that are high in a column, then the low."""

    def get_n_splits(self, X=None, y=None, groups=None):
        return 2

    def split(self, X, y=None, groups=None):
        is_high = np.asarray(X)[:, -1] > 0
        yield np.flatnonzero(~is_high), np.flatnonzero(is_high)
        yield np.flatnonzero(is_high), np.flatnonzero(~is_high)


CELLS = [
    {"controller": ["nse"], "controller__gamma": [0.01, 0.2]},
    {"controller": ["nse-geometric", "adaptive-bh"]},
    {"controller": ["permutation"], "min_features": [7]},
    {"controller": ["bh"], "score_func": [scores.kruskal]},
]
SPLITTERS = {
    "a number": lambda: 2,
    "one that reads X": BySign,
    "a generator": lambda: KFold(2, shuffle=True, random_state=0).split(X),
    "a list": lambda: [(np.flatnonzero(AGE > -0.5), np.flatnonzero(AGE <= -0.5))],
}


@settings(max_examples=16)
@given(
    grid=st.lists(st.sampled_from(CELLS), min_size=1, max_size=2, unique_by=str),
    splitter=st.sampled_from(list(SPLITTERS)),
    scoring=st.sampled_from([None, "neg_brier_score"]),
    output=st.sampled_from([None, "pandas"]),
    container=st.sampled_from([np.asarray, np.ndarray.tolist, pd.DataFrame]),
    routing=st.booleans(),
    is_weighted=st.booleans(),
)
@pytest.mark.slow
def test_it_equals_grid_search(grid, splitter, scoring, output, container, routing, is_weighted):
    """Without routing, a Pipeline cannot weigh the scores, so GridSearchCV always has it on."""
    data = container(X[:, 25:65])
    weights = {"sample_weight": np.exp(AGE)} if is_weighted else {}
    with sklearn.config_context(enable_metadata_routing=True):
        model = GaussianNB().set_fit_request(sample_weight=True)
        model.set_score_request(sample_weight=scoring is None)
        # Old versions of scikit-learn cannot route to a Pipeline's own score, which is accuracy.
        scorer = get_scorer(scoring or "accuracy").set_score_request(sample_weight=True)
        scoring = None if scoring is None else scorer
        pipeline = sklearn.clone(Pipeline([("s", SELECTOR), ("m", model)]))
        pipeline.set_output(transform=output)
        grids = [{f"s__{name}": values for name, values in cell.items()} for cell in grid]
        slow = GridSearchCV(pipeline, grids, cv=SPLITTERS[splitter](), scoring=scorer)
        slow.fit(data, Y, **weights)
        expected_score = slow.score(data, Y, **weights)
    with sklearn.config_context(enable_metadata_routing=routing):
        options = {"selector": SELECTOR, "cv": SPLITTERS[splitter](), "scoring": scoring}
        fast = SelectSignificantCV(model, grid, **options).set_output(transform=output)
        fast.fit(data, Y, **weights)
        assert fast.score(data, Y, **weights) == pytest.approx(expected_score)
    for key, expected in slow.cv_results_.items():
        if key.endswith("test_score"):
            assert_allclose(fast.cv_results_[key], expected, atol=1e-12, err_msg=key)
    assert fast.best_index_ == slow.best_index_
    assert_allclose(fast.predict_proba(data), slow.predict_proba(data), atol=1e-9)
    models = fast.estimator_, slow.best_estimator_["m"]
    assert_array_equal(*(getattr(model, "feature_names_in_", []) for model in models))


def test_set_output_reaches_the_steps_of_the_estimator_and_changes_no_argument():
    model = make_pipeline(StandardScaler(), GaussianNB())
    search = SelectSignificantCV(model, {"controller": ["bh"]}, selector=SELECTOR, cv=2)
    search = sklearn.clone(search.set_output(transform="pandas")).fit(X, Y)
    assert_array_equal(search.estimator_[1].feature_names_in_, search.transform(X).columns)
    for untouched in (model[0], SELECTOR):
        assert isinstance(sklearn.clone(untouched).fit_transform(X, Y), np.ndarray)


def unweighted_error(y, predicted):
    return mean_squared_error(y, predicted)


@pytest.mark.parametrize(
    "scoring",
    [make_scorer(unweighted_error), lambda model, X, y: unweighted_error(y, model.predict(X))],
    ids=["metric", "function"],
)
def test_a_scoring_that_takes_no_weights_goes_without_and_says_so(scoring):
    search = SelectSignificantCV(GaussianNB(), {"controller": ["bh"]}, cv=2, scoring=scoring)
    with collected() as notes:
        expected = search.fit(X, Y, estimator__sample_weight=np.exp(AGE)).best_score_
        assert notes == []
        assert search.fit(X, Y, sample_weight=np.exp(AGE)).best_score_ == expected
    assert [note.kind for note in notes] == ["unweighted_score"]


def test_routing_brings_an_input_that_only_the_grid_takes():
    selector = sklearn.clone(SELECTOR).set_params(controller=IHWController(random_state=0))
    inputs, grid = {"covariate": np.arange(120) // 60}, {"controller": [selector.controller, "bh"]}
    search = SelectSignificantCV(GaussianNB(), grid, cv=2, scoring="neg_log_loss")
    with sklearn.config_context(enable_metadata_routing=True):
        routed = search.fit(X, Y, **inputs).cv_results_["mean_test_score"]
        alone = check_equal({}, selector, ours=inputs, cv=2)
    assert routed[0] == alone.best_score_


@pytest.mark.parametrize("routing", [False, True])
def test_an_input_that_nothing_takes_is_refused(routing):
    search = SelectSignificantCV(GaussianNB(), {"controller": ["nse"]})
    context = sklearn.config_context(enable_metadata_routing=routing)
    with context, pytest.raises((ValueError, TypeError), match="weights"):
        search.fit(X, Y, weights=np.ones(120))


@pytest.mark.parametrize(
    ("most", "best", "kind"), [(0, 0, "no_winner"), (119, 1, "scores_not_finite")]
)
def test_scores_that_are_nan_are_pointed_out(most, best, kind):
    def scoring(model, X, y):
        return 1.0 if X.shape[1] <= most else np.nan

    search = SelectSignificantCV(GaussianNB(), {"min_features": [120, 1]}, cv=2, scoring=scoring)
    with collected() as notes:
        assert search.fit(X, Y).best_index_ == best
    assert [note.kind for note in notes] == [kind]
    assert ("merely the first" in search.summary()) == (kind == "no_winner")


@pytest.mark.slow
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
    inputs = {"covariate": np.arange(120) // 60, "covariates": AGE}
    theirs = {f"s__{name}": value for name, value in inputs.items()} | {"m__sample_weight": 1 + Y}
    check_equal(grid, selector, ours=inputs | {"estimator__sample_weight": 1 + Y}, theirs=theirs)


def test_groups_serve_the_splitter_and_the_permutations():
    theirs = {"groups": SUBJECT, "s__groups": SUBJECT}
    grid = {"controller": ["permutation", "bh"]}
    check_equal(grid, ours={"groups": SUBJECT}, theirs=theirs, cv=GroupKFold(3))


@pytest.mark.parametrize("requests_groups", [False, True])
def test_routed_metadata(requests_groups):
    with sklearn.config_context(enable_metadata_routing=True):
        selector = sklearn.clone(SELECTOR).set_params(score_func=scores.f_linear)
        selector.set_fit_request(groups=requests_groups)
        inputs = {"groups": SUBJECT, "covariates": AGE}
        check_equal({"controller": ["permutation", "bh"]}, selector, ours=inputs, cv=GroupKFold(3))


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


@pytest.mark.parametrize("estimator", [RidgeClassifier(), GaussianNB(), StandardScaler()], ids=str)
def test_it_offers_the_methods_that_its_estimator_has(estimator):
    for name in ("predict", "predict_proba", "predict_log_proba", "decision_function"):
        assert hasattr(SelectSignificantCV(estimator), name) == hasattr(estimator, name)


def test_it_can_be_stored(search):
    frame = pd.DataFrame(X).add_prefix("g")
    for restored in round_trips(search):
        assert_array_equal(restored.predict(frame), search.predict(frame))
        assert restored.summary() == search.summary()


@pytest.mark.parametrize(
    ("params", "message"),
    [
        ({"selector": NSEController()}, "must be a SelectSignificant"),
        ({"baselines": "yes"}, "baselines must be True or False"),
        ({"param_grid": []}, "no cells"),
        ({"cv": iter([])}, "cv gave no folds"),
        ({"param_grid": {"controller": ["hb"]}}, "controller must be"),
        ({"scoring": ["accuracy", "f1"]}, "one score"),
        ({"param_grid": {"controller__gamma": [7]}}, "gamma must be"),
        ({"param_grid": {"gamma": [0.1]}}, "Invalid parameter 'gamma'"),
        ({"param_grid": {"score_func": [partial(scores.f_linear, n_factors=99)]}}, "At most"),
    ],
)
def test_bad_parameters_name_the_cause(params, message):
    with pytest.raises(ValueError, match=message):
        SelectSignificantCV(GaussianNB(), **params).fit(X, Y)
