import datetime

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from skmultitest import MultipleTestingWarning, SelectSignificant, reject
from skmultitest._resampling.schemes import WithinGroups
from skmultitest.scores import _setup, mixed
from tests.selection.loops import permuted_pvalues

RNG = np.random.default_rng(0)
Y = np.arange(300) % 3
TABLE = pd.DataFrame(
    {
        "number": np.where(RNG.random(300) < 0.1, np.nan, RNG.normal(Y)),
        "count": RNG.poisson(5, 300),
        "flag": RNG.random(300) < 0.3 + 0.2 * Y,
        "coded": pd.Categorical(np.where(Y == 1, 2, RNG.choice([1, 3], 300))),
        "text": RNG.choice(np.array(["u", "v", "w", None]), 300),
    }
)


def by_scipy(name, y):
    x, y = TABLE[name].dropna(), y[TABLE[name].notna()]
    if name in ("number", "count"):
        return stats.pearsonr(x, y) if y.dtype == float else stats.f_oneway(*split(x, y))
    if y.dtype == float:
        return stats.f_oneway(*split(y, x))
    return stats.chi2_contingency(pd.crosstab(x, y), correction=False)


def split(values, levels):
    return [np.asarray(values)[np.asarray(levels) == level] for level in pd.unique(levels)]


def in_polars():
    columns = {
        name: column.astype(object).where(column.notna(), None) for name, column in TABLE.items()
    }
    table = pl.DataFrame({name: column.tolist() for name, column in columns.items()})
    return table.with_columns(pl.col("coded").cast(pl.String).cast(pl.Categorical))


@pytest.mark.parametrize("y", [Y, RNG.normal(Y)], ids=["classes", "numbers"])
@pytest.mark.parametrize("make", [TABLE.copy, TABLE.convert_dtypes, in_polars])
def test_each_type_gets_scipys_test(make, y):
    score, p = mixed(make(), y)
    assert_allclose(p, [by_scipy(name, y).pvalue for name in TABLE], rtol=1e-8)
    assert_allclose(score, -np.log10(p))


def test_a_thin_table_gets_fishers_exact_test():
    y = np.arange(200) < 25
    X = pd.DataFrame({n: np.isin(np.arange(200), [*range(n), 100, 101]) for n in (0, 1, 3, 9)})
    expected = [stats.fisher_exact(pd.crosstab(X[n], y)).pvalue for n in X]
    assert_allclose(mixed(X, y)[1], expected)
    assert_allclose(mixed(X * 1.0, y)[1], expected)


def padded(values, n=120):
    return np.r_[values, np.zeros(n - len(values))]


LOPSIDED = {
    "one true": padded([1]) > 0,
    "six true": padded([1] * 6) > 0,
    "two values": padded([1, 9]),
    "mostly 0": padded([0.5, 1.5, 2, 4, 7, 20]),
    "symmetric": padded([-2.5, -2, -1.5, 1.5, 2, 2.5]),
    "counts": padded([1, 1, 1, 2, 2, 5]),
    "skewed": np.exp(np.linspace(0, 3, 120) ** 2),
}


@pytest.mark.parametrize(
    ("x", "y"),
    [
        ("one true", "mostly 0"),
        ("one true", "symmetric"),
        ("six true", "mostly 0"),
        ("six true", "symmetric"),
        ("two values", "mostly 0"),
        ("two values", "skewed"),
        ("symmetric", "symmetric"),
        ("mostly 0", "counts"),
        ("skewed", "mostly 0"),
        ("skewed", "one true"),
    ],
)
def test_pvalues_are_valid_where_both_sides_are_lopsided(x, y):
    scheme, n_draws = WithinGroups(np.zeros(120, int)), 400
    test = _setup.mixed(pd.DataFrame({x: LOPSIDED[x]}), LOPSIDED[y]).under(scheme)
    p = permuted_pvalues(test, next(scheme.draws(0, n_draws, n_draws)))
    assert not np.isnan(p).any()
    for level in (0.0001, 0.001, 0.01):
        assert np.sum(p <= level) <= stats.binom.isf(0.001, n_draws, level)


