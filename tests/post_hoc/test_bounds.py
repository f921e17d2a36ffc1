"""The numbers of PostHocController, against outside sources."""

import gzip
import itertools
import warnings
from fractions import Fraction

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from skmultitest import (
    FWERController,
    NSEController,
    PostHocController,
    SelectSignificant,
)
from skmultitest._rules.envelope import envelope_for, most_nulls
from skmultitest.datasets import make_pvalues
from tests.catalog import each, fit, mixture, notes_of
from tests.strategies import families

METHODS = [PostHocController(method=name) for name in ("simes", "exact", "permutation")]


def all_subsets(m):
    return [s for size in range(m + 1) for s in itertools.combinations(range(m), size)]


def closed_testing(p, alpha):
    """A set has as many effects as it leaves out of any set that Simes' test does not reject."""
    subsets = all_subsets(len(p))
    kept = [
        set(s)
        for s in subsets
        if all(len(s) * q > j * alpha for j, q in enumerate(sorted(p[i] for i in s), 1))
    ]
    return [min(len(set(s) - nulls) for nulls in kept) for s in subsets]


@settings(max_examples=60)
@given(
    thousandths=st.lists(
        st.sampled_from([0, 10, 20, 25, 30, 40, 50, 1000]) | st.integers(0, 120),
        min_size=1,
        max_size=7,
    ),
    alpha=st.sampled_from([30, 50, 100]),
    dtype=st.sampled_from([np.float64, np.float32]),
)
def test_simes_is_closed_testing_in_exact_arithmetic(thousandths, alpha, dtype):
    post = fit(PostHocController(alpha / 1000), (np.array(thousandths) / 1000).astype(dtype))
    table = post.count_effects(dict(enumerate(all_subsets(len(thousandths)))))
    assert table["n_effects"].tolist() == closed_testing(thousandths, alpha)
    assert post.n_effects_ == table["n_effects"].iloc[-1]


def test_simes_equals_hommel_of_r_on_the_reactome_sets(data_file):
    p = pd.read_csv(data_file("gse14308_th1_vs_naive_limma.csv.gz"), index_col="entrez")["P.Value"]
    with gzip.open(data_file("mouse.reactome.gmt.gz"), "rt") as lines:
        sets = {name: ids for name, _, *ids in (line.strip().split("\t") for line in lines)}
    expected = pd.read_csv(data_file("ref_hommel_reactome.csv"), index_col="set")
    table = PostHocController().fit(p).count_effects(sets)
    table = table[table["size"].between(15, 500)]
    assert len(table) == 576
    assert_array_equal(table.loc[expected.index, ["size", "n_effects"]], expected)


@given(p=families())
def test_simes_agrees_with_hommels_procedure_and_the_bound_at_gamma(p):
    post = fit(PostHocController(xi=0), p)
    assert_array_equal(post.rejected_, fit(FWERController(method="hommel"), p).rejected_)
    assert post.count_effects(p <= 0.03) == fit(NSEController(0.03, method="simes"), p).n_effects_


@each(METHODS)
@settings(max_examples=15)
@given(p=families(), xi=st.sampled_from(["0", "0.1", "0.29", "0.5"]))
def test_the_rejections_are_the_longest_list_that_splits_no_tie(controller, p, xi):
    post = fit(PostHocController(xi=float(xi), method=controller.method), p)
    lists = {cut: p <= cut for cut in p}
    passing = [
        size
        for size, n_effects, _ in post.count_effects(lists).itertuples(index=False)
        if size - n_effects <= Fraction(xi) * size
    ]
    assert post.n_rejected_ == max(passing, default=0)


def test_a_share_that_is_xi_on_paper_passes():
    p = np.r_[np.zeros(71), np.linspace(0.5, 1, 200)]
    assert PostHocController(xi=0.29).fit(p).n_rejected_ == 100


@each(METHODS)
def test_the_curve_is_the_bound_of_each_top_list(controller):
    p = np.append(mixture(), np.nan)
    post, order = fit(controller, p), np.argsort(p)[:80]
    curve, bounds = post.curve_, [post.count_effects(order[:k]) for k in range(1, 81)]
    assert (curve.index.name, list(curve)) == ("k", ["pvalue", "n_effects", "max_fdp"])
    assert_array_equal(curve.index, np.arange(1, 81))
    assert_array_equal(curve["pvalue"], p[order])
    assert_array_equal(curve["n_effects"], bounds)
    assert_allclose(curve["max_fdp"], 1 - bounds / curve.index)
    assert post.n_effects_ == bounds[-1] > 0


