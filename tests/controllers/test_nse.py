"""The paper's rules: de Uña-Álvarez, "Controlling the number of significant effects in multiple
testing"."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import norm

from skmultitest import BHController, NSEController, SmootherPi0, StoreyPi0
from skmultitest.datasets import make_pvalues
from tests.catalog import mixture

SETTINGS = [(0.05, 0.05), (0.05, 0.01), (0.01, 0.05), (0.01, 0.01)]
TABLE_6 = {
    ("constant", "asymptotic"): [(427, 0.0254), (418, 0.0243), (224, 0.0072), (220, 0.0070)],
    ("storey", "plugin"): [(482, 0.0326), (475, 0.0316), (235, 0.0079), (232, 0.0076)],
    ("dalmasso", "plugin"): [(475, 0.0316), (467, 0.0303), (234, 0.0078), (231, 0.0075)],
    ("storey", "asymptotic"): [(480, 0.0324), (473, 0.0315), (235, 0.0079), (232, 0.0076)],
    ("dalmasso", "asymptotic"): [(473, 0.0315), (466, 0.0303), (234, 0.0078), (231, 0.0075)],
}


def bounds(p, pi0, **params):
    return [NSEController(*s, pi0, **params).fit(p).n_effects_ for s in SETTINGS]


@pytest.mark.parametrize(("pi0", "method"), TABLE_6)
def test_table_6(hedenfalk, pi0, method):
    for setting, (count, threshold) in zip(SETTINGS, TABLE_6[pi0, method], strict=True):
        fitted = NSEController(*setting, pi0, method=method).fit(hedenfalk)
        assert fitted.n_effects_ == count
        if count == 418:
            # The 418th and 419th p-values are tied. The paper prints that value; we stop before it.
            assert (fitted.n_rejected_, fitted.threshold_) == (417, np.sort(hedenfalk)[416])
            assert round(np.sort(hedenfalk)[count - 1], 4) == threshold
        else:
            assert (fitted.n_rejected_, round(fitted.threshold_, 4)) == (count, threshold)


@pytest.mark.parametrize(
    ("gamma", "S", "fdr", "power"), [(0.05, 606, 0.1448, 0.4001), (0.01, 265, 0.0720, 0.2126)]
)
@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_the_estimates_of_section_4(hedenfalk, dtype, gamma, S, fdr, power):
    fitted = NSEController(gamma).fit(hedenfalk.astype(dtype))
    assert (fitted.n_significant_, round(fitted.pi0_, 4)) == (S, 0.6763)
    assert (round(fitted.fdr_, 4), round(fitted.power_, 4)) == (fdr, power)


def test_bh_on_hedenfalk(hedenfalk):
    counts = [
        BHController(pi0_estimator=e).fit(hedenfalk).n_rejected_
        for e in ("constant", "storey", "dalmasso")
    ]
    assert counts == [94, 159, 157]


def test_the_expected_and_exact_rules_on_hedenfalk(hedenfalk):
    assert bounds(hedenfalk, "storey", target="expected") == [460, 444, 217, 207]
    assert bounds(hedenfalk, "dalmasso", target="expected") == [454, 438, 216, 205]
    assert bounds(hedenfalk, "storey", method="exact") == [481, 473, 236, 232]


def test_table_7_on_a_family_built_to_the_diz_counts():
    # Not the Diz data, which is not public: m = 261, 8 and 26 below the gammas, 104 above 0.5.
    spans = [(0.001, 0.01, 8), (0.011, 0.05, 18), (0.06, 0.5, 131), (0.51, 0.99, 104)]
    p = np.concatenate([np.linspace(*span) for span in spans])
    assert bounds(p, "constant") == [7, 4, 2, 1]
    assert bounds(p, "storey", method="plugin") == [10, 8, 3, 2]
    assert bounds(p, "storey") == [10, 7, 3, 2]


@given(
    seed=st.integers(0, 999),
    gamma=st.floats(0.001, 0.7),
    lam=st.floats(0.1, 0.8),
    alpha=st.floats(0.001, 0.3),
)
def test_the_one_formula_is_each_of_the_propositions(seed, gamma, lam, alpha):
    p = make_pvalues(500, 0.6, 1.0, random_state=seed)[0]
    m, S = len(p), (p <= gamma).sum()

    def bound(pi0, sigma2):
        return np.clip(
            math.floor(S - m * gamma * pi0 - norm.isf(alpha) * math.sqrt(m * sigma2)), 0, S
        )

    def ours(estimator):
        return NSEController(gamma, alpha, estimator).fit(p).n_effects_

    assert ours(0.6) == bound(0.6, gamma * 0.6 * (1 - gamma * 0.6))
    above = (p > lam).mean()
    pi0 = min(above / (1 - lam), 1)
    overlap = 2 * gamma / (1 - lam) * (lam < gamma) * (gamma - lam) * pi0
    assert ours(StoreyPi0(lam)) == bound(
        pi0, gamma * pi0 + (gamma / (1 - lam)) ** 2 * above - overlap
    )
    logs = np.log(1 - p)
    pi0 = min(-logs.mean(), 1)
    overlap = 2 * gamma * pi0 * ((1 - gamma) * math.log(1 - gamma) + gamma)
    assert ours("dalmasso") == bound(pi0, gamma * pi0 + gamma**2 * (logs**2).mean() - overlap)


def test_the_power_is_nan_when_pi0_is_one():
    assert np.isnan(NSEController(pi0_estimator="constant").fit(mixture()).power_)


@pytest.mark.parametrize(
    ("params", "message"),
    [
        ({"method": "exact", "pi0_estimator": "dalmasso"}, "no theory.*'storey', 'constant'"),
        ({"method": "exact", "gamma": 0.6}, "gamma <= lam"),
        ({"method": "plugin", "target": "expected"}, "only with method='asymptotic'"),
        ({"pi0_estimator": SmootherPi0()}, "not the mean.*plugin"),
        ({"pi0_estimator": StoreyPi0(lam=1)}, r"lam must be a number in \[0, 1\)"),
        ({"pi0_estimator": 0.0}, r"\(0, 1\]"),
        ({"method": "permutation"}, "needs null_pvalues"),
    ],
)
def test_a_pairing_without_theory_names_what_works(params, message):
    with pytest.raises(ValueError, match=message):
        NSEController(**params).fit(mixture())


def test_permutations_are_not_ignored_silently():
    with pytest.raises(ValueError, match="only by method='permutation'"):
        NSEController().fit(mixture(), null_pvalues=[mixture()] * 99)


@pytest.mark.parametrize(
    ("params", "words"),
    [
        ({}, "many independent tests"),
        ({"method": "exact"}, "however few"),
        ({"method": "simes"}, "positively dependent"),
        ({"method": "plugin"}, "no guarantee"),
        ({"target": "expected"}, "expected number"),
        ({"pi0_estimator": 0.7}, "null at random with chance 0.7"),
    ],
)
def test_the_summary_states_the_assumption(params, words):
    summary = NSEController(**params).fit(mixture()).summary()
    assert words in summary
    assert ("With 95% confidence" in summary) == (words != "no guarantee")
