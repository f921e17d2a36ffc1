"""The members of BaseController, and scikit-learn's conventions."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse, special
from sklearn.base import clone, is_classifier
from sklearn.exceptions import NotFittedError
from sklearn.feature_selection import f_classif, f_regression
from sklearn.linear_model import LogisticRegression, Ridge
from sklearn.metrics import make_scorer
from sklearn.model_selection import GridSearchCV, KFold
from sklearn.utils.estimator_checks import check_estimator

from skmultitest import (
    BHController,
    HigherCriticismThreshold,
    NSEController,
    SelectSignificant,
    SelectSignificantCV,
    SGoFController,
    StoreyPi0,
    metrics,
)
from skmultitest.datasets import make_pvalues
from tests.catalog import (
    BY_THRESHOLD,
    CONTROLLERS,
    DEFAULTS,
    each,
    fit,
    mixture,
    round_trips,
    row_input,
)

P = mixture()


def as_pvalues(X):
    """Map the checks' data into (0, 1), and leave alone what they mean to be refused."""
    if sparse.issparse(X) or np.asarray(X).dtype.kind == "c":
        return X
    return special.expit(np.asarray(X, dtype=float)) ** 4


class OnAnyNumbers:
    def side(self, X):
        """One class for all, as the checks pick and shuffle the rows."""
        name, shape = row_input(self), np.shape(as_pvalues(X))
        return {name: np.ones(shape[:1])} if name else {}

    def fit(self, X, y=None):
        return super().fit(as_pvalues(X), **self.side(X))

    def predict(self, X):
        return super().predict(as_pvalues(X), **self.side(X))

    def transform(self, X):
        return super().transform(as_pvalues(X), **self.side(X))

    def score(self, X, y=None):
        return super().score(as_pvalues(X), y, **self.side(X))


def on_any_numbers(controller):
    name = f"Checked{type(controller).__name__}"
    globals()[name] = type(name, (OnAnyNumbers, type(controller)), {"__module__": __name__})
    return globals()[name]()


def assert_checks_pass(estimator, expected_failures):
    results = check_estimator(
        estimator, expected_failed_checks=expected_failures, on_fail=None, on_skip=None
    )
    assert {r["check_name"]: r["exception"] for r in results if r["status"] == "failed"} == {}
    assert {r["check_name"] for r in results if r["status"] == "xfail"} == set(expected_failures)
    assert sum(r["status"] == "passed" for r in results) >= 40


@pytest.mark.filterwarnings("ignore::UserWarning")
@each(DEFAULTS)
def test_controllers_pass_the_estimator_checks(controller):
    reasons = {"check_fit1d": "A 1-D array is one family of p-values, so it is accepted."}
    assert_checks_pass(on_any_numbers(controller), reasons)


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("method", ["asymptotic", "permutation"])
@pytest.mark.slow
def test_the_selector_passes_the_estimator_checks(method):
    selector = SelectSignificant(NSEController(method=method), min_features=1, n_permutations=19)
    assert_checks_pass(selector, {})


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("estimator", [LogisticRegression(), Ridge()], ids=type)
@pytest.mark.slow
def test_the_search_passes_the_estimator_checks(estimator):
    test = f_classif if is_classifier(estimator) else f_regression
    selector = SelectSignificant(score_func=test, min_features=2)
    grid = {"controller": ["bh"], "controller__alpha": [0.05, 0.5]}
    assert_checks_pass(SelectSignificantCV(estimator, grid, selector=selector, cv=3), {})


@pytest.mark.filterwarnings("ignore::skmultitest.MultipleTestingWarning")
@each(CONTROLLERS)
def test_clone_pickle_and_skops(controller):
    fitted = fit(controller, P)
    assert not hasattr(clone(fitted), "threshold_")
    for restored in round_trips(fitted):
        assert restored.summary() == fitted.summary()
        pd.testing.assert_frame_equal(restored.to_frame(P), fitted.to_frame(P))


@each([c for c in DEFAULTS if c in BY_THRESHOLD])
def test_set_output_shapes_transform_but_not_predict(controller):
    series = pd.Series(P, index=[f"g{i}" for i in range(80)], name="p")
    frame = pd.DataFrame({"a": series, "b": series**2})
    controller = clone(controller).set_output(transform="pandas")
    mask = controller.fit_transform(frame)
    pd.testing.assert_frame_equal(mask, frame <= controller.threshold_)
    pd.testing.assert_frame_equal(controller.transform(frame), mask)
    assert isinstance(controller.predict(frame), np.ndarray)
    assert controller.fit_transform(series).index.equals(series.index)
    as_polars = controller.set_output(transform="polars").fit_transform(P)
    assert isinstance(as_polars, pl.DataFrame)
    assert_array_equal(as_polars.to_numpy().ravel(), controller.rejected_)


@each(DEFAULTS)
def test_use_before_fit_is_refused(controller):
    for call in (controller.transform, controller.score, controller.to_frame):
        with pytest.raises(NotFittedError):
            call(P)
    with pytest.raises(NotFittedError):
        controller.summary()


