"""Data that scikit-learn's own score functions misread, and what a pipeline passes along."""

from decimal import Decimal

import numpy as np
import pandas as pd
import pytest
import sklearn
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse, stats
from sklearn.feature_selection import SelectFdr, chi2, f_classif, f_regression
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import GroupKFold, cross_validate
from sklearn.pipeline import make_pipeline

from skmultitest import (
    BHController,
    MultipleTestingWarning,
    NSEController,
    SelectSignificant,
    scores,
)

pytestmark = pytest.mark.filterwarnings("ignore:No features were selected")

VALUES, CLASSES = [0.1, 0.2, 0.1, 0.2, 0.8, 0.9, 0.8, 0.9], [0] * 4 + [1] * 4
DIGITS = [1, 2, 3, 4, 4, 3, 2, 2]


def called(X, y):
    """The selector does not know this function, so it can only call it."""
    return f_classif(X, y)


def in_polars():
    pl = pytest.importorskip("polars")
    return pl.DataFrame({"x": list(map(str, VALUES)), "digit": DIGITS})


@pytest.mark.parametrize("score_func", [f_classif, scores.f_linear, called])
@pytest.mark.parametrize(
    "make",
    [
        lambda: pd.DataFrame({"x": VALUES, "digit": pd.Categorical(DIGITS)}),
        lambda: pd.DataFrame({"x": VALUES, "digit": pd.Categorical(map(str, DIGITS))}),
        lambda: pd.DataFrame({"x": [Decimal(str(value)) for value in VALUES], "digit": DIGITS}),
        lambda: np.array([VALUES, DIGITS], dtype=object).T,
        in_polars,
    ],
    ids=["categories", "categories of text", "decimals", "objects", "polars text"],
)
def test_fractions_survive_any_container(make, score_func):
    expected = [stats.ttest_ind(x[:4], x[4:]).pvalue for x in (VALUES, DIGITS)]
    assert expected[0] == pytest.approx(2.5e-6, rel=0.02)
    selector = SelectSignificant(BHController(), score_func).fit(make(), CLASSES)
    assert_allclose(selector.pvalues_, expected)


def test_a_narrow_target_far_from_zero_invents_no_effects():
    rng = np.random.default_rng(0)
    X, y = rng.normal(size=(300, 200)), rng.normal(2000, 1, 300).astype(np.float32)
    expected = [stats.pearsonr(x, y.astype(float) - 2000).pvalue for x in X.T]
    selector = SelectSignificant(BHController(), f_regression).fit(X, y)
    assert_allclose(selector.pvalues_, expected, rtol=1e-6)


@pytest.mark.parametrize("score_func", [f_classif, f_regression])
def test_sparse_data_far_from_zero_invents_no_effects(score_func):
    X, y = np.random.default_rng(0).normal(1e8, 1, (100, 300)), np.arange(100) < 40
    selector = SelectSignificant(BHController(), score_func).fit(sparse.csr_array(X), y)
    assert_allclose(selector.pvalues_, stats.ttest_ind(X[y] - 1e8, X[~y] - 1e8).pvalue, rtol=1e-6)


def test_chi2_warns_of_all_but_counts(recwarn):
    rng, y = np.random.default_rng(0), np.arange(100) % 2
    selector = SelectSignificant(BHController(), chi2)
    assert selector.fit(rng.poisson(5 + 3 * y[:, np.newaxis], (100, 200)), y).get_support().all()
    assert not recwarn.list
    measurements = rng.exponential(50, (100, 200))
    for X, found in [(measurements, "200 of its columns"), (measurements.round(), "vary far more")]:
        with pytest.warns(MultipleTestingWarning, match="chi2"):
            assert found in selector.fit(X, y).summary()


def test_a_sparse_target_with_several_labels():
    rng = np.random.default_rng(0)
    labels = rng.random((80, 3)) < 0.4
    X = rng.poisson(2 + 4 * np.outer(labels[:, 0], np.arange(30) < 10))
    y = sparse.csr_matrix(labels.astype(int))
    with pytest.warns(MultipleTestingWarning):  # some combinations of the labels are rare
        ours = SelectSignificant(BHController(), chi2).fit(X, y)
    theirs = SelectFdr(chi2).fit(X, y)
    assert_allclose(ours.pvalues_, theirs.pvalues_)
    assert_array_equal(ours.get_support(), theirs.get_support())


