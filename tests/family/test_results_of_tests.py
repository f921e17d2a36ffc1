"""A test's result gives its p-values, and never its statistics."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal, assert_equal
from scipy import stats

import skmultitest as mt
from skmultitest.metrics import nse_covered
from skmultitest.plotting import PValueDisplay

IS_EFFECT = np.arange(120) < 40
A, B = np.random.default_rng(0).normal(size=(2, 25, len(IS_EFFECT)))
B += 1.5 * IS_EFFECT
# Its statistics lie in [0, 1], so nothing else would give them away.
KS = stats.ks_2samp(A, B)
ENTRY_POINTS = {
    "adjust": mt.adjust,
    "reject": mt.reject,
    "fit_transform": mt.NSEController().fit_transform,
    "predict": lambda p: mt.BHController().fit(p).predict(p),
    "score": lambda p: mt.BHController().fit(p).score(p, IS_EFFECT),
    "to_frame": lambda p: mt.BHController().fit(p).to_frame(p).to_numpy(),
    "set_output": lambda p: (
        mt.BHController().set_output(transform="pandas").fit_transform(p).values
    ),
    "controller.adjust": mt.FWERController().adjust,
    "post hoc": lambda p: mt.PostHocController().fit(p).count_effects(IS_EFFECT),
    "pi0": lambda p: mt.StoreyPi0().fit(p).pi0_,
    "GenomicControl": mt.GenomicControl(1.1).fit_transform,
    "compare": lambda p: mt.compare(p, {"BH": mt.BHController()})["n_rejected"].tolist(),
    "diagnose": mt.diagnose,
    "nse_path": lambda p: mt.nse_path(p, [0.01, 0.05]).to_numpy(),
    "nse_sensitivity": lambda p: mt.nse_sensitivity(p, [0.1])["n_effects"].tolist(),
    "nse_covered": lambda p: nse_covered(IS_EFFECT, IS_EFFECT, pvalues=p, gamma=0.05),
    "display": lambda p: [bar.get_height() for bar in PValueDisplay(p).plot().ax_.patches],
}


@pytest.mark.parametrize("name", ENTRY_POINTS)
def test_every_entry_point_takes_the_pvalues(name):
    assert_equal(ENTRY_POINTS[name](KS), ENTRY_POINTS[name](KS.pvalue))


@pytest.mark.parametrize(
    "result",
    [
        stats.pearsonr(A[:, 0], np.abs(B[:, 0])),
        stats.kruskal(A, B),
        stats.mstats.ttest_ind(np.ma.masked_greater(A, 2), B),
        stats.binomtest(9, 10),
        stats.linregress(A[:, 0], B[:, 0]),
        stats.permutation_test(
            (A, B), lambda a, b, axis: a.mean(axis) - b.mean(axis), n_resamples=9, vectorized=True
        ),
    ],
    ids=lambda result: type(result).__name__,
)
def test_every_kind_of_result_is_known(result):
    assert_array_equal(mt.adjust(result), mt.adjust(result.pvalue), strict=True)


def test_a_collection_of_results_gives_a_pvalue_for_each():
    results = [stats.ks_2samp(A[:, j], B[:, j]) for j in range(6)]
    expected = stats.false_discovery_control(KS.pvalue[:6])
    for given in (results, tuple(results), pd.Series(results), [results[:3], results[3:]]):
        assert np.ravel(mt.adjust(given)) == pytest.approx(expected)
    assert mt.adjust(dict(enumerate(results))) == pytest.approx(dict(enumerate(expected)))


def test_a_table_with_a_column_named_pvalue_is_no_result():
    table = pd.DataFrame({"pvalue": KS.pvalue, "other": KS.pvalue})
    assert mt.adjust(table, axis=0).shape == table.shape
