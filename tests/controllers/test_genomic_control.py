import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special, stats
from sklearn.exceptions import NotFittedError
from sklearn.pipeline import make_pipeline

from skmultitest import GenomicControl, MultipleTestingWarning, NSEController
from tests.catalog import notes_of
from tests.controllers.test_sklearn_api import as_pvalues, assert_checks_pass

STATISTICS = np.random.default_rng(0).chisquare(1, (2001, 3)) * [1.3, 0.7, 2]
STATISTICS[:301, 2] = np.nan
COLUMNS = stats.chi2.sf(STATISTICS, 1)
INFLATIONS = np.maximum(np.nanmedian(STATISTICS, axis=0) / stats.chi2.median(1), 1)
CORRECTED = stats.chi2.sf(STATISTICS / INFLATIONS, 1)
P = COLUMNS[:, 0]


def test_each_column_is_divided_by_its_own_median_over_that_of_the_null():
    control = GenomicControl().fit(COLUMNS)
    assert_allclose(control.inflation_, INFLATIONS, rtol=1e-12)
    assert_allclose(control.transform(COLUMNS), CORRECTED, rtol=1e-11)
    single = GenomicControl().fit(COLUMNS[:, 2])
    assert type(single.inflation_) is float
    assert_array_equal(single.transform(COLUMNS[:, 2]), control.transform(COLUMNS)[:, 2])


def test_a_null_that_is_not_inflated_is_left_as_it_is():
    assert_array_equal(GenomicControl().fit_transform(COLUMNS)[:, 1], COLUMNS[:, 1])
    same = GenomicControl(1).fit_transform(P)
    assert_array_equal(same, P)
    assert not np.shares_memory(same, P)


def test_a_column_without_tests_is_left_as_it_is():
    X = np.column_stack([P, np.full(len(P), np.nan)])
    for held in (X, da.from_array(X)):
        assert_allclose(GenomicControl().fit(held).inflation_, [INFLATIONS[0], 1])


@pytest.mark.parametrize("inflation", [1.0001, 1.2, 30])
def test_tiny_pvalues_keep_their_precision_and_order(inflation):
    p = np.array([0, 5e-324, 1e-320, 1e-310, *np.geomspace(1e-300, 0.5, 50), 1 - 1e-12, 1])
    corrected = GenomicControl(inflation).fit_transform(p)
    expected = stats.chi2.sf(stats.chi2.isf(p[4:], 1) / inflation, 1)
    assert_allclose(corrected[4:], expected, rtol=1e-11)
    assert (np.diff(corrected) > 0).all()
    assert (corrected[0], corrected[-1]) == (0, 1)


def test_single_precision_stays_and_is_computed_in_double():
    p = np.array([1e-44, 1e-30, 0.05, 0.9], dtype=np.float32)
    corrected = GenomicControl(1.5).fit_transform(p)
    assert corrected.dtype == np.float32
    assert_allclose(corrected, stats.chi2.sf(stats.chi2.isf(p.tolist(), 1) / 1.5, 1), rtol=1e-7)


def test_labels_are_kept():
    frame = pd.DataFrame(COLUMNS, [f"rs{i}" for i in range(len(P))], ["a", "b", "c"])
    expected = pd.DataFrame(CORRECTED, frame.index, frame.columns)
    pd.testing.assert_frame_equal(GenomicControl().fit_transform(frame), expected)
    pd.testing.assert_series_equal(GenomicControl().fit_transform(frame["a"]), expected["a"])
    framed = GenomicControl().set_output(transform="pandas").fit_transform(frame["a"])
    pd.testing.assert_series_equal(framed.iloc[:, 0], expected["a"], check_names=False)
    as_polars = GenomicControl().set_output(transform="polars").fit_transform(frame["a"])
    assert isinstance(as_polars, pl.DataFrame)
    assert_allclose(as_polars.to_numpy()[:, 0], expected["a"])


