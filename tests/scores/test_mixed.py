import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from skmultitest import MultipleTestingWarning, SelectSignificant, reject
from skmultitest.scores import mixed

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


@pytest.mark.filterwarnings("error")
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


def test_identifiers_and_constants_are_no_tests():
    X = TABLE.assign(name=[f"id{i}" for i in range(300)], row=np.arange(300), same="a", empty=None)
    with pytest.warns(MultipleTestingWarning, match="identifiers.*'name', 'row'"):
        p = mixed(X, np.sort(Y))[1]
    assert_array_equal(np.isnan(p), [False] * 5 + [True] * 4)


@pytest.mark.filterwarnings("ignore::skmultitest.MultipleTestingWarning")
@pytest.mark.parametrize("y", [np.arange(400) < 40, np.exp(2 * RNG.normal(size=400))])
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