@pytest.mark.parametrize("rare", [[True], [True] * 6, [1.0, 2.0, 9.0]])
def test_a_rare_level_or_value_against_a_y_that_is_mostly_0_gets_fishers_test(rare):
    x, y = padded(rare).astype(type(rare[0])), LOPSIDED["mostly 0"]
    expected = stats.fisher_exact(pd.crosstab(x != 0, y != 0)).pvalue
    assert_allclose(mixed(pd.DataFrame({"x": x}), y)[1], expected)


def test_where_ranks_are_enough_they_are_tested():
    rng = np.random.default_rng(0)
    skewed, other = np.exp(2 * rng.normal(size=(2, 120)))
    flag = np.arange(120) < 6
    by_kruskal = stats.kruskal(skewed[flag], skewed[~flag]).pvalue
    by_pearson = stats.pearsonr(stats.rankdata(other), skewed).pvalue
    table = pd.DataFrame({"flag": flag, "amount": other})
    assert_allclose(mixed(table, skewed)[1], [by_kruskal, by_pearson])


@pytest.mark.parametrize(
    "after",
    [
        lambda days: datetime.date(2020, 1, 1) + datetime.timedelta(days),
        lambda days: datetime.date(9000, 1, 1) + datetime.timedelta(days),
        lambda days: datetime.datetime(2020, 1, 1) + datetime.timedelta(days),
        lambda days: datetime.time(*divmod(days, 60)),
        lambda days: pd.Period("2020-01", "M") + days,
        datetime.timedelta,
    ],
    ids=["dates", "far dates", "datetimes", "times of day", "periods", "durations"],
)
@pytest.mark.parametrize("n_days", [30, 1000], ids=["recurring", "mostly distinct"])
def test_times_of_every_type_are_amounts(after, n_days):
    days = np.random.default_rng(0).integers(n_days, size=300) + Y * n_days // 10
    X = pd.DataFrame({"when": [None, *map(after, days[1:].tolist())]})
    assert_allclose(mixed(X, Y)[1], stats.f_oneway(*split(days[1:], Y[1:])).pvalue)


def test_identifiers_and_constants_are_no_tests():
    X = TABLE.assign(name=[f"id{i}" for i in range(300)], row=np.arange(300), same="a", empty=None)
    with pytest.warns(MultipleTestingWarning, match="identifiers.*'name', 'row'"):
        p = mixed(X, np.sort(Y))[1]
    assert_array_equal(np.isnan(p), [False] * 5 + [True] * 4)


@pytest.mark.filterwarnings("ignore::skmultitest.MultipleTestingWarning")
@pytest.mark.parametrize("y", [np.arange(400) < 40, np.exp(2 * RNG.normal(size=400))])
@pytest.mark.slow
def test_bh_holds_its_level_with_rare_levels_and_gaps(y):
    rng, n_trials = np.random.default_rng(1), 100
    columns = [np.minimum(rng.zipf(a, 400), 50).astype(str) for a in np.linspace(1.5, 6, 20)]
    X = pd.DataFrame(dict(enumerate([*columns, *(rng.random((10, 400)) < 0.01)])))
    X = X.astype(object).mask(rng.random(X.shape) < 0.1)
    wrong = np.mean([reject(mixed(X, rng.permutation(y))[1], "bh").any() for _ in range(n_trials)])
    assert wrong < 0.05 + 3 * np.sqrt(0.05 * 0.95 / n_trials)


@pytest.mark.parametrize("make", [TABLE.copy, in_polars])
def test_the_selector_keeps_each_columns_type(make):
    X = make()
    kept = SelectSignificant("bh", mixed).fit_transform(X, Y)
    assert type(kept) is type(X)
    assert kept.equals(X[["number", "flag", "coded"]])


def test_its_permutations_are_those_of_a_loop():
    def adjusted(score_func, X):
        selector = SelectSignificant(
            "westfall-young", score_func, n_permutations=39, random_state=0
        )
        return selector.fit(X, Y).to_frame()["adjusted"]

    stand_in = np.random.default_rng(0).normal(size=TABLE.shape)
    assert_array_equal(adjusted(mixed, TABLE), adjusted(lambda X, y: mixed(TABLE, y), stand_in))
