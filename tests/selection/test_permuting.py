"""The matrix products against loops over the public functions, and what permutations promise."""

from functools import partial
from itertools import permutations, product

import joblib
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import optimize, sparse, stats
from sklearn.feature_selection import f_classif, f_regression

from skmultitest import (
    FWERController,
    MultipleTestingWarning,
    NSEController,
    SelectSignificant,
    scores,
)
from skmultitest._resampling.schemes import WithinGroups
from skmultitest._resampling.statistics import FStatistics
from skmultitest._selection import tested
from skmultitest._selection.foreign import make_test

PERMUTATION = NSEController(method="permutation")
STEP_DOWN = FWERController(method="westfall-young")
CUTS = np.array([0.2, 1e-4, 0.01, 0.05, 0.7])
TRENDED = partial(scores.f_moderated, trend=True)
quiet = pytest.mark.filterwarnings("ignore::skmultitest.MultipleTestingWarning")


@pytest.fixture
def small_blocks(monkeypatch):
    """Make a small study take many blocks, batches and passes."""
    for name, size in {
        "scores._matrix._CACHED_VALUES": 400,
        "scores._matrix._FAST_WIDTH": 1,
        "scores._matrix._LEAST_STORED": 200,
        "scores._design.TILE_VALUES": 1,
        "scores._design._KEPT_VALUES": 300,
        "scores._design._LEAST_ROWS": 12,
        "scores._moderated._HELD_VALUES": 1,
        "_resampling.stream._HELD_INDICES": 300,
        "_resampling.stream._PENDING_SPANS": 20,
    }.items():
        monkeypatch.setattr(f"skmultitest.{name}", size)


def study(n_classes, form, n=18, m=40):
    rng = np.random.default_rng(0)
    y = np.arange(n) % n_classes
    X = np.round(rng.normal(size=(n, m)) * rng.gamma(4, size=m), 2)
    X[y == 1, :6] += 8
    X[:, 6] = 1
    if form == "sparse":
        X[rng.random(X.shape) < 0.55] = 0
        X[0, 7] = np.nan
    elif form == "missing":
        X[rng.random(X.shape) < np.linspace(-0.3, 0.8, m)] = np.nan
    return X, y


def orders_of(n, seed, total):
    return next(WithinGroups(np.zeros(n, dtype=int)).draws(seed, total, total))


def permuted_pvalues(test, draws):
    """Return the shape (scorings, draws, features)."""
    rows = np.full((test.n_scorings, len(draws), test.X.shape[1]), np.nan)
    for first, columns, statistics, scoring in test.resampled(draws):
        rows[scoring][first : first + len(statistics.values), columns] = statistics.pvalues()
    return rows


def check_answers(score_func, X, y, form, groups, covariates, loop):
    """`loop(draw)` gives one draw's p-values without the fast path. Return the caveats."""
    X = sparse.csr_array(X) if form == "sparse" else X
    given = {"groups": groups, "covariates": covariates, "n_permutations": 20, "random_state": 0}
    fast = tested.TestedFeatures(score_func, X, y, **given).stream
    observed, drawn = fast.observed, next(fast.test.scheme.draws(0, 20, 20))
    rows, looped = permuted_pvalues(fast.test, drawn), [loop(draw) for draw in drawn]
    assert_allclose(rows[0], looped, rtol=1e-6, atol=1e-7)
    assert_allclose(np.vstack(list(fast.pvalues())), looped, rtol=1e-6, atol=1e-7)
    rows[0] = looped
    counts = (rows[..., np.newaxis] <= CUTS).sum(axis=2).max(axis=0)
    assert_array_equal(fast.counts_below(CUTS), counts)
    ranked = np.argsort(observed, kind="stable")
    by_definition = [
        (rows[..., ranked[i:]] <= observed[j] * (1 + 1e-9)).any(axis=(0, 2)).sum()
        for i, j in enumerate(ranked)
    ]
    assert_array_equal(fast.step_down_counts(), by_definition)
    return " ".join(fast.test.caveats())


@quiet
@pytest.mark.usefixtures("small_blocks")
@pytest.mark.parametrize("form", ["dense", "sparse", "missing"])
@pytest.mark.parametrize(("n_classes", "n_groups"), [(2, 1), (3, 2)])
@pytest.mark.parametrize(
    "score_func", [scores.f_linear, scores.f_moderated, TRENDED, scores.f_welch, scores.kruskal]
)
def test_products_give_the_answers_of_a_loop(score_func, n_classes, n_groups, form):
    X, y = study(n_classes, form)
    groups = np.arange(18) * n_groups // 18
    check_answers(score_func, X, y, form, groups, None, lambda order: score_func(X, y[order])[1])


@pytest.mark.usefixtures("small_blocks")
@pytest.mark.parametrize("form", ["dense", "sparse", "missing"])
@pytest.mark.parametrize("score_func", [scores.f_linear, scores.f_moderated])
def test_covariates_constant_within_groups_let_y_be_permuted_exactly(score_func, form):
    X, y = study(3, form)
    groups = np.arange(18) // 7
    Z = groups.astype(str)
    loop = lambda order: score_func(X, y[order], covariates=Z)[1]  # noqa: E731
    assert "approximate" not in check_answers(score_func, X, y, form, groups, Z, loop)


