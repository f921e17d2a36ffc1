"""LogCPM gives edgeR's numbers, and is safe in a pipeline."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse, stats
from sklearn.utils.estimator_checks import check_estimator

from skmultitest import LogCPM, MultipleTestingWarning
from skmultitest._counts import _within_trim

STORED = Path(__file__).parent / "data" / "edger"
CASES = {
    **dict.fromkeys(["small", "large_classes", "one_class", "numbers", "fractions"], 10),
    "mostly_zeros": 10,
    "many_ties": 1,
}


def stored(name):
    table = pd.read_csv(STORED / f"{name}.csv")
    return table.iloc[:, 2:], table["y"], table["factor"]


@pytest.mark.parametrize("name", CASES)
def test_equals_edger_for_dense_and_sparse_counts(name):
    X, y, factors = stored(name)
    expected = pd.read_csv(STORED / f"{name}_edger.csv")
    for form in (pd.DataFrame, np.asarray, sparse.csr_array, sparse.csc_matrix, sparse.coo_array):
        fitted = LogCPM(CASES[name]).fit(form(X), None if name == "one_class" else y)
        assert list(X.columns[fitted.get_support()]) == list(expected.columns)
        assert_allclose(fitted.norm_factors_, factors, rtol=1e-9)
        assert_allclose(fitted.transform(form(X))[:3], expected, rtol=1e-9)


def test_equals_edger_on_pasilla(data_file):
    X = pd.read_csv(data_file("pasilla_counts.csv.gz"), index_col=0).T
    y = pd.read_csv(data_file("pasilla_samples.csv"))["condition"]
    expected = pd.read_csv(data_file("ref_limma_pasilla.csv.gz"), index_col=0)["AveExpr"]
    means = LogCPM().set_output(transform="pandas").fit_transform(X, y).mean()
    assert list(means.index) == list(expected.index)
    assert_allclose(means, expected, rtol=1e-6)


def test_a_gene_needs_a_total_of_15():
    # edgeR 3.40: filterByExpr(t(X), group=c(1, 1, 2, 2), min.count=1) is TRUE, FALSE, TRUE.
    X = [[900, 4, 4], [900, 4, 4], [900, 3, 4], [900, 3, 3]]
    assert LogCPM(min_count=1).fit(X, [1, 1, 2, 2]).get_support().tolist() == [True, False, True]


def test_a_min_count_of_1_still_asks_for_enough_samples():
    # edgeR 3.40: filterByExpr(t(X), group=c(1, 1, 2, 2), min.count=1) is TRUE, FALSE.
    X = [[900, 40], [900, 0], [900, 0], [900, 0]]
    assert LogCPM(min_count=1).fit(X, [1, 1, 2, 2]).get_support().tolist() == [True, False]
    assert LogCPM(min_count=0).fit(X, [1, 1, 2, 2]).get_support().all()


def test_the_trim_of_tmm_goes_by_mean_ranks():
    rng = np.random.default_rng(0)
    for _ in range(200):
        values = rng.integers(6, size=rng.integers(4, 15))
        ranks, n_cut = stats.rankdata(values), int(0.3 * len(values))
        expected = (ranks >= n_cut + 1) & (ranks <= len(values) - n_cut)
        assert_array_equal(_within_trim(values, 0.3), expected)


def test_a_sample_is_transformed_alike_alone_or_among_others():
    X, y, _ = stored("large_classes")
    fitted = LogCPM().fit(X[::2], y[::2])
    alone = np.vstack([fitted.transform(X[row : row + 1]) for row in range(len(X))])
    assert_array_equal(alone, fitted.transform(X))
    assert_array_equal(alone[::2], LogCPM().fit_transform(X[::2], y[::2]))


def test_a_shuffle_of_the_classes_changes_nothing():
    X, y, _ = stored("small")
    shuffled = np.random.default_rng(0).permutation(y)
    assert_array_equal(LogCPM().fit_transform(X, y), LogCPM().fit_transform(X, shuffled))


def test_stored_zeros_and_repeated_entries_of_a_sparse_matrix_are_read_and_left_alone():
    X, y, _ = stored("mostly_zeros")
    (n, m), halves = X.shape, np.repeat(X.to_numpy() / 2, 2)
    columns = np.tile(np.repeat(np.arange(m), 2), n)
    untidy = sparse.csr_array((halves, columns, 2 * m * np.arange(n + 1)))
    assert_allclose(LogCPM().fit_transform(untidy, y), LogCPM().fit_transform(X, y), rtol=1e-12)
    assert untidy.nnz == 2 * n * m


def test_narrow_integers_do_not_overflow():
    X = np.random.default_rng(0).integers(100, 256, (6, 50))
    assert_array_equal(LogCPM().fit_transform(X.astype(np.uint8)), LogCPM().fit_transform(X))


def test_names_are_kept():
    X, y, _ = stored("small")
    X.index = [f"s{row}" for row in X.index]
    kept = list(pd.read_csv(STORED / "small_edger.csv").columns)
    frame = LogCPM().set_output(transform="pandas").fit_transform(X, y.to_numpy())
    assert (list(frame.index), list(frame.columns)) == (list(X.index), kept)
    polars = pytest.importorskip("polars")
    table = polars.DataFrame(X.to_dict("list"))
    assert LogCPM().set_output(transform="polars").fit_transform(table, y).columns == kept
    with pytest.raises(ValueError, match="same order"):
        LogCPM().fit(X, y.to_numpy()).transform(X.iloc[:, ::-1])


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_matrix])
def test_anndata_is_taken_with_its_names(form):
    anndata = pytest.importorskip("anndata")
    X, y, _ = stored("small")
    obs = pd.DataFrame(index=[f"s{row}" for row in X.index])
    data = anndata.AnnData(form(X), obs=obs, var=pd.DataFrame(index=X.columns))
    frame = LogCPM().set_output(transform="pandas").fit_transform(data, y.to_numpy())
    expected = pd.read_csv(STORED / "small_edger.csv").set_axis(obs.index[:3])
    pd.testing.assert_frame_equal(frame[:3], expected, rtol=1e-9)


@pytest.mark.parametrize(
    ("cells", "value", "message"),
    [
        ((2, 4), -1, "Negative values .* sample 'c' has -1 for gene 'g5'"),
        ((2, 4), np.nan, "NaN or infinite: sample 'c' has nan for gene 'g5'"),
        ((2, 4), np.inf, "NaN or infinite: sample 'c' has inf"),
        (2, 0, "Sample 'c' has no counts"),
        ([1, 2], 0, "Samples 'b', 'c' have no counts"),
    ],
)
def test_what_is_not_counts_is_refused_by_name(cells, value, message):
    X = stored("small")[0].astype(float).set_axis(list("abcdefg"))
    fitted = LogCPM().fit(X)
    before = fitted.transform(X)
    wrong = X.copy()
    wrong.iloc[cells] = value
    for method in (fitted.fit, fitted.transform):
        with pytest.raises(ValueError, match=message):
            method(wrong)
    assert_array_equal(fitted.transform(X), before)


def test_a_sample_with_counts_only_in_genes_that_are_dropped_is_refused():
    with pytest.raises(ValueError, match=r"Sample 2 \(from 0\) has no counts in the genes that"):
        LogCPM().fit([[50, 60, 0], [70, 40, 0], [0, 0, 5], [50, 50, 0]], list("aabb"))


def test_warns_if_no_gene_is_kept():
    with pytest.warns(MultipleTestingWarning, match="none is kept.*lower min_count"):
        assert LogCPM().fit_transform([[1, 2], [2, 1]]).shape == (2, 0)


@pytest.mark.parametrize("min_count", [-1, np.nan, "10"])
def test_min_count_is_checked(min_count):
    with pytest.raises(ValueError, match="min_count must be"):
        LogCPM(min_count).fit(stored("small")[0])


@pytest.mark.filterwarnings("ignore")
def test_passes_the_checks_of_scikit_learn():
    """Some checks have a sample that is all zeros, which is refused on purpose."""
    results = check_estimator(LogCPM(min_count=0), on_fail=None, on_skip=None)
    failures = [r["exception"] for r in results if r["status"] == "failed"]
    assert [e for e in failures if "no counts" not in f"{e} {e.__cause__}"] == []
    assert sum(r["status"] == "passed" for r in results) >= 35
