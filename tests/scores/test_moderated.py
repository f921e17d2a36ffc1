"""f_moderated against R's limma 3.54. tests/data/limma/make.R holds the calls."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from skmultitest import scores

STORED = Path(__file__).parents[1] / "data" / "limma"
CASES = sorted(file.name.removesuffix("_limma.csv") for file in STORED.glob("*_limma.csv"))


@pytest.mark.parametrize("prior", ["plain", "trend"])
@pytest.mark.parametrize("case", CASES)
def test_stored_cases(case, prior):
    table, limma = (pd.read_csv(STORED / f"{case}{end}.csv") for end in ("", "_limma"))
    X = table.filter(like="x.")
    covariates = table.drop(columns=["y", *X])
    F, p = scores.f_moderated(X, table["y"], covariates=covariates, trend=prior == "trend")
    assert_allclose(F, limma[f"{prior}.F"], rtol=1e-6, atol=1e-20)
    assert_allclose(p, limma[f"{prior}.p"], rtol=1e-6)


def test_golub(golub, data_file):
    limma = pd.read_csv(data_file("ref_limma_golub.csv.gz"))
    F, p = scores.f_moderated(*golub)
    assert_allclose(F, limma["t"] ** 2, rtol=1e-6)
    assert_allclose(p, limma["p"], rtol=1e-6)


def test_bottomly(data_file):
    """From topTable(eBayes(lmFit(X, design), trend = trend), coef = 2): adj.P.Val <= 0.05."""
    X = pd.read_csv(data_file("bottomly_logcpm.csv.gz"))
    strain, batch = X.pop("strain"), X.pop("batch").astype("category")
    found = [
        stats.false_discovery_control(scores.f_moderated(X, strain, covariates=Z, trend=trend)[1])
        for trend in (False, True)
        for Z in (None, batch)
    ]
    assert [np.sum(q <= 0.05) for q in found] == [865, 1490, 910, 1627]


@pytest.mark.parametrize("trend", [False, True])
def test_what_is_no_test_does_not_shape_the_prior(trend):
    X, y = np.random.default_rng(0).gamma(2, size=(8, 50)), np.arange(8) % 2
    padded = np.c_[X, np.zeros((8, 30)), np.full((8, 30), np.nan)]
    p = scores.f_moderated(padded, y, trend=trend)[1]
    assert_allclose(p, [*scores.f_moderated(X, y, trend=trend)[1], *[np.nan] * 60])


@pytest.mark.parametrize("trend", [False, True])
def test_one_feature_has_nothing_to_borrow_from(trend):
    X, y = np.random.default_rng(0).normal(size=(8, 1)), np.arange(8) % 2
    assert_allclose(scores.f_moderated(X, y, trend=trend), scores.f_linear(X, y))


def test_a_variance_of_0_is_raised_as_limma_raises_it():
    """In R: X = outer(1:6, 1:12, function(i, j) j * sin(i * i * j)); X[, 1] = y, and then

    eBayes(lmFit(t(X), cbind(1, y)))$p.value[1:3, 2]
    """
    i, j, y = np.arange(1, 7)[:, np.newaxis], np.arange(1, 13), np.repeat([0, 1], 3)
    X = j * np.sin(i * i * j)
    X[:, 0] = y
    by_limma = [0.02342216235, 0.74824831067, 0.69557276422]
    assert_allclose(scores.f_moderated(X, y)[1][:3], by_limma, rtol=1e-6)
