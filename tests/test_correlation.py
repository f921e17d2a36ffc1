"""Measuring the correlation, and the bound along it."""

import tracemalloc

import dask.array as da
import numpy as np
import pandas as pd
import pytest
from scipy import sparse

from skmultitest import (
    NSEController,
    SelectSignificant,
    nse_sensitivity,
    rms_correlation,
    scores,
)
from skmultitest._tools import correlation
from skmultitest.datasets import make_pvalues
from skmultitest.plotting import SensitivityDisplay
from tests.catalog import notes_of

P = make_pvalues(3000, 0.8, 1.2, random_state=0)[0]


def one_factor(n, m, rho=0.25):
    rng = np.random.default_rng(0)
    return np.sqrt(rho) * rng.normal(size=(n, 1)) + np.sqrt(1 - rho) * rng.normal(size=(n, m))


def by_brute_force(residuals, freedom):
    residuals = residuals.fillna(0).to_numpy()
    squares = np.corrcoef(residuals.T)[np.triu_indices(residuals.shape[1], 1)] ** 2
    return np.sqrt((squares.mean() - 1 / freedom) * freedom / (freedom - 1))


@pytest.mark.parametrize("shape", [(30, 200), (200, 30)], ids=["wide", "tall"])
@pytest.mark.parametrize("gaps", [0, 0.1])
@pytest.mark.parametrize("container", [np.array, pd.DataFrame, sparse.csr_array, sparse.csc_matrix])
def test_it_is_the_mean_over_all_pairs(shape, gaps, container):
    n, X = shape[0], np.maximum(one_factor(*shape, rho=0.5), 0.3) - 0.3
    X[np.random.default_rng(1).random(shape) < gaps] = np.nan
    frame, classes, numbers = pd.DataFrame(X), np.resize(list("abc"), n), np.sqrt(np.arange(n))
    given = container(np.c_[X, np.full(n, 0.1), np.zeros(n), np.full(n, np.nan)])

    def about_line(x):
        return x - np.polyval(np.polyfit(numbers[x.notna()], x.dropna(), 1), numbers)

    for y, residuals, freedom in [
        (None, frame - frame.mean(), n - 1),
        (classes, frame - frame.groupby(classes).transform("mean"), n - 3),
        (numbers, frame.apply(about_line), n - 2),
    ]:
        assert rms_correlation(given, y) == pytest.approx(by_brute_force(residuals, freedom))


@pytest.mark.parametrize("shape", [(10, 500), (60, 20)], ids=["wide", "tall"])
def test_a_sample_without_values_is_no_sample(shape):
    X, y = one_factor(*shape), np.resize(list("ab"), shape[0])
    padded = np.r_[X, np.full((3, shape[1]), np.nan)]
    assert rms_correlation(padded) == pytest.approx(rms_correlation(X))
    assert rms_correlation(padded, [*y, *"abc"]) == pytest.approx(rms_correlation(X, y))
    with pytest.raises(ValueError, match="from 2 samples"):
        rms_correlation(padded[-5:])


def test_it_finds_a_known_correlation_at_any_offset_and_scale():
    X = one_factor(1000, 1500)
    assert rms_correlation(X) == pytest.approx(0.25, abs=0.02)
    assert rms_correlation(X * 1e-30) == pytest.approx(rms_correlation(X + 1e8))
    assert rms_correlation(one_factor(40, 3000, rho=0)) < 0.01
    assert rms_correlation(X[:, :1]) == 0


@pytest.mark.parametrize("shape", [(30, 200), (200, 30)], ids=["wide", "tall"])
def test_extreme_offsets_and_scales_change_nothing(shape):
    X = one_factor(*shape)
    for changed in (X + 1e13, X * 1e-170, X * 1e170, X * np.logspace(-200, 200, shape[1])):
        assert rms_correlation(changed) == pytest.approx(rms_correlation(X), abs=1e-3)


@pytest.mark.parametrize("shape", [(300, 900), (900, 300)], ids=["wide", "tall"])
def test_a_very_sparse_matrix_gives_the_dense_answer(shape):
    rng, y = np.random.default_rng(0), np.arange(shape[0]) % 3
    X = rng.poisson(0.004 * rng.gamma(0.3, 3, (shape[0], 1)), shape).astype(float)
    X[:, 0], X[3, 1] = rng.normal(size=shape[0]), np.nan
    assert rms_correlation(sparse.csr_array(X), y) == pytest.approx(rms_correlation(X, y))
    assert rms_correlation(X, y) > 0