def test_only_an_f_that_rounding_made_negative_gets_a_pvalue():
    def rounded(X, y):
        return np.array([-1e12, -1e-9, -5, 2]), np.array([np.nan, np.nan, np.nan, 0.3])

    X = np.random.default_rng(0).normal(size=(8, 4))
    selector = SelectSignificant("bh", rounded).fit(X, CLASSES)
    assert_array_equal(selector.pvalues_, [0, 1, np.nan, 0.3])
    assert_array_equal(selector.scores_, [np.inf, 0, -5, 2])


def test_a_failed_refit_keeps_the_names_of_the_selection():
    X = pd.DataFrame({"x": VALUES, "digit": DIGITS})
    selector = SelectSignificant(BHController()).fit(X, CLASSES)
    with pytest.raises(ValueError, match="constant"):
        selector.fit(pd.DataFrame(1.0, X.index, [*"abc"]), CLASSES)
    assert selector.get_feature_names_out().tolist() == ["x"]
    assert_array_equal(selector.transform(X), X[["x"]])


def test_missing_cells_reach_a_function_that_takes_them():
    X, y = np.random.default_rng(0).normal(size=(12, 20)), np.arange(12) < 6
    X[y, :5] += 9
    X[0] = np.nan

    def student(X, y):
        return stats.ttest_ind(X[y], X[~y], nan_policy="omit")

    selector = SelectSignificant(BHController(), student).fit(X, y)
    assert_allclose(selector.pvalues_, student(X[1:], y[1:]).pvalue)
    assert np.isnan(selector.transform(X)[0]).all()
    with pytest.raises(ValueError, match=r"scores\.f_linear"):
        SelectSignificant(BHController()).fit(X, y)


class TestCrossValidation:
    rng = np.random.default_rng(0)
    y, subject, age = np.arange(60) % 2, np.arange(60) // 4, rng.normal(size=60)
    X = rng.normal(size=(60, 40)) + 0.5 * age[:, np.newaxis] + np.outer(y, np.arange(40) < 8)

    def folds(self, selector, routing, **arguments):
        with sklearn.config_context(enable_metadata_routing=routing):
            found = cross_validate(
                make_pipeline(selector, LogisticRegression()),
                self.X,
                self.y,
                cv=GroupKFold(3),
                return_estimator=True,
                return_indices=True,
                error_score="raise",
                **arguments,
            )
        return zip([fit[0] for fit in found["estimator"]], found["indices"]["train"], strict=True)

    def test_the_groups_of_a_splitter_are_not_the_selectors(self):
        selector = SelectSignificant(NSEController(), min_features=1)
        for fitted, rows in self.folds(selector, True, params={"groups": self.subject}):
            assert_allclose(fitted.pvalues_, f_classif(self.X[rows], self.y[rows])[1])

    @pytest.mark.parametrize("routing", [True, False])
    def test_covariates_follow_the_rows(self, routing):
        selector = SelectSignificant(BHController(), scores.f_linear, min_features=1)
        arguments = {"params": {"covariates": self.age, "groups": self.subject}}
        if not routing:
            arguments = {
                "params": {"selectsignificant__covariates": self.age},
                "groups": self.subject,
            }
        for fitted, rows in self.folds(selector, routing, **arguments):
            expected = scores.f_linear(self.X[rows], self.y[rows], covariates=self.age[rows])[1]
            assert_allclose(fitted.pvalues_, expected)

    @pytest.mark.filterwarnings("ignore:The selector drops features")
    def test_groups_keep_the_permutations_within_them_on_request(self):
        seen = []

        def recording(X, y):
            seen.append(y)
            return f_classif(X, y)

        permuting = NSEController(method="permutation")
        selector = SelectSignificant(permuting, recording, min_features=1, n_permutations=19)
        with sklearn.config_context(enable_metadata_routing=True):
            selector.set_params(random_state=0).set_fit_request(groups=True)
        self.folds(selector, True, params={"groups": self.subject})
        assert len(np.unique(seen, axis=0)) > 10
        assert (np.reshape(seen, (-1, 4)).sum(axis=1) == 2).all()

    def test_weights_reach_the_controller(self):
        selector, weights = SelectSignificant(BHController(0.9)), np.arange(40) % 2
        params = {"groups": self.subject, "weights": weights}
        for fitted, _ in self.folds(selector, True, params=params):
            assert not fitted.get_support()[::2].any()
            expected = stats.false_discovery_control(fitted.pvalues_[1::2]) <= 0.9
            assert_array_equal(fitted.get_support()[1::2], expected)
