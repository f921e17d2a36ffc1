import numpy as np
import pandas as pd
import pytest
from scipy import stats
from sklearn.feature_selection import f_classif

from skmultitest import NSEController, PostHocController, diagnose
from skmultitest.datasets import make_pvalues
from skmultitest.io import read_pvalues
from tests.diagnose.listing import findings, inflated, linked, spearman, two_sided

P = make_pvalues(3000, 0.8, 1.5, random_state=0)[0]


@pytest.mark.parametrize("m", [100, 1000, 20_000])
@pytest.mark.parametrize(("pi0", "mu"), [(1, 0), (0.9, 1), (0.5, 2), (0.3, 20)])
def test_clean_data_gives_no_finding(m, pi0, mu):
    rng = np.random.default_rng(0)
    for _ in range(20):
        assert (
            findings(
                make_pvalues(m, pi0, mu, random_state=rng)[0], null_pvalues=rng.random((20, m))
            )
            == {}
        )


@pytest.mark.parametrize(
    ("p", "name", "advice"),
    [
        (P[:40], "few_tests", "method='exact'"),
        (P[P < 0.05], "filtered", "n_tests"),
        (P[P < 0.9], "filtered", "n_tests"),
        (np.floor(P * 100) / 100, "ties", "unrounded"),
        (np.append(P, 1 - P[:400] / 20), "pile_up", "method='exact'"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_each_fault_is_found_alone_with_advice(p, name, advice):
    found = findings([*p, np.nan])
    assert list(found) == [name]
    assert advice in found[name]


@pytest.mark.parametrize("n", [40, 2000])
def test_discrete_tests_that_are_valid_are_sent_to_the_exact_rule(n):
    heads = np.random.default_rng(0).binomial(n, 0.5, 5000)
    sign_tests = np.minimum(2 * stats.binom.cdf(np.minimum(heads, n - heads), n, 0.5), 1)
    assert "method='exact'" in findings(sign_tests)["ties"]


@pytest.mark.filterwarnings("ignore::RuntimeWarning", "ignore:Features:UserWarning")
@pytest.mark.parametrize(("n_samples", "n_cases", "spread"), [(2000, 260, 0), (400, 20, 1.5)])
def test_rare_features_are_sent_to_permutations_and_not_to_the_exact_rule(
    n_samples, n_cases, spread
):
    rng = np.random.default_rng(0)
    X = rng.poisson(rng.lognormal(0, spread, 3000) / n_samples, (n_samples, 3000))
    found = findings(f_classif(X, np.arange(n_samples) < n_cases)[1])
    assert "method='permutation'" in found["ties"]
    assert "audit" in found["ties"]
    assert "exact" not in " ".join(found.values())


def test_tests_against_a_threshold_are_sent_to_a_method_that_finds_their_effects():
    z = np.abs(np.random.default_rng(0).normal(size=5000) + 8 * (np.arange(5000) < 50))
    p = stats.norm.sf(z - 2) + stats.norm.sf(z + 2)
    advice = findings(p)["pile_up"]
    assert "exact" not in advice
    assert NSEController(method="exact").fit(p).n_effects_ == 0
    assert "PostHocController" in advice
    assert PostHocController().fit(p).n_effects_ > 40
    assert "smaller gamma" in advice
    assert NSEController(gamma=0.001).fit(p).n_effects_ > 30


def test_hedenfalk_is_clean_until_its_permutations_show_dependence(
    hedenfalk, hedenfalk_permutations
):
    assert findings(hedenfalk) == {}
    [message] = findings(hedenfalk, null_pvalues=iter(hedenfalk_permutations)).values()
    assert "deviation 88.7" in message
    assert "implies 12.3" in message
    assert "method='permutation'" in message


def test_correlated_permutations_are_found():
    nulls = [make_pvalues(3000, 1, 0, rho=0.5, block_size=50, random_state=b)[0] for b in range(50)]
    assert list(findings(P, null_pvalues=nulls)) == ["dependence"]
    with pytest.raises(ValueError, match="at least 2 rows"):
        diagnose(P, null_pvalues=nulls[:1])


def test_fine_rounding_is_found_once_there_are_enough_tests_for_it_to_matter():
    p = np.random.default_rng(0).random(10**6).round(3)
    assert findings(p[:1000]) == {}
    assert "unrounded" in findings(p)["ties"]


@pytest.mark.parametrize("m", [100, 400, 10_000])
@pytest.mark.parametrize(("pi0", "shift"), [(1, 0), (0.99, 5), (0.9, 3), (0.5, 2), (0.3, 50)])
def test_no_order_of_clean_rows_gives_a_finding(m, pi0, shift):
    rng = np.random.default_rng(0)
    for _ in range(3):
        is_effect = np.arange(m) >= pi0 * m
        z = rng.normal(size=m) + shift * is_effect
        p, group = two_sided(z), rng.integers(m // 25, size=m)
        fold_change = z * rng.lognormal(0, 0.4, m)
        for keys in ([~is_effect], [p], [-p], [z], [fold_change], [p, group], [z, group]):
            assert findings(p[np.lexsort(keys)]) == {}


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("airway_pvalue_basemean.csv.gz", ["ties"]),
        ("bottomly_pydeseq2.csv.gz", ["pile_up"]),
        ("edger_proteomics.txt", []),
        ("gse14308_th1_vs_naive_limma.csv.gz", []),
        ("plink2.glm.linear", []),
        ("ref_limma_golub.csv.gz", []),
        ("regenie_firth.regenie", []),
    ],
)
@pytest.mark.filterwarnings("ignore::skmultitest.MultipleTestingWarning")
def test_real_tables_show_only_what_genes_with_few_reads_cause(data_file, name, expected):
    p = read_pvalues(data_file(name))
    assert list(findings(p)) == list(findings(np.sort(p))) == expected


def test_dependent_neighbours_are_found_until_the_rows_are_shuffled():
    rng = np.random.default_rng(0)
    blocks = make_pvalues(10_000, 0.9, 1.5, rho=0.8, block_size=50, random_state=rng)[0]
    for p in (linked(1000, 0.9, rng), blocks, np.repeat(rng.random(601), 5)):
        assert "method='correlated'" in findings(p)["neighbours"]
        assert "neighbours" not in findings(rng.permutation(p))


def test_a_short_list_shows_linkage_by_a_plateau_but_not_by_a_run_of_effects():
    before, after = [0.7, 0.4], [0.9, 0.5, 0.2, 0.8]
    plateau = [0.021, 0.018, 0.023, 0.019, 0.024, 0.02, 0.022]
    found = findings([*before, *plateau, *after])
    assert "7 in a row lie between 0.018 and 0.024" in found["neighbours"]
    assert "exact" not in found["few_tests"]
    for run in ([0.02, 0.003, 0.01, 0.04, 0.001, 0.006, 0.03], [2 / 70] * 7, sorted(plateau)):
        assert "neighbours" not in findings([*before, *run, *after])


def test_snps_in_linkage_are_found_whatever_the_phenotype(data_file):
    table = pd.read_csv(data_file("snps.csv.gz"))
    genotypes = ((table - table.mean()) / table.std()).fillna(0).to_numpy()
    phenotypes = np.random.default_rng(0).normal(size=(20, len(table)))
    for z in stats.zscore(phenotypes, axis=1) @ genotypes / np.sqrt(len(table)):
        assert "neighbours" in findings(two_sided(z))


def test_real_genes_in_order_of_fold_change_or_abundance_are_no_neighbours(data_file):
    for name in ("airway_pvalue_basemean.csv.gz", "bottomly_pydeseq2.csv.gz"):
        table = pd.read_csv(data_file(name))
        for column in table:
            assert "neighbours" not in findings(table.sort_values(column)["pvalue"])


def test_discrete_snps_in_linkage_are_not_sent_to_the_exact_rule(data_file):
    carries = pd.read_csv(data_file("snps.csv.gz"), nrows=60).to_numpy() > 0
    rng = np.random.default_rng(0)
    for _ in range(5):
        cases = rng.permutation(60) < 30
        n_carriers = carries.sum(axis=0)
        z = (carries[cases].sum(axis=0) - n_carriers / 2) / np.sqrt(
            np.maximum(n_carriers * (60 - n_carriers), 1) / (4 * 59)
        )
        found = findings(two_sided(z))
        assert "ties" in found
        assert "exact" not in " ".join(found.values())


@pytest.mark.parametrize(("m", "inflation"), [(10**6, 1.02), (50_000, 1.08)])
@pytest.mark.slow
def test_the_inflation_reported_is_the_least_at_which_the_bound_is_0(m, inflation):
    p = inflated(m, inflation, np.random.default_rng(0))
    message = findings(p, gamma=0.1, alpha=0.01)["inflation"]
    reported = float(message.split("inflated by ")[1].split(",")[0])
    statistics = stats.norm.isf(p / 2)
    before, last, vanished = (
        NSEController(0.1, 0.01).fit(two_sided(statistics / np.sqrt(factor))).n_effects_
        for factor in (1, reported - 0.001, reported)
    )
    assert f"bound of {before:,} " in message
    assert last > vanished == 0


def test_inflation_is_found_in_a_partial_list_and_beside_a_few_real_hits():
    p = inflated(100_000, 1.05, np.random.default_rng(0))
    p[:20] = 1e-12
    assert list(findings(p)) == list(findings(p[p <= 0.05], n_tests=len(p))) == ["inflation"]


def test_strong_effects_are_not_put_down_to_inflation_however_few():
    assert findings(make_pvalues(100_000, 0.995, 3, random_state=0)[0]) == {}


@pytest.mark.parametrize("n_variables", [4, 20, 150])
def test_a_symmetric_matrix_is_found_whatever_its_diagonal(n_variables):
    matrix = spearman(n_variables, np.random.default_rng(0))
    for diagonal in (0, 1, np.nan):
        np.fill_diagonal(matrix, diagonal)
        assert "pairs=True" in findings(matrix.ravel())["symmetric"]


def test_pairs_are_found_in_any_order_and_not_once_each_counts_once():
    rng = np.random.default_rng(0)
    matrix = spearman(20, rng)
    for p in (np.sort(matrix, axis=None), rng.permutation(matrix[~np.eye(20, dtype=bool)])):
        assert list(findings(p)) == ["symmetric"]
    assert findings(matrix[np.triu_indices(20, 1)]) == {}


@pytest.mark.parametrize(
    ("blank", "where"),
    [
        (np.tri(20, k=-1), "only zeros in the lower triangle. These 190"),
        (np.tri(20).T, "the upper triangle and the diagonal. These 210"),
        (np.eye(20), "only zeros in the diagonal. These 20"),
    ],
    ids=["lower", "upper", "diagonal"],
)
def test_placeholder_zeros_are_told_from_underflow_by_their_places(blank, where):
    rng = np.random.default_rng(0)
    p = np.where(blank, 0, rng.random((20, 20))).ravel()
    p[[5, 100]] = 0  # underflow in either triangle
    assert where in findings(p)["zeros"]
    assert "pairs=True" in findings(p)["zeros"]
    assert findings(rng.permutation(p)) == findings(np.sort(p)) == {}


@pytest.mark.parametrize(
    "p",
    [
        [*np.geomspace(1e-7, 0.05, 17), 0.07, 0.1, 0.25],
        [*np.geomspace(1e-5, 0.04, 11), 0.2],
        [*np.geomspace(1e-30, 1e-8, 200), 0.25],
        [*P[P < 0.05], 0.25],
        [*P[P < 0.05], 0.4, 0.7, 0.99],
        [*P[P < 0.0137], 0.8],
    ],
    ids=lambda p: f"{len(p)} up to {max(p)}",
)
def test_stragglers_do_not_hide_a_filter(p):
    assert "n_tests" in findings(p)["filtered"]
    assert "filtered" not in findings(p, n_tests=3000)


@pytest.mark.filterwarnings("ignore:The list stops")
def test_a_list_that_stops_below_gamma_names_a_method_that_still_finds_effects():
    top = P[P < 0.001]
    [(name, message)] = findings(top, n_tests=10_000).items()
    assert name == "below_gamma"
    assert "method='simes'" in message
    assert NSEController().fit(top, n_tests=10_000).n_effects_ == 0
    assert NSEController(method="simes").fit(top, n_tests=10_000).n_effects_ > len(top) / 2


@pytest.mark.parametrize("gamma", [0.001, 0.05])
def test_a_list_that_is_cut_at_gamma_or_above_is_clean(gamma):
    for cut in (gamma, 0.1, 1):
        assert findings(np.extract(cut >= P, P), n_tests=len(P), gamma=gamma) == {}


@pytest.mark.parametrize(
    ("params", "cause"),
    [({"gamma": 5}, "gamma must"), ({"alpha": 0}, "alpha must"), ({"n_tests": 9}, "is below")],
)
def test_bad_parameters_are_refused(params, cause):
    with pytest.raises(ValueError, match=cause):
        diagnose(P, **params)


def test_a_single_pvalue_is_diagnosed():
    assert list(findings([0.9])) == ["few_tests"]
    assert list(findings([1e-9, np.nan], n_tests=5000)) == ["below_gamma"]
