"""Each guarantee in a simulation. Every test has a limit on both sides, so that a procedure fails
if it rejects too much, and if it rejects nothing."""

import numpy as np
import pytest

from skmultitest import (
    BHController,
    BYController,
    FDXController,
    FWERController,
    NSEController,
    SGoFController,
    TwoStageBHController,
)
from skmultitest.datasets import make_pvalues
from tests.catalog import each

pytestmark = pytest.mark.slow

M, TRIALS = 200, 4000


def draw(pi0, mu=2.0, trials=TRIALS, **params):
    p, is_effect = make_pvalues(M * trials, pi0, mu, random_state=0, **params)
    return p.reshape(trials, M).T, is_effect.reshape(trials, M).T


def false_and_all(controller, pi0):
    p, is_effect = draw(pi0)
    rejected = controller.fit_transform(p)
    return (rejected & ~is_effect).sum(axis=0), np.maximum(rejected.sum(axis=0), 1)


def assert_rate(outcomes, least, most=0.05):
    error = outcomes.std() / np.sqrt(len(outcomes))
    assert 0 < least - 3 * error <= outcomes.mean() <= most + 3 * error


@pytest.mark.parametrize(
    "method", ["bonferroni", "sidak", "holm", "holm-sidak", "hochberg", "hommel"]
)
def test_fwer(method):
    assert_rate(false_and_all(FWERController(method=method), 0.9)[0] > 0, least=0.044)


@pytest.mark.parametrize("method", ["bonferroni", "holm"])
def test_k_fwer_where_it_is_sharp(method):
    # With the p-values in identical triples, three false rejections are as likely as one.
    p = np.repeat(draw(1)[0], 3, axis=0)
    assert_rate(FWERController(method=method, k=3).fit(p).n_rejected_ >= 3, least=0.048)


@pytest.mark.parametrize(
    ("controller", "fdr"),
    [
        (BHController(), 0.04),
        (BYController(), 0.04 / (1 / np.arange(1, M + 1)).sum()),
        (BHController(pi0_estimator=0.8), 0.05),
    ],
    ids=repr,
)
def test_the_fdr_is_what_the_theory_says(controller, fdr):
    false, rejected = false_and_all(controller, 0.8)
    assert_rate(false / rejected, least=fdr, most=fdr)


@each(
    [
        TwoStageBHController(),
        BHController(pi0_estimator="storey"),
        BHController(pi0_estimator="least-slope"),
    ]
)
def test_adaptive_procedures_use_more_of_the_fdr(controller):
    false, rejected = false_and_all(controller, 0.8)
    assert_rate(false / rejected, least=0.045)


@pytest.mark.parametrize("pi0", [1, 0.97])
def test_fdp_exceedance(pi0):
    false, rejected = false_and_all(FDXController(), pi0)
    assert_rate(false / rejected > 0.1, least=0.04)


@pytest.mark.parametrize(("method", "least"), [("binomial", 0.04), ("conservative", 0.02)])
def test_sgof_weak_fwer(method, least):
    assert_rate(false_and_all(SGoFController(method=method), 1)[0] > 0, least)


def test_discrete_sgof_uses_the_level_that_binomial_sgof_wastes():
    steps = np.linspace(0.011, 0.09, M)[:, np.newaxis]
    p = np.minimum(np.ceil(draw(1)[0] / steps) * steps, 1) - 1e-9 * np.arange(M)[:, np.newaxis]
    fitted = SGoFController(method="discrete").fit(
        p, null_probabilities=0.05 // steps[:, 0] * steps[:, 0]
    )
    assert_rate(fitted.n_effects_ > 0, least=0.025)
    assert (SGoFController().fit(p).n_effects_ > 0).mean() < 0.001


@pytest.mark.parametrize("rho", [0, 0.5])
def test_simes_covers_under_positive_dependence(rho):
    p, _ = draw(1, rho=rho, block_size=50)
    assert_rate(NSEController(method="simes").fit(p).n_effects_ > 0, least=0.035)


def test_the_default_rule_fails_under_dependence_as_the_docs_say():
    p, _ = draw(1, rho=0.5, block_size=50)
    assert (NSEController().fit(p).n_effects_ > 0).mean() > 0.1
