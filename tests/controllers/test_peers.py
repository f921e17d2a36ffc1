"""Agreement with R 4.2.2 (p.adjust, qvalue 2.30.0, sgof 2.3.5, fdrtool), statsmodels and SciPy."""

from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import false_discovery_control
from statsmodels.stats.multitest import multipletests

from skmultitest import (
    BHController,
    BootstrapPi0,
    BYController,
    FDXController,
    FWERController,
    HigherCriticismThreshold,
    SGoFController,
    SmootherPi0,
    TwoStageBHController,
)
from tests.catalog import fit
from tests.strategies import alphas, families

DATA = Path(__file__).parents[1] / "data"
ADJUSTED = pd.read_csv(DATA / "peer_adjusted.csv")
VALUES = pd.read_csv(DATA / "peer_values.csv")
R_COLUMNS = {
    **{m: FWERController(method=m) for m in ("bonferroni", "holm", "hochberg", "hommel")},
    "bh": BHController(),
    "by": BYController(),
    "qvalue_storey": BHController(pi0_estimator="storey"),
    "sgof_binomial": SGoFController(),
    "sgof_conservative": SGoFController(method="conservative"),
}
STATSMODELS = {
    **{
        m: FWERController(method=m) for m in ("bonferroni", "sidak", "holm", "holm-sidak", "hommel")
    },
    "simes-hochberg": FWERController(method="hochberg"),
    "fdr_bh": BHController(),
    "fdr_by": BYController(),
    "fdr_tsbky": TwoStageBHController(),
}


def as_qvalue_counts(p):
    """Make our p > lambda count what qvalue's p >= lambda does, on R's grid of lambdas."""
    in_r = 0.05 + np.arange(19) * 0.05
    ours = np.arange(1, 20) / 20
    return np.where(np.isin(p, ours[ours >= in_r]), np.nextafter(p, 1), p)


@pytest.mark.parametrize("family", ADJUSTED["family"].unique())
@pytest.mark.parametrize("column", ADJUSTED.columns[2:])
def test_adjusted_values_agree_with_r(family, column):
    table = ADJUSTED[ADJUSTED["family"] == family]
    p = table["p"].to_numpy()
    if (family, column) == ("rounded", "qvalue_storey"):
        p = as_qvalue_counts(p)
    assert_allclose(R_COLUMNS[column].adjust(p), table[column], rtol=1e-8)


@pytest.mark.parametrize(
    "row", list(VALUES.itertuples()), ids=lambda r: f"{r.family}-{r.quantity}-{r.gamma}-{r.alpha}"
)
def test_counts_and_estimates_agree_with_r(row, request):
    if row.family == "hedenfalk":
        p = request.getfixturevalue("hedenfalk")
    else:
        p = ADJUSTED.loc[ADJUSTED["family"] == row.family, "p"].to_numpy()
    if row.quantity.startswith("sgof"):
        controller = SGoFController(row.gamma, row.alpha, method=row.quantity.removeprefix("sgof_"))
        assert fit(controller, p).n_rejected_ == row.value
    elif row.quantity == "higher_criticism_threshold":
        assert HigherCriticismThreshold().fit(p).threshold_ == pytest.approx(row.value, rel=1e-6)
    else:
        p = as_qvalue_counts(p) if row.family == "rounded" else p
        estimator, within = (
            (SmootherPi0(), 1e-3) if "smoother" in row.quantity else (BootstrapPi0(), 1e-9)
        )
        assert estimator.fit(p).pi0_ == pytest.approx(row.value, abs=within)


def test_bh_gives_the_fdr_column_of_edger(data_file):
    table = pd.read_csv(data_file("edger_proteomics.txt"), sep="\t")
    assert_allclose(BHController().adjust(table["PValue"]), table["FDR"], rtol=1e-8)


