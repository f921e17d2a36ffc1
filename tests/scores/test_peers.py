"""The tests against SciPy and statsmodels, one feature at a time."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.api import OLS
from statsmodels.stats.oneway import anova_oneway

from skmultitest import MultipleTestingWarning, scores

pytestmark = pytest.mark.parametrize("missing", [0, 0.15], ids=["complete", "missing"])


def study(n_classes, missing, n=45, m=12):
    """Rounded, so that there are ties. In one feature with missing cells a whole class is lost."""
    rng = np.random.default_rng(n_classes)
    y = rng.permutation(np.arange(n) % (n_classes + 1) % n_classes)
    X = np.round(rng.normal(size=(n, m)) * (1 + y[:, np.newaxis]) + y[:, np.newaxis], 1)
    X[rng.random(X.shape) < missing] = np.nan
    if missing and n_classes > 2:
        X[y == 1, 0] = np.nan
    return X, y


def by_class(test, X, y):
    found = []
    for x in X.T:
        kept = ~np.isnan(x)
        result = test(*(x[kept & (y == label)] for label in np.unique(y[kept])))
        found.append((result.statistic, result.pvalue))
    return np.transpose(found)


def welch_anova(*samples):
    return anova_oneway(samples, use_var="unequal")


@pytest.mark.parametrize("n_classes", [2, 3, 5])
@pytest.mark.parametrize(
    ("ours", "peer"),
    [
        (scores.f_linear, stats.f_oneway),
        (scores.f_welch, welch_anova),
        (scores.kruskal, stats.kruskal),
    ],
)
def test_classes(ours, peer, n_classes, missing):
    X, y = study(n_classes, missing)
    assert_allclose(ours(X, y), by_class(peer, X, y), rtol=1e-9)


def test_two_classes_give_the_usual_two_sample_tests(missing):
    X, y = study(2, missing)
    t, p = by_class(lambda a, b: stats.ttest_ind(a, b, equal_var=False), X, y)
    assert_allclose(scores.f_welch(X, y), [t**2, p], rtol=1e-9)
    p = by_class(lambda a, b: stats.mannwhitneyu(a, b, False, method="asymptotic"), X, y)[1]
    assert_allclose(scores.kruskal(X, y)[1], p, rtol=1e-9)


@pytest.mark.filterwarnings("ignore:Precision loss")
def test_welch_with_a_class_that_does_not_vary(missing):
    X, y = study(2, missing)
    X[y == 0] = 0.1
    t, p = by_class(lambda a, b: stats.ttest_ind(a, b, equal_var=False), X, y)
    assert_allclose(scores.f_welch(X, y), [t**2, p], rtol=1e-9)
    X, y = study(3, missing)
    X[y == 0, 1:3] = 0.1
    with pytest.warns(MultipleTestingWarning, match="left 2 features untested"):
        assert np.flatnonzero(np.isnan(scores.f_welch(X, y)[1])).tolist() == [1, 2]


@pytest.mark.filterwarnings("ignore:The design matrix is rank-deficient")
@pytest.mark.parametrize("y_type", ["classes", "numbers"])
def test_covariates(y_type, missing):
    X, y = study(3, missing)
    rng = np.random.default_rng(0)
    Z = pd.DataFrame({"batch": rng.choice(list("uvw"), 45), "age": rng.normal(50, 9, 45) + y})
    if missing:
        X[Z["batch"] == "u", 1] = np.nan
    reduced = pd.get_dummies(Z).to_numpy(float)
    full = np.c_[reduced, np.eye(3)[y] if y_type == "classes" else y]
    expected = [
        OLS(x, full, missing="drop").fit().compare_f_test(OLS(x, reduced, missing="drop").fit())[:2]
        for x in X.T
    ]
    assert_allclose(
        scores.f_linear(X, y, covariates=Z, y_type=y_type), np.transpose(expected), rtol=1e-7
    )


def test_the_subject_as_a_covariate_gives_the_paired_test(missing):
    X = study(2, missing, n=30)[0]
    subject = pd.Categorical(np.arange(30) % 15)
    t, p = stats.ttest_rel(X[:15], X[15:], nan_policy="omit")
    assert_allclose(scores.f_linear(X, np.arange(30) < 15, covariates=subject), [t**2, p])