@each(METHODS)
def test_one_overwhelming_effect_is_vouched_for(controller):
    post = fit(controller, np.append(1e-12, np.linspace(0.001, 1, 999)))
    assert post.count_effects([0]) == post.n_rejected_ == 1


def test_the_permutation_bound_follows_its_definition():
    rng = np.random.default_rng(0)
    p, nulls = mixture(), rng.random((39, 80)) ** rng.uniform(0.7, 1.5, (39, 1))
    gammas = 0.2 / 2 ** (np.arange(121) / 8)
    weight = np.array([0, 0.02, 0.25, *range(1, 79)])
    scores = [max(weight[(row <= g).sum()] / g**0.85 for g in gammas) for row in [p, *nulls]]
    limits = [np.flatnonzero(weight / g**0.85 <= sorted(scores)[-3])[-1] for g in gammas]
    post = PostHocController(method="permutation").fit(p, null_pvalues=iter(nulls))
    for mask in rng.random((30, 80)) < rng.random((30, 1)):
        gains = [(p[mask] <= g).sum() - c for g, c in zip(gammas, limits, strict=True)]
        assert post.count_effects(mask) == max(0, *gains)


def test_too_few_permutations_are_refused():
    with pytest.raises(ValueError, match="at least 19"):
        METHODS[2].fit(mixture(), null_pvalues=np.random.default_rng(0).random((18, 80)))


def test_the_most_nulls_are_clopper_and_pearsons():
    W, n = np.arange(201), np.arange(201)[:, np.newaxis]
    expected = np.where(stats.binom.cdf(W, n, 0.5) > 0.005, n, 0).max(axis=0)
    assert_array_equal(most_nulls(np.full(201, 200), W, 0.005), expected)


def chance_of_exceeding(n, gammas, limits):
    """Follow the count of n uniform p-values along the gammas, one binomial step at a time."""
    counts = np.arange(n + 1)
    mass, last = (counts == 0).astype(float), 0.0
    for gamma, limit in zip(gammas[gammas < 1], limits, strict=False):
        before = counts[:, np.newaxis]
        step = stats.binom.pmf(counts - before, n - before, (gamma - last) / (1 - last))
        mass, last = (mass @ step) * (counts <= limit), gamma
    return 1 - mass.sum()


@pytest.mark.parametrize(("n", "m"), [(1, 1), (5, 5), (60, 60), (59, 60), (30, 60), (3, 60)])
def test_the_exact_limits_fail_with_chance_at_most_alpha_and_not_far_less(n, m):
    chance = chance_of_exceeding(n, *envelope_for(n, m, 0.045))
    assert (0.035 if n == m else 0) < chance <= 0.045


def test_the_exact_limits_never_fall_as_the_number_of_nulls_rises():
    p = np.geomspace(1e-7, 1, 2000)
    limits = [envelope_for(n, 300, 0.045).limit_at(p) for n in range(301)]
    assert (np.diff(limits, axis=0) >= 0).all()


def top_bounds(post, p):
    return [*post.curve_.loc[[100, 500], "n_effects"], post.count_effects(p <= 0.05)]


@pytest.mark.parametrize(
    ("name", "least"), [("golub", [95, 450, 630]), ("leukaemia_all", [80, 120, 120])]
)
def test_permutations_vouch_for_the_top_genes(data_file, name, least):
    X = np.loadtxt(data_file(f"{name}.csv.gz"), dtype=object, delimiter=",", skiprows=1)
    selectors = [
        SelectSignificant(METHODS[2], random_state=seed).fit(X[:, 1:].astype(float), X[:, 0])
        for seed in range(3)
    ]
    bounds = [top_bounds(s.controller_, s.pvalues_) for s in selectors]
    assert (np.median(bounds, axis=0) >= least).all()


def test_permutations_vouch_for_the_top_genes_of_hedenfalk(hedenfalk, hedenfalk_permutations):
    post = PostHocController(method="permutation")
    post.fit(hedenfalk, null_pvalues=hedenfalk_permutations)
    assert (np.array(top_bounds(post, hedenfalk)) >= [70, 200, 220]).all()


def test_a_table_of_significant_genes_is_warned_of_unless_n_tests_completes_it():
    p = make_pvalues(2000, 0.9, 1.5, random_state=0)[0]
    with notes_of("filtered"):
        PostHocController().fit(p[p <= 0.05])
    with warnings.catch_warnings(action="error"):
        listed, whole = PostHocController().fit(p[p <= 0.05], n_tests=2000), METHODS[0].fit(p)
    assert listed.n_effects_ == whole.n_effects_