@pytest.mark.filterwarnings("ignore::RuntimeWarning:statsmodels")
@pytest.mark.parametrize("method", STATSMODELS)
@given(p=families(), alpha=alphas)
def test_agreement_with_statsmodels(method, p, alpha):
    # On an exact tie with a critical value, statsmodels' answer depends on its rounding.
    alpha *= 1 + 1e-7
    controller = STATSMODELS[method].set_params(alpha=alpha)
    with mock.patch("gc.collect"):  # statsmodels calls it for Holm, which is slow
        rejected, adjusted = multipletests(p, alpha, method)[:2]
    assert_allclose(controller.adjust(p), adjusted, rtol=1e-10)
    assert_array_equal(controller.fit(p).rejected_, rejected)


@given(p=families())
def test_agreement_with_scipy(p):
    assert_allclose(BHController().adjust(p), false_discovery_control(p), rtol=1e-12)
    assert_allclose(BYController().adjust(p), false_discovery_control(p, method="by"), rtol=1e-12)


@pytest.mark.parametrize("power", [1, 3, 30])
def test_hommel_agrees_with_statsmodels_on_a_large_family(power):
    p = np.random.default_rng(power).random(2000) ** power
    adjusted = multipletests(p, method="hommel")[1]
    assert_allclose(FWERController(method="hommel").adjust(p), adjusted, rtol=1e-10)
    assert_array_equal(FWERController(method="hommel").fit(p).rejected_, adjusted <= 0.05)


@pytest.mark.parametrize("method", ["sidak", "holm-sidak"])
def test_sidak_keeps_a_tiny_pvalue(method):
    assert_allclose(FWERController(method=method).adjust([1e-20, 0.5])[0], 2e-20, rtol=1e-14)


def n_stepped_down(p, critical):
    return int(np.cumprod(np.sort(p) <= critical * (1 + 1e-15)).sum())


@given(p=families(), alpha=alphas)
@pytest.mark.parametrize("k", [2, 5])
def test_k_fwer_uses_lehmann_and_romanos_critical_values(k, p, alpha):
    m, i = len(p), np.arange(1, len(p) + 1)
    single = FWERController(alpha, method="bonferroni", k=k).fit(p)
    assert single.n_rejected_ == n_stepped_down(p, k * alpha / m)
    stepped = FWERController(alpha, k=k).fit(p)
    assert stepped.n_rejected_ == n_stepped_down(p, k * alpha / (m + k - np.maximum(i, k)))


@given(p=families(), alpha=alphas)
@pytest.mark.parametrize("percent", [0, 10, 50])
def test_fdx_uses_lehmann_and_romanos_critical_values(percent, p, alpha):
    m, i = len(p), np.arange(1, len(p) + 1)
    k = percent * i // 100 + 1
    assert FDXController(alpha, percent / 100).fit(p).n_rejected_ == n_stepped_down(
        p, k * alpha / (m + k - i)
    )


def test_fdx_floors_xi_times_i_exactly():
    # 0.29 * 100 is 28.999999999999996, but rank 100 must allow 29 false rejections.
    p = np.array([0.0] * 99 + [30 * 0.05 / 130] + [1.0] * 100)
    assert FDXController(xi=0.29).fit(p).n_rejected_ == 100


@pytest.mark.parametrize("alpha", [0.01, 0.05, 0.1])
def test_a_pvalue_on_its_critical_value_is_rejected(alpha):
    for m in range(1, 120):
        i = np.arange(1, m + 1)
        assert BHController(alpha).fit(i / m * alpha).n_rejected_ == m
        assert BHController(alpha).adjust(i / m * alpha).max() <= alpha
        assert FWERController(alpha).fit(alpha / (m + 1 - i)).n_rejected_ == m
    assert BHController(alpha).fit([np.nextafter(alpha, 1)]).n_rejected_ == 0


@pytest.mark.parametrize(
    ("p", "rejected"),
    [
        ([0.03, np.nan], [True, False]),
        ([0.03, 0.04], [True, True]),
        ([0.5, 0.001, 0.04], [False, True, False]),
    ],
)
def test_bh_on_the_cases_that_other_libraries_got_wrong(p, rejected):
    assert_array_equal(BHController().fit_transform(p), rejected)


def test_k_needs_bonferroni_or_holm():
    with pytest.raises(ValueError, match="'bonferroni' or 'holm'"):
        FWERController(method="hommel", k=2).fit([0.1])