def test_with_covariates_it_is_the_selectors_own_value():
    X, batch = one_factor(40, 300), np.repeat(list("abcd"), 10)
    X += np.outer(batch == "a", np.linspace(-5, 5, 300))
    selector = SelectSignificant("correlated", scores.f_linear, min_features=1)
    measured = selector.fit(X, np.arange(40) % 2, covariates=batch).controller_.correlation_
    frame = pd.DataFrame(X)
    assert measured == pytest.approx(
        by_brute_force(frame - frame.groupby(batch).transform("mean"), 36)
    )
    assert rms_correlation(X, covariates=batch) == pytest.approx(measured)


def test_a_matrix_that_is_large_both_ways_is_sampled(monkeypatch):
    X = one_factor(300, 600)
    exact = rms_correlation(X)
    monkeypatch.setattr(correlation, "_LARGEST_SIDE", 200)
    assert 0 < abs(rms_correlation(X) - exact) < 0.01


def test_x_is_not_copied():
    X = one_factor(50, 200_000).astype(np.float32)
    tracemalloc.start()
    rms_correlation(X, np.arange(50) % 2)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < X.nbytes / 3


def test_golub_has_the_correlation_of_its_full_matrix(golub):
    X = golub[0]
    assert rms_correlation(X) == pytest.approx(by_brute_force(X - X.mean(), 37))
    assert round(rms_correlation(X), 3) == 0.171


@pytest.mark.parametrize(
    ("X", "y", "message"),
    [
        (one_factor(3, 9), [0, 1, 1], "from 3 samples, less 2"),
        (one_factor(5, 9), np.arange(9), "pass X.T"),
        (one_factor(5, 9), [0, 1, 1, 0, np.nan], "missing"),
        (np.where(np.eye(5), -np.inf, 1), None, "infinity"),
        (pd.DataFrame({"gene": list("abcd"), "x": range(4)}), None, "must hold numbers"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_bad_input_names_the_cause(X, y, message):
    with pytest.raises(ValueError, match=message):
        rms_correlation(X, y)


def bound(r, p=P, n_tests=None, **params):
    controller = NSEController(method="correlated", correlation=r, **params)
    return controller.fit(p, n_tests=n_tests).n_effects_


def test_each_row_of_the_sensitivity_is_a_fit():
    top = P[P < 0.3]
    table = nse_sensitivity(top, [0.1, 0, 0.1], gamma=0.1, alpha=0.01, n_tests=3000)
    assert table["n_effects"].to_dict() == {r: bound(r, gamma=0.1, alpha=0.01) for r in (0, 0.1)}
    assert (
        table["n_effects_simes"] == NSEController(0.1, 0.01, method="simes").fit(P).n_effects_
    ).all()


def test_it_gives_the_correlation_at_which_nothing_is_left():
    zero_from = nse_sensitivity(P)["zero_from"].iloc[0]
    assert bound(zero_from) == 0 < bound(zero_from - 0.001)
    with notes_of("filtered"):
        assert nse_sensitivity(P * 1e-9)["zero_from"].isna().all()


def test_the_sensitivity_of_a_filtered_list_is_warned_of():
    with notes_of("filtered"):
        nse_sensitivity(P[P <= 0.05])


def test_on_dask_only_simes_is_missing():
    lazy, held = nse_sensitivity(da.from_array(P, 700)), nse_sensitivity(P)
    assert lazy.pop("n_effects_simes").isna().all()
    pd.testing.assert_frame_equal(lazy, held.drop(columns="n_effects_simes"))


@pytest.mark.parametrize("correlations", [[], 0.1, [-0.1], [np.nan]])
def test_bad_correlations_are_refused(correlations):
    with pytest.raises(ValueError, match="correlations"):
        nse_sensitivity(P, correlations)


def test_the_display_draws_the_bound_simes_and_the_zero():
    display = SensitivityDisplay.from_pvalues(P, correlation=0.123)
    assert dict(display.line_.get_xydata())[0.1] == bound(0.1)
    assert [text.get_text() for text in display.ax_.get_legend().get_texts()][1:] == [
        f"Simes: {NSEController(method='simes').fit(P).n_effects_}",
        f"correlation 0.123: at least {bound(0.123)}",
        f"nothing left from {display.table['zero_from'].iloc[0]}",
    ]
