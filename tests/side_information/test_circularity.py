"""The warning about a side input that is the test itself."""

import numpy as np
import pandas as pd
import pytest
from scipy import special

from skmultitest import (
    BHController,
    GroupedFDRController,
    IHWController,
    StratifiedNSEController,
    adjust,
)
from tests.catalog import notes_of
from tests.side_information.drawing import with_covariate

P, IS_EFFECT, X = with_covariate(4000)
RNG = np.random.default_rng(1)
Z = special.ndtri(P / 2) * RNG.choice([-1, 1], 4000)
CIRCULAR = {
    "p": P,
    "log p": -np.log10(P),
    "signed statistic": Z,
    "rounded statistic": Z.round(1),
    "effect size": Z * RNG.lognormal(0, 0.7, 4000),
    "BH": adjust(P),
    "BH with gaps": np.where(X < 0.2, np.nan, adjust(P)),
    "Holm": adjust(P, "holm"),
    "significant": P < 0.05,
    "direction": np.where(P < 0.05, np.where(Z > 0, "up", "down"), "none"),
}


def assert_void(controller, p, **side):
    with notes_of("circular"):
        summary = controller.fit(p, **side).summary()
    assert "There is no guarantee" in summary
    assert "at most" not in summary
    assert "confidence" not in summary


@pytest.mark.parametrize("name", CIRCULAR)
def test_the_test_itself_voids_the_guarantee(name):
    assert_void(StratifiedNSEController(), P, covariate=CIRCULAR[name])


@pytest.mark.parametrize(
    ("controller", "side"),
    [
        (IHWController(), {"covariate": Z}),
        (BHController(), {"weights": Z**2}),
        (GroupedFDRController(), {"groups": P < 0.05}),
    ],
)
def test_every_procedure_warns_in_fit_and_in_adjust(controller, side):
    with notes_of("circular"):
        controller.adjust(P, **side)
    assert_void(controller, P, **side)


def test_many_tied_pvalues_do_not_hide_a_mark_of_significance():
    p = np.where(P > 0.05, np.ceil(P * 20) / 20, P)
    assert_void(BHController(), p, weights=1 + (p < 0.05))


def test_useful_side_information_gets_no_warning_even_if_it_is_perfect():
    separated = np.where(IS_EFFECT, 1e-12 * P, P)
    for p, weights in [(P, X), (P, 1 + IS_EFFECT), (separated, 1 + IS_EFFECT)]:
        assert "at most 0.05" in BHController().fit(p, weights=weights).summary()


def test_groups_whose_tests_are_alike_get_no_warning():
    groups = np.arange(4000) // 500
    p = special.ndtr(np.linspace(-2, 2, 8)[groups] + Z / 50)
    assert "at most 0.05" in GroupedFDRController().fit(p, groups=groups).summary()


def test_the_warning_finds_the_tested_ones_among_many_families():
    p = np.full((100, 200), np.nan)
    p[:, 1::2] = P[:100, np.newaxis]
    with notes_of("circular"):
        BHController().adjust(p, weights=1 - P[:100])


@pytest.mark.parametrize("m", [3, 6, 20, 200])
def test_chance_raises_no_alarm_in_small_families(m):
    p, _, x = with_covariate(m, 49)
    assert "at most 0.05" in BHController().fit(p, weights=x).summary()


@pytest.mark.parametrize(
    ("file", "pvalue", "fair", "circular"),
    [
        ("bottomly_pydeseq2.csv.gz", "pvalue", ["baseMean"], ["log2FoldChange", "stat", "padj"]),
        ("gse14308_th1_vs_naive_limma.csv.gz", "P.Value", ["AveExpr"], ["logFC", "t", "B"]),
        ("edger_proteomics.txt", "PValue", ["ave_retina"], ["logFC", "FDR"]),
    ],
)
@pytest.mark.filterwarnings("ignore::skmultitest.MultipleTestingWarning")
def test_the_columns_of_real_tables(file, pvalue, fair, circular, data_file):
    table = pd.read_csv(data_file(file), sep="," if "csv" in file else "\t")
    controller = StratifiedNSEController()
    for name in fair:
        assert "95% confidence" in controller.fit(table[pvalue], covariate=table[name]).summary()
    for name in circular:
        assert_void(controller, table[pvalue], covariate=table[name])