@pytest.mark.parametrize("columns", [2, slice(None)], ids=["one", "several"])
def test_dask_and_memmaps_give_the_same(columns, tmp_path):
    X = COLUMNS[:, columns]
    np.save(tmp_path / "p.npy", X)
    table = pd.Series(X, name="p") if X.ndim == 1 else pd.DataFrame(X, columns=["a", "b", "c"])
    lazy = (da.from_array(X, chunks=(700, 2)[: X.ndim]), dd.from_pandas(table, npartitions=3))
    for held in (*lazy, np.load(tmp_path / "p.npy", mmap_mode="r")):
        control = GenomicControl().fit(held)
        assert_allclose(control.inflation_, INFLATIONS[columns], rtol=1e-12)
        corrected = control.transform(held)
        if not isinstance(held, np.memmap):
            corrected = corrected.compute()
        assert_allclose(corrected, CORRECTED[:, columns], rtol=1e-11)


@pytest.mark.parametrize(
    ("inflation", "alpha", "error_rate"), [(1.1, 0.05, 0.05), (None, 0.05, 0.1), (None, 0.01, 0.04)]
)
def test_on_inflated_nulls_a_pipeline_errs_as_often_as_documented(inflation, alpha, error_rate):
    """By the delta method, the median raises the variance of S / sqrt(m) from 0.055 to 0.092."""
    nulls = 2 * special.ndtr(-np.abs(np.random.default_rng(0).normal(0, 1.1**0.5, (4000, 400))))
    assert np.mean(NSEController(alpha=alpha).fit(nulls).n_effects_ > 0) > 0.8
    pipeline = make_pipeline(GenomicControl(inflation), NSEController(alpha=alpha)).fit(nulls)
    noise = np.sqrt(error_rate * (1 - error_rate) / 400)
    assert np.mean(pipeline[-1].n_effects_ > 0) == pytest.approx(error_rate, abs=3 * noise)


def test_a_partial_list_gives_the_median_only_if_it_reaches_it():
    ordered = np.sort(P)
    assert GenomicControl().fit(ordered[:1001], n_tests=2001).inflation_ == pytest.approx(
        INFLATIONS[0]
    )
    for held in (ordered[:1000], da.from_array(ordered[:1000])):
        with pytest.raises(ValueError, match="no more than half of the 2,001 tests"):
            GenomicControl().fit(held, n_tests=2001)
    assert GenomicControl(1.3).fit(ordered[:10], n_tests=2001).inflation_ == 1.3


def test_the_median_of_a_filtered_list_is_warned_of():
    for X in (P[P < 0.05], np.where(COLUMNS < [1, 1, 0.05], COLUMNS, np.nan)):
        with notes_of("filtered_median"):
            GenomicControl().fit(X)


@pytest.mark.parametrize(
    ("inflation", "X", "cause"),
    [
        (0.98, P, "at least 1"),
        ("median", P, "None for the median"),
        (np.nan, P, "finite"),
        (None, [0, 0, 0, 0.5, 0.99], "half of the p-values are 0"),
        (None, P / 20, "looks filtered"),
        (1.1, [0.5, 3], "outside"),
        (None, [np.nan, np.nan], "missing"),
    ],
)
def test_a_failed_fit_names_its_cause_and_changes_nothing(inflation, X, cause):
    control = GenomicControl().fit(pd.DataFrame(COLUMNS, columns=["a", "b", "c"]))
    before = dict(vars(control.set_params(inflation=inflation)))
    with pytest.raises((ValueError, MultipleTestingWarning), match=cause):
        control.fit(X)
    np.testing.assert_equal(vars(control), before)


def test_transform_refuses_what_does_not_match_the_fit():
    with pytest.raises(NotFittedError):
        GenomicControl(1.1).transform(P)
    control = GenomicControl().fit(P)
    with pytest.raises(ValueError, match="3 features"):
        control.transform(COLUMNS)
    with pytest.raises(ValueError, match="outside"):
        control.transform(P + 1)
    with pytest.raises(ValueError, match="outside"):
        control.transform(da.from_array(P + 1)).compute()
    with pytest.raises(ValueError, match=r"set_output.*X\.compute"):
        control.set_output(transform="pandas").transform(da.from_array(P))


def as_pvalues_like(X):
    p = as_pvalues(X)
    return p.astype(np.float32) if getattr(X, "dtype", None) == np.float32 else p


class OnAnyNumbers(GenomicControl):
    def fit(self, X, y=None):
        return super().fit(as_pvalues_like(X))

    def transform(self, X):
        return super().transform(as_pvalues_like(X))


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_it_passes_the_estimator_checks():
    reasons = {"check_fit1d": "A 1-D array is one family of p-values, so it is accepted."}
    assert_checks_pass(OnAnyNumbers(), reasons)