@pytest.mark.usefixtures("small_blocks")
@pytest.mark.parametrize("form", ["dense", "sparse", "missing"])
@pytest.mark.parametrize("n_groups", [1, 2])
@pytest.mark.parametrize("score_func", [scores.f_linear, scores.f_moderated])
def test_other_covariates_have_their_residuals_permuted(score_func, n_groups, form):
    X, y = study(2, form)
    Z = np.c_[np.ones(18), np.arange(18) < 9, np.random.default_rng(1).normal(y)]
    residuals = X.copy()
    for x in residuals.T:
        kept = ~np.isnan(x)
        x[kept] -= Z[kept] @ np.linalg.lstsq(Z[kept], x[kept], rcond=None)[0]
    residuals[np.abs(residuals) < 1e-12] = 0

    def loop(order):
        return score_func(residuals[np.argsort(order)], y, covariates=Z)[1]

    groups = np.arange(18) * n_groups // 18
    assert "approximate" in check_answers(score_func, X, y, form, groups, Z, loop)


@pytest.mark.usefixtures("small_blocks")
@pytest.mark.parametrize("trend", [False, True])
def test_a_permutation_is_also_scored_with_the_prior_of_the_data(trend):
    """That prior follows from the moderated F and its p-value, which are limma's."""
    X, y = study(2, "dense")
    X = np.delete(X, 6, axis=1)

    def squares(y):
        residual = 9 * (X[y == 0].var(axis=0) + X[y == 1].var(axis=0))
        return 18 * X.var(axis=0) - residual, residual

    (F, p), (explained, residual) = scores.f_moderated(X, y, trend=trend), squares(y)
    df = optimize.brentq(lambda df: stats.f.logsf(F[0], 1, df) - np.log(p[0]), 16, 1e3)
    prior_squares = explained / F * df - residual
    orders = orders_of(18, 0, 20)
    expected = [
        stats.f.sf(explained * df / (prior_squares + residual), 1, df)
        for explained, residual in map(squares, y[orders])
    ]
    test = make_test(partial(scores.f_moderated, trend=trend), X, y)
    test = test.under(WithinGroups(np.zeros(18, dtype=int)))
    assert_allclose(permuted_pvalues(test, orders)[1], expected, rtol=1e-6)


@pytest.mark.parametrize("df1", [1, 2, 5, 40, np.arange(1, 4)[:, np.newaxis]])
@pytest.mark.parametrize("ends", [(1, 3), (2.5, 9.1), (30, 2e4), (7, 7), (1e5, 1e9)])
def test_the_critical_range_holds_for_every_df_in_between(df1, ends):
    df2, cuts = np.geomspace(*ends, 25), np.array([1e-12, 1e-4, 0.05, 0.3, 0.5, 0.6, 0.99])
    low, high = FStatistics(np.ones(1), df1, df2).critical_range(cuts)
    for cut, below, above in zip(cuts, low, high, strict=True):
        assert (stats.f.sf(below, df1, df2) > cut).all()
        assert (stats.f.sf(above, df1, df2) <= cut).all()


@quiet
@pytest.mark.parametrize(
    "score_func", [f_classif, scores.f_moderated, scores.f_welch, scores.kruskal]
)
def test_westfall_young_counts_the_permutations_that_restate_the_data(score_func):
    """Of the 20 splits of 3 against 3, the true one and its mirror image tie with the data."""
    y = np.arange(6) < 3
    X = np.random.default_rng(0).normal(size=(6, 9)) + np.outer(y, 10.0 ** np.arange(9))
    selector = SelectSignificant(STEP_DOWN, score_func, n_permutations=199, random_state=1)
    adjusted = selector.fit(X, y).controller_.adjust(selector.pvalues_)
    drawn = y[orders_of(6, 1, 199)]
    n_ties = np.sum((drawn == y).all(axis=1) | (drawn != y).all(axis=1))
    assert_allclose(adjusted[2:], (1 + n_ties) / 200)


def test_westfall_young_on_golub(golub):
    """R's multtest finds 94 with mt.maxT(golub, golub.cl, test = "t.equalvar", B = 10000)."""
    selector = SelectSignificant(STEP_DOWN, n_permutations=4999, random_state=0)
    assert 88 <= selector.fit(*golub).get_support().sum() <= 100


@pytest.mark.parametrize("controller", [PERMUTATION, STEP_DOWN])
def test_products_give_one_answer_for_any_n_jobs(controller):
    X, y = study(2, "missing")
    selector = SelectSignificant(controller, TRENDED, n_permutations=99, random_state=0)
    with joblib.parallel_config("threading"):
        one, two = (selector.set_params(n_jobs=n).fit(X, y).controller_ for n in (1, 2))
    p = TRENDED(X, y)[1]
    assert_array_equal(one.adjust(p), two.adjust(p))


