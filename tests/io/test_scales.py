"""Columns on other scales than p, and p-values that no float holds."""

import math

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats

from skmultitest import MultipleTestingWarning, NSEController
from skmultitest.io import read_pvalues
from skmultitest.io._columns.scales import T, pvalues_or_logs
from skmultitest.io._families.model import Request
from skmultitest.io._families.reading import open_families

pytestmark = pytest.mark.filterwarnings("error")

P = np.array([2e-9, 0.0312, 0.61, 0.0047, 0.972, 0.283])
SIGNS = np.resize([1, -1], len(P))
FAR = np.random.default_rng(0).permutation(np.arange(400, 900, 10))


@pytest.fixture
def read(tmp_path):
    def read(columns, *column, **options):
        pd.DataFrame(columns).to_csv(tmp_path / "table.csv", index=False)
        return read_pvalues(tmp_path / "table.csv", *column, **options).to_numpy()

    return read


@pytest.mark.parametrize(
    ("name", "values", "options"),
    [
        ("LOG10P", P, {"scale": "p"}),
        ("score", -np.log10(P), {"scale": "neglog10"}),
        ("p", np.log10(P), {"scale": "log10"}),
        ("log p", np.log(P), {"scale": "ln"}),
        ("Z-score", SIGNS * stats.norm.isf(P / 2), {"scale": "z"}),
        ("t value", SIGNS * stats.t.isf(P / 2, 4.5), {"scale": "t", "df": 4.5}),
        ("t", stats.t.isf(P / 2, range(3, 9)), {"scale": "t", "df": "n"}),
    ],
)
def test_scale_says_what_the_column_holds(read, name, values, options):
    assert_allclose(read({"n": range(3, 9), name: values}, name, **options), P, rtol=1e-6)
    if name != "score":
        assert_allclose(read({"n": range(3, 9), name: values}, **options), P, rtol=1e-6)


def test_scale_is_not_applied_to_plain_pvalues_unasked(read):
    for scale in ("z", "neglog10"):
        with pytest.raises(ValueError, match="No column is clearly named"):
            read({"beta": P * 3, "pvalue": P}, scale=scale)
        with pytest.warns(MultipleTestingWarning, match="looks like p-values"):
            read({"pvalue": P[:4]}, "pvalue", scale=scale)


@pytest.mark.parametrize(
    "options",
    [{"scale": "chi2"}, {"scale": "t"}, {"df": 3}, {"scale": "t", "df": 0}, {"member": 1}],
)
def test_bad_option_is_refused(read, options):
    with pytest.raises(ValueError, match=list(options)[-1]):
        read({"t": P}, **options)


@pytest.mark.parametrize("df", [0, "x", math.nan])
def test_bad_degrees_of_freedom_are_refused(read, df):
    with pytest.raises(ValueError, match=r"degrees of freedom|is missing"):
        read({"t": [2.5, 1.5], "df": [5, df]}, scale="t", df="df")


@pytest.mark.parametrize(
    ("name", "values", "named", "unnamed"),
    [
        ("tstat", [4.2, 0.5], "--scale t", "log10"),
        ("score", [-4.2, 0.5], "--scale z", "log10"),
        ("CHISQ", [4.2, 0.5], "chi-square", "--scale"),
        ("log2FoldChange", [-4.2, 0.5], "size of an effect", "--scale"),
        ("pvalue", [4.2, 2.5], "--scale neglog10", "--scale z"),
        ("pvalue", [1.2] + [0.5] * 20, "Correct it", "--scale"),
    ],
)
def test_advice_names_only_scales_that_could_be_right(read, name, values, named, unnamed):
    with pytest.raises(ValueError, match=named) as error:
        read({name: values}, name)
    assert unnamed not in str(error.value)


@pytest.mark.parametrize(
    "names",
    [("pValueMantissa", "pValueExponent"), ("pval_mantissa", "pval_exp"), ("mantissa", "exponent")],
)
def test_mantissa_and_exponent_are_one_number(read, names):
    columns = dict(zip(names, ([5, 1.5, 9.9], [-2, -30, -1]), strict=True))
    for column in (None, *names):
        assert read(columns, column).tolist() == pytest.approx([0.05, 1.5e-30, 0.99], rel=1e-15)
    assert read(columns)[0] == 0.05
    with pytest.raises(ValueError, match="exponents"):
        read({names[0]: [5, 1.5], "n": [1, 2]})


