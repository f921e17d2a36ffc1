"""What every test of features does with awkward input."""

import tracemalloc
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse, stats
from sklearn.feature_selection import SelectKBest, f_regression

from skmultitest import MultipleTestingWarning, scores

every_test = pytest.mark.parametrize(
    "test", [getattr(scores, name) for name in scores.__all__ if name != "mixed"]
)
# For data whose columns are mostly one value, in float64, and so draw the warning of rare features.
quiet = pytest.mark.filterwarnings("ignore::skmultitest.MultipleTestingWarning")
Y = np.arange(24) % 2
X = np.random.default_rng(0).integers(-3, 9, (24, 30)).astype(float)


@every_test
@pytest.mark.parametrize("container", [sparse.csr_matrix, sparse.csc_array, sparse.coo_array])
@quiet
def test_sparse_input_gives_the_dense_answer(test, container):
    dense = X * (np.random.default_rng(1).random(X.shape) < np.linspace(0, 1, 30))
    dense[3, [9, 25]], dense[:, 4], dense[:, 5], dense[:, 6] = np.nan, 0.1, Y * 0.1, X[:, 6] + 1e9
    assert_allclose(test(container(dense), Y), test(dense, Y), rtol=1e-9, atol=1e-12)


@every_test
def test_stored_zeros_and_duplicates_count_as_their_sum_and_stay(test):
    data = np.array([1, 2, 0, -4, 5, -5, 7])
    columns, starts = np.array([0, 0, 0, 0, 0, 0, 0]), np.array([0, 2, 3, 4, 6, *[7] * 20])
    stored = sparse.csr_array((data.copy(), columns, starts), shape=(24, 1))
    assert_allclose(test(stored, Y), test(stored.toarray(), Y))
    assert_array_equal(stored.data, data)


@every_test
@pytest.mark.parametrize(
    "convert",
    [
        lambda X: X.astype("f4") + 1e6,
        lambda X: X.astype("i1") * 15,
        lambda X: (X + 3).astype("u8"),
        pytest.param(lambda X: X.astype("i8") + 2**62, marks=quiet),
        lambda X: X + 1e15,
        lambda X: X * 1e-100,
        lambda X: X.tolist(),
        lambda X: np.vectorize(Decimal)(X) / 10,
        lambda X: pl.DataFrame(X / 10).cast(pl.String),
        lambda X: pd.DataFrame(X).astype({0: "category", 1: "Int64"}),
    ],
)
def test_the_type_the_unit_and_the_origin_do_not_matter(test, convert):
    assert_allclose(test(convert(X), Y), test(X, Y), rtol=1e-7, atol=1e-12)


@every_test
def test_each_mark_of_a_missing_cell_is_read(test):
    holes = np.where(X == 3, np.nan, X)
    nullable = pd.DataFrame(holes).astype("Int64")
    for marked in (np.ma.masked_equal(X, 3), nullable, nullable.astype(object)):
        assert_allclose(test(marked, Y), test(holes, Y), atol=1e-12)


@every_test
def test_a_feature_with_too_few_samples_or_no_variance_is_not_a_test(test):
    holes = X.copy()
    holes[:, 0], holes[1:, 1], holes[Y == 0, 2], holes[:, 3] = np.nan, np.nan, np.nan, 0.1
    holes[:, 4] = [np.nan, *[0.1] * 23]
    holes[2:, 5] = np.nan
    untested = range(5 if test is scores.f_moderated else 6)
    for result in test(holes, Y):
        assert_array_equal(np.flatnonzero(np.isnan(result)), untested)


@pytest.mark.parametrize("container", [np.asarray, sparse.csr_array])
def test_huge_effects_cost_no_digits(container):
    batch = np.arange(24) < 10
    noise = X * batch[:, np.newaxis]
    with_batch = container(noise + 1e9 * batch[:, np.newaxis])
    assert_allclose(
        scores.f_linear(with_batch, Y, covariates=batch)[1],
        scores.f_linear(noise, Y, covariates=batch)[1],
        atol=1e-5,
    )
    for test, equal_var in ((scores.f_linear, True), (scores.f_welch, False)):
        t = stats.ttest_ind(noise[batch] + 1e8, noise[~batch], equal_var=equal_var).statistic
        F = test(container(noise + 1e8 * batch[:, np.newaxis]), batch)[0]
        assert_allclose(F, t**2, rtol=1e-6)


def test_a_feature_that_the_covariates_explain_is_not_a_test():
    assert np.isnan(scores.f_linear(0.3 * X[:, :1] + 7, Y, covariates=X[:, 0])).all()


@every_test
@pytest.mark.parametrize("container", [np.asarray, sparse.csr_array])
def test_x_is_read_in_blocks(test, container, monkeypatch):
    wide = np.random.default_rng(0).poisson(0.5, (200, 3000)).astype("f4")
    wide, y = container(wide), np.arange(200) % 2
    whole = test(wide, y)
    for name in ("_CACHED_VALUES", "_MOST_VALUES", "_LEAST_STORED"):
        monkeypatch.setattr(f"skmultitest._data.matrix.{name}", 2**12)
    tracemalloc.start()
    in_blocks = test(wide, y)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert_allclose(in_blocks, whole, rtol=1e-9, atol=1e-12)
    assert peak < 200 * 3000 * 4 / 2