@quiet
def test_the_bound_covers_where_a_strong_batch_is_unbalanced_with_y():
    """y has no effect, so any bound above 0 is wrong. Ignoring the batch must fail."""
    rng, n_trials = np.random.default_rng(0), 200
    batch = np.arange(24) // 12
    y = np.array([0] * 9 + [1] * 3 + [0] * 3 + [1] * 9)
    ways = {
        "ignored": (f_classif, {}),
        "groups": (scores.f_welch, {"groups": batch}),
        "both": (scores.f_moderated, {"groups": batch, "covariates": batch}),
        "residuals": (scores.f_linear, {"covariates": batch}),
    }
    wrong = dict.fromkeys(ways, 0.0)
    for _ in range(n_trials):
        X = rng.normal(size=(24, 60)) + rng.normal(size=(24, 1))
        X += np.outer(batch, rng.normal(0, 5, 60))
        for name, (score_func, given) in ways.items():
            selector = SelectSignificant(
                NSEController(0.2, 0.1, method="permutation"),
                score_func,
                n_permutations=39,
                random_state=rng,
            )
            wrong[name] += (selector.fit(X, y, **given).controller_.n_effects_ > 0) / n_trials
    assert wrong.pop("ignored") > 0.8
    assert all(0.02 < share < 0.1 + 3 * np.sqrt(0.09 / n_trials) for share in wrong.values()), wrong


@quiet
def test_effects_do_not_tame_the_moderated_nulls():
    """With only each permutation's own prior, over half of these trials err."""
    rng, y, n_trials = np.random.default_rng(0), np.arange(10) % 2, 200
    controller = FWERController(0.1, method="westfall-young")
    selector = SelectSignificant(controller, scores.f_moderated, n_permutations=39)
    selector.set_params(random_state=rng)
    trials = rng.normal(size=(n_trials, 10, 100)) + 8 * np.outer(y, np.arange(100) < 70)
    wrong = np.mean([selector.fit(X, y).get_support()[70:].any() for X in trials])
    assert wrong == pytest.approx(0.1, abs=3 * np.sqrt(0.09 / n_trials))
    assert "in the limit of many features" in selector.controller_.summary()


def test_the_summary_says_when_permutations_are_approximate():
    X, y = study(2, "dense")
    batch = np.arange(18) // 9
    selector = SelectSignificant(PERMUTATION, scores.f_linear, random_state=0)
    assert "approximate" in selector.fit(X, y, covariates=batch).controller_.summary()
    assert "approximate" not in selector.fit(X, y, batch, covariates=batch).controller_.summary()


def test_another_function_is_permuted_with_covariates_only_where_that_is_exact():
    X, y = study(2, "dense")
    batch = np.arange(18) // 9

    def own(X, y, covariates):
        return scores.f_linear(X, y, covariates=covariates)

    def adjusted(score_func, groups):
        selector = SelectSignificant(STEP_DOWN, score_func, n_permutations=39, random_state=0)
        return selector.fit(X, y, groups, covariates=batch).controller_.adjust(selector.pvalues_)

    assert_array_equal(adjusted(own, batch), adjusted(scores.f_linear, batch))
    with pytest.raises(ValueError, match="break its link with covariate 0"):
        adjusted(own, None)


@pytest.mark.parametrize(
    ("y", "groups", "score_func", "message"),
    [
        ([0, 0, 0, 1, 1, 1], None, f_classif, "only 10 distinct.*out of reach.*correlated"),
        ([0, 0, 0, 1, 1, 1, 1], None, scores.kruskal, "only 35 distinct.*coarsely"),
        ([0, 1] * 5, np.arange(10) // 2, scores.f_moderated, "only 16 distinct"),
        ([0.1, 0.2, 0.4, 0.8], None, f_regression, "only 24 distinct"),
    ],
)
def test_few_distinct_permutations_are_pointed_out(y, groups, score_func, message):
    X = np.random.default_rng(0).normal(size=(len(y), 20))
    selector = SelectSignificant(PERMUTATION, score_func, min_features=1, random_state=0)
    with pytest.warns(MultipleTestingWarning, match=message):
        selector.fit(X, y, groups)
    assert "distinct permutations" in selector.controller_.summary()


@pytest.mark.parametrize("labels", [[0, 1, 2, 0, 1, 2], [0, 1, 1, 0, 0, 1], [0, 1, 2, 0, 1, 1]])
@pytest.mark.parametrize("cut", [3, 6])
def test_distinct_permutations_against_enumeration(labels, cut):
    deals = {a + b for a, b in product(permutations(labels[:cut]), permutations(labels[cut:]))}
    splits = {tuple(pd.factorize(np.array(deal))[0]) for deal in deals}
    groups = np.arange(6) // cut
    assert WithinGroups(groups).n_distinct(np.array(labels), can_swap=False) == len(deals)
    assert WithinGroups(groups).n_distinct(np.array(labels), can_swap=True) == len(splits)