@pytest.mark.parametrize(
    ("columns", "options"),
    [
        ({"LOG10P": FAR}, {}),
        ({"log p": -FAR * 3}, {"scale": "ln"}),
        ({"z": FAR * np.resize([1, -1], 50)}, {"scale": "z"}),
        ({"t": FAR}, {"scale": "t", "df": 5000}),
        ({"p": [f"1.5e-{power}" for power in FAR]}, {}),
        ({"p": [f"2×10^-{power}" for power in FAR]}, {}),
        ({"p_mantissa": 2.5, "p_exponent": -FAR}, {}),
        ({"P": 0.0, "LOG10P": FAR}, {}),
    ],
    ids=["LOG10P", "ln", "z", "t", "text", "typeset", "mantissa", "zeros beside logarithms"],
)
def test_pvalues_beyond_a_float_keep_their_order(read, columns, options):
    with pytest.warns(MultipleTestingWarning, match="too small for a float"):
        p = read(columns, **options)
    assert list(stats.rankdata(p)) == list(stats.rankdata(-FAR))
    assert 0 < p.min() < p.max() < 1e-308
    fitted = NSEController(pi0_estimator="constant").fit(p)
    assert fitted.n_rejected_ == fitted.n_effects_ > 40


def test_stand_ins_keep_ties_and_zeros_and_move_no_other_value(read):
    cells = ["0", "1e-900", "1e-400", "1e-400", "5e-324", "1e-310", "1e-300", "0.99"]
    with pytest.warns(MultipleTestingWarning, match="3 p-value.*down to 1e-900"):
        p = read({"p": cells})
    assert list(p[:5] / 5e-324) == [0, 1, 2, 2, 3]
    assert_allclose(p[5:], [1e-310, 1e-300, 0.99], rtol=1e-12)


def test_order_holds_across_partitions_on_dask(tmp_path):
    for part, values in enumerate(np.split(FAR, 2)):
        pd.DataFrame({"P": 0.0, "LOG10P": values}).to_parquet(tmp_path / f"{part}.parquet")
    with open_families(Request([tmp_path], lazy=True)) as study:
        p = study.families[0].pvalues.compute(scheduler="synchronous")
    assert list(stats.rankdata(p)) == list(stats.rankdata(-FAR))


@pytest.mark.parametrize(("t", "df"), [(60, 5000), (45, 1e6), (1e4, 200)])
def test_far_tail_of_t_is_the_integral_of_its_density(t, df):
    at = stats.t.logpdf(t, df)
    area, _ = integrate.quad(lambda x: np.exp(stats.t.logpdf(x, df) - at), t, 1.5 * t)
    expected = (at + math.log(2 * area)) / math.log(10)
    assert pvalues_or_logs(T, np.array([t]), df)[0] == pytest.approx(expected, abs=1e-3)


@pytest.mark.parametrize(
    ("coarse", "name", "precise"),
    [
        (P.round(3), "p_exact", P),
        (["<0.001", "0.03", "0.61", "0.005", "0.97", "0.28"], "unrounded p-value", P),
        (P.round(2), "-log10(p)", -np.log10(P)),
        (10 ** np.ceil(np.log10(P)), "Log P-value", np.log(P)),
        (10 ** np.ceil(np.log10(P)), "Log P-value", np.log10(P)),
    ],
)
def test_precise_column_is_taken_before_a_coarse_one(read, coarse, name, precise):
    with pytest.warns(MultipleTestingWarning, match="precise column was taken"):
        assert_allclose(read({"P-value": coarse, name: precise}), P)
    with pytest.warns(MultipleTestingWarning, match="is rounded, which changes the results"):
        read({"P-value": coarse, name: precise}, "P-value")


def test_plain_column_is_taken_before_its_rounded_logarithm(read):
    assert_allclose(read({"P": P, "LOG10P": -np.log10(P).round(1)}), P)


def test_two_tests_with_close_pvalues_are_not_taken_for_one(read):
    with pytest.raises(ValueError, match="Several columns"):
        read({"p_wald": P, "p_lrt": P * 1.02})