@every_test
def test_select_k_best_takes_it(test):
    shifted = X + 20 * np.outer(Y, np.arange(30) < 3)
    assert SelectKBest(test, k=3).fit(shifted, Y).get_support(indices=True).tolist() == [0, 1, 2]


def test_y_is_classes_or_numbers_as_scikit_learn_says():
    y = np.arange(24) % 3
    assert_allclose(scores.f_linear(X, y + 0.5), f_regression(X, y), atol=1e-7)
    assert_allclose(scores.f_linear(X, y, y_type="numbers"), f_regression(X, y), atol=1e-7)
    as_text = scores.f_linear(X, np.array(list("abc"))[y])
    assert_allclose(scores.f_linear(X, y * 1.0), as_text)
    assert_allclose(scores.f_linear(X, y + 0.5, y_type="classes"), as_text)
    with pytest.warns(MultipleTestingWarning, match='y_type="numbers"'):
        scores.f_linear(X, np.arange(24) % 20)


def test_every_form_of_covariates_gives_one_answer():
    batch, age = np.arange(24) // 8, X[:, 0] ** 2
    text = np.array(list("uvw"))[batch]
    expected = scores.f_linear(X, Y, covariates=np.c_[batch == 1, batch == 2, age])
    for covariates in (
        pd.DataFrame({"batch": text, "age": age + 1e9}),
        pd.DataFrame({"batch": pd.Categorical(batch, range(5)), "age": age, "twice": 2 * age}),
        pl.DataFrame({"batch": pl.Series(text, dtype=pl.Categorical), "age": age}),
        [[str(label), years] for label, years in zip(batch, age, strict=True)],
        sparse.csr_array(np.c_[np.eye(3)[batch], age, np.full(24, 0.1)]),
    ):
        assert_allclose(scores.f_linear(X, Y, covariates=covariates), expected, atol=1e-9)


@pytest.mark.parametrize("test", [scores.f_linear, scores.f_moderated])
@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"covariates": pd.DataFrame({"age": X[:, 0], "site": Y})}, "with covariate 'site'"),
        ({"covariates": (np.arange(24) % 6).astype(str)}, "confounded with covariate 0"),
        ({"covariates": np.c_[X[:, 0], X[:, 0] + Y]}, "confounded with the combination"),
        ({"y": np.arange(24) % 3, "covariates": np.arange(24) % 3 == 2}, "confounded"),
        ({"covariates": X[:, :22]}, "no residual degrees of freedom"),
        ({"y": np.arange(24)}, 'no residual degrees of freedom.*y_type="numbers"'),
        ({"covariates": X[:5]}, "one row for each of the 24"),
        ({"covariates": "batch"}, "one row for each of the 24"),
        ({"covariates": [None] + ["a"] * 23}, "missing or infinite values in covariate 0"),
        ({"covariates": [np.inf] + [1] * 23}, "missing or infinite values in covariate 0"),
        ({"covariates": pd.date_range("2020", periods=24)}, "dates"),
        ({"y_type": "number"}, "y_type must be one of"),
        ({"y": list("ab") * 12, "y_type": "numbers"}, "y must be numbers"),
    ],
)
def test_a_bad_design_names_the_cause(test, arguments, message):
    with pytest.raises(ValueError, match=message):
        test(**{"X": X, "y": Y, **arguments})


@every_test
@pytest.mark.parametrize(
    ("X", "y", "message"),
    [
        (X.T, Y, "one value for each of the 30 samples"),
        (X, np.ones(24), "only one class"),
        (X, [None, *Y[1:]], "y has missing"),
        (np.where(X == 0, -np.inf, X), Y, "infinity"),
        (sparse.csr_array(np.where(X == 0, np.inf, 0)), Y, "infinity"),
        (pd.DataFrame(X).assign(name="a"), Y, "X must hold numbers"),
    ],
)
def test_bad_data_names_the_cause(test, X, y, message):
    with pytest.raises(ValueError, match=message):
        test(X, y)


def test_tests_of_classes_refuse_other_targets():
    with pytest.raises(ValueError, match="continuous y use f_linear"):
        scores.kruskal(X, np.linspace(0, 1, 24))
    with pytest.raises(ValueError, match="at least 2 samples in each class"):
        scores.f_welch(X, [2, *Y[1:]])


def test_welch_takes_a_feature_that_is_constant_in_each_class_beside_others():
    spread = X[:, :3] * (1 + 4 * Y[:, np.newaxis])
    expected = stats.ttest_ind(spread[Y == 0], spread[Y == 1], equal_var=False).pvalue
    assert_allclose(scores.f_welch(np.c_[Y, spread], Y)[1], [0, *expected])