def test_other_columns_than_were_fitted_are_refused():
    frame = pd.DataFrame({"a": P, "b": P**2})
    with pytest.raises(ValueError, match="feature names"):
        BHController().fit(frame).transform(frame[["b", "a"]])
    with pytest.raises(ValueError, match="Reshape your data"):
        BHController().fit(P).transform(frame.to_numpy())


def test_a_single_column_and_a_vector_are_the_same_family():
    column = P[:, np.newaxis]
    assert BHController().fit(P).transform(column).shape == (80, 1)
    assert_array_equal(BHController().fit(column).transform(P), BHController().fit_transform(P))


def test_parameters_changed_after_the_fit_change_nothing():
    fitted = NSEController().fit(P)
    summary = fitted.summary()
    fitted.set_params(alpha=0.5, gamma=0.001, method="simes")
    assert fitted.summary() == summary
    assert_array_equal(fitted.transform(P), fitted.rejected_)


def test_score_with_truth_is_true_less_false_discoveries_over_m():
    p = [0.001, 0.002, 0.003, 0.9, np.nan]
    assert BHController().fit(p).score(p, [1, 1, 0, 1, 1]) == (2 - 1) / 4


def test_score_without_truth_uses_storeys_pi0_whatever_the_controller():
    p = [0.001, 0.002, 0.003, 0.4, 0.9]
    assert BHController().fit(p).score(p) == pytest.approx((3 - 2 * 5 * 0.4 * 0.003) / 5)
    assert BHController().fit([0.5, 0.9]).score(p) == 0


@pytest.mark.parametrize("y", [[1, 0], [0.5, 1, 0], ["a", "b", "a"], [1, np.nan, 0], [1, -1, 1]])
def test_score_refuses_a_truth_that_is_no_mask(y):
    with pytest.raises(ValueError, match="y must"):
        BHController().fit([0.01, 0.2, 0.3]).score([0.01, 0.2, 0.3], y)


def test_adjust_and_to_frame_keep_the_index():
    series = pd.Series([0.04, 0.01], index=["b", "a"], name="p")
    pd.testing.assert_series_equal(
        BHController().adjust(series), pd.Series([0.04, 0.02], ["b", "a"], name="p")
    )
    expected = pd.DataFrame({"pvalue": series, "rejected": True, "adjusted": [0.04, 0.02]})
    pd.testing.assert_frame_equal(BHController().fit(series).to_frame(series), expected)
    frame = pd.DataFrame({"x": series, "y": series * 10})
    table = BHController().fit(frame).to_frame(frame)
    pd.testing.assert_frame_equal(table["adjusted"], BHController().adjust(frame))
    assert_allclose(table["adjusted"]["y"], [0.4, 0.2])


@each([HigherCriticismThreshold(), SGoFController(method="bayesian")])
def test_no_adjusted_values_where_the_procedure_has_none(controller):
    assert not hasattr(controller, "adjust")
    assert list(fit(controller, P).to_frame(P)) == ["pvalue", "rejected"]


@pytest.mark.parametrize("with_truth", [False, True])
def test_grid_search_on_bare_pvalues(with_truth):
    p, is_effect = make_pvalues(3000, 0.8, 1.5, random_state=0)
    grid = {"gamma": [1e-5, 0.05], "pi0_estimator__lam": [0.3, 0.5]}
    search = GridSearchCV(
        NSEController(pi0_estimator=StoreyPi0()),
        grid,
        cv=KFold(3, shuffle=True, random_state=0),
        error_score="raise",
    )
    search.fit(p, is_effect if with_truth else None)
    assert search.best_params_["gamma"] == 0.05
    assert search.best_estimator_.pi0_estimator_.lam == search.best_params_["pi0_estimator__lam"]


def test_metrics_work_as_scorers():
    p, is_effect = make_pvalues(3000, 0.8, 1.5, random_state=0)
    scoring = {name: make_scorer(getattr(metrics, name)) for name in metrics.__all__}
    search = GridSearchCV(
        BHController(), {"alpha": [0.01, 0.5]}, scoring=scoring, refit="power", error_score="raise"
    )
    results = search.fit(p, is_effect).cv_results_
    assert search.best_params_ == {"alpha": 0.5}
    assert_allclose(results["mean_test_false_discovery_proportion"], [0.008, 0.4], atol=0.05)
    assert_array_equal(results["mean_test_nse_covered"], [1, 0])


def test_only_the_fitted_pvalues_keep_their_n_tests():
    fitted = BHController().fit([0.01, 0.02, 0.03], n_tests=1000)
    assert_array_equal(fitted.adjust([0.03, np.nan, 0.01, 0.02]), [1, np.nan, 1, 1])
    assert_allclose(fitted.adjust([0.001, 0.002, 0.04]), [0.003, 0.003, 0.04])


def test_lambda_can_be_set_where_the_estimator_is_a_name():
    fitted = NSEController().set_params(pi0_estimator__lam=0.3).fit(P)
    assert fitted.pi0_ == pytest.approx((P > 0.3).mean() / 0.7)


def test_a_frame_of_mixed_precision_keeps_each_columns_boundary():
    frame = pd.DataFrame({"a": np.float32([0.05, 0.9]), "b": [0.05, 0.9]})
    for X in (frame, pl.DataFrame({name: frame[name].to_numpy() for name in frame})):
        assert_array_equal(SGoFController().fit(X).n_significant_, [1, 1])
