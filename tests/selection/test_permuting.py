"""The matrix products against loops over the public functions, and what permutations promise."""

from functools import partial
from itertools import permutations, product

import joblib
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import optimize, stats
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
from skmultitest._selection.foreign import make_test
from tests.selection.loops import UNEQUAL, check_answers, permuted_pvalues

pytestmark = pytest.mark.slow

PERMUTATION = NSEController(method="permutation")
STEP_DOWN = FWERController(method="westfall-young")
TRENDED = partial(scores.f_moderated, trend=True)
quiet = pytest.mark.filterwarnings("ignore::skmultitest.MultipleTestingWarning")


@pytest.fixture
def small_blocks(monkeypatch):
    """Make a small study take many blocks, batches and passes."""
    for name, size in {
        "_data.matrix._CACHED_VALUES": 400,
        "_data.matrix._FAST_WIDTH": 1,
        "_data.matrix._LEAST_STORED": 200,
        "scores._design.TILE_VALUES": 1,
        "scores._design._KEPT_VALUES": 300,
        "scores._design._LEAST_ROWS": 12,
        "scores._moderated._HELD_VALUES": 1,
        "_resampling.stream._HELD_INDICES": 300,
        "_resampling.step_down._PENDING_SPANS": 20,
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
@quiet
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
@pytest.mark.filterwarnings("ignore:The selector drops features")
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


@pytest.mark.filterwarnings("ignore:The selector drops features")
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


# Contrasts, sign flips and whole groups


@quiet
@pytest.mark.usefixtures("small_blocks")
@pytest.mark.parametrize("form", ["dense", "sparse", "missing"])
@pytest.mark.parametrize("moderated", [False, True])
@pytest.mark.parametrize(
    ("contrast", "alternative"), [((1, 0), "two-sided"), ((1, 2), "less"), (1, "greater")]
)
def test_a_contrast_is_permuted_as_a_loop_would(contrast, alternative, moderated, form):
    X, y = study(3, form)
    test = partial(
        scores.t_contrast, contrast=contrast, moderated=moderated, alternative=alternative
    )

    def loop(order):
        if isinstance(contrast, tuple):  # the third class stays where it is
            assert_array_equal(np.isin(y[order], contrast), np.isin(y, contrast))
        return test(X, y[order])[1]

    assert "approximate" not in check_answers(test, X, y, form, None, None, loop)


@quiet
@pytest.mark.usefixtures("small_blocks")
@pytest.mark.parametrize("form", ["dense", "sparse", "missing"])
@pytest.mark.parametrize("groups", [None, np.arange(18) // 3], ids=["rows", "groups"])
@pytest.mark.parametrize("options", [{}, {"moderated": True, "alternative": "greater"}])
def test_sign_flips_equal_a_loop(options, groups, form):
    X, test = np.delete(study(2, form)[0], 6, axis=1), partial(scores.t_contrast, **options)

    def loop(signs):
        assert groups is None or (np.ptp(signs.reshape(-1, 3), axis=1) == 0).all()
        return test(X * signs[:, np.newaxis])[1]

    check_answers(test, X, None, form, groups, None, loop)


def test_sign_flips_agree_with_all_the_flips_there_are():
    X = np.random.default_rng(0).normal(size=(9, 30)) + np.linspace(0, 2, 30)
    flips = np.array(list(product([1, -1], repeat=9)))[:, :, np.newaxis]
    smallest = stats.ttest_1samp(X * flips, 0, axis=1).pvalue.min(axis=1)
    exact = np.mean(smallest <= smallest[0] * (1 + 1e-9))
    selector = SelectSignificant(STEP_DOWN, scores.t_contrast, n_permutations=9999, random_state=0)
    adjusted = selector.fit(X).to_frame()["adjusted"].min()
    assert adjusted == pytest.approx(exact, abs=4 * np.sqrt(exact / 9999))


def test_sign_flips_on_the_eeg_data(data_file):
    X = pd.read_csv(data_file("erp_differences.csv.gz"))
    found = [
        SelectSignificant(controller, scores.t_contrast, random_state=0).fit(X).get_support().sum()
        for controller in ("bh", PERMUTATION, STEP_DOWN)
    ]
    assert found == [100, pytest.approx(110, rel=0.1), pytest.approx(81, rel=0.1)]


@quiet
@pytest.mark.usefixtures("small_blocks")
@pytest.mark.parametrize("form", ["dense", "sparse", "missing"])
@pytest.mark.parametrize(
    ("score_func", "n_classes"),
    [(scores.f_linear, 3), (TRENDED, 2), (scores.f_welch, 2), (scores.kruskal, 3)],
)
def test_whole_groups_are_permuted_as_a_loop_would(score_func, n_classes, form):
    X, y = study(2, form)[0], UNEQUAL % n_classes

    def loop(order):
        of_groups = pd.Series(y[order]).groupby(UNEQUAL)
        assert (of_groups.nunique() == 1).all()
        assert sorted(of_groups.first()) == sorted(np.arange(8) % n_classes)
        return score_func(X, y[order])[1]

    assert "approximate" not in check_answers(score_func, X, y, form, UNEQUAL, None, loop)


@quiet
@pytest.mark.parametrize("depth", [3, 12])
def test_missing_cells_in_a_design_of_many_levels(depth):
    """With more columns than gaps, each feature's system is one of its gaps."""
    rng, y = np.random.default_rng(0), np.arange(48) % 2
    batch = np.arange(48) * depth // 48
    X = rng.normal(size=(48, 20))
    X[rng.random(X.shape) < np.linspace(0, 0.5, 20)] = np.nan
    X[batch == 0, 1] = np.nan
    loop = lambda order: scores.f_linear(X, y[order], covariates=batch.astype(str))[1]  # noqa: E731
    check_answers(scores.f_linear, X, y, "missing", batch, batch.astype(str), loop)


def error_rate(trials, score_func, y, n_null=None, **given):
    """Return the share of the trials whose bound at 0.1 is above the effects with p <= gamma."""
    rng, wrong = np.random.default_rng(1), []
    controller = NSEController(0.2, 0.1, method="permutation")
    selector = SelectSignificant(controller, score_func, n_permutations=39, random_state=rng)
    for X in trials:
        N = selector.fit(X, y, **given).controller_.n_effects_
        wrong.append(np.sum(selector.pvalues_[n_null or X.shape[1] :] <= 0.2) < N)
    return np.mean(wrong)


def correlated_noise(n, n_trials=200, m=60):
    rng = np.random.default_rng(0)
    return rng.normal(size=(n_trials, n, m)) + rng.normal(size=(n_trials, n, 1))


MOST_ERRORS = 0.1 + 3 * np.sqrt(0.09 / 200)


@quiet
def test_sign_flips_cover():
    trials = correlated_noise(12) + 2 * (np.arange(60) >= 55)
    assert 0.02 < error_rate(trials, scores.t_contrast, None, n_null=55) < MOST_ERRORS


@quiet
def test_a_third_class_with_large_effects_does_not_disturb_a_pair():
    y, pair = np.arange(21) % 3, partial(scores.t_contrast, contrast=(0, 1), moderated=True)
    trials = correlated_noise(21) + np.outer(y == 2, np.linspace(-50, 50, 60))
    assert 0.02 < error_rate(trials, pair, y) < MOST_ERRORS


@quiet
def test_an_interaction_is_covered_beside_large_main_effects():
    y, slopes = np.arange(24) % 4, np.linspace(-20, 20, 60)
    interaction = partial(scores.t_contrast, contrast={0: 1, 1: -1, 2: -1, 3: 1})
    trials = correlated_noise(24) + np.outer(y % 2, slopes) + np.outer(y // 2, slopes[::-1] ** 2)
    assert 0.02 < error_rate(trials, interaction, y) < MOST_ERRORS


@quiet
@pytest.mark.parametrize("sizes", [[4] * 12, [1, 9, 2, 7, 1, 3, 8, 2, 5, 1, 6, 3]], ids=str)
def test_whole_groups_cover_where_single_rows_do_not(sizes):
    groups = np.repeat(np.arange(12), sizes)
    trials = correlated_noise(48) / 2 + correlated_noise(12)[::-1, groups]
    assert 0.02 < error_rate(trials, f_classif, groups % 2, groups=groups) < MOST_ERRORS
    assert error_rate(trials[:30], f_classif, groups % 2) > 0.3


def test_a_controller_that_does_not_permute_is_warned_of_repeated_rows():
    with pytest.warns(MultipleTestingWarning, match="y is constant within each of the groups"):
        selector = SelectSignificant("bh", min_features=1).fit(
            study(2, "dense")[0], UNEQUAL % 2, UNEQUAL
        )
    assert "may not hold" in selector.controller_.summary()


def test_the_correlated_rule_warns_of_a_one_sided_test():
    selector = SelectSignificant("correlated", partial(scores.t_contrast, alternative="greater"))
    with pytest.warns(MultipleTestingWarning, match="this one is one-sided"):
        assert "may not hold" in selector.fit(*study(2, "dense")).summary()


@quiet
def test_welch_keeps_its_ties_with_the_data():
    """With 10 distinct splits, nothing can be rejected at 0.05."""
    rng, y = np.random.default_rng(0), np.arange(6) < 3
    selector = SelectSignificant(STEP_DOWN, scores.f_welch, n_permutations=399, random_state=0)
    for X in rng.normal(20, 0.1, (60, 6, 50)) + 5 * np.outer(y, np.arange(50) < 5):
        assert not selector.fit(X, y).get_support().any()


@quiet
def test_welch_ties_where_only_missing_samples_have_moved():
    rng, y = np.random.default_rng(0), np.arange(8) < 4
    X = rng.normal(20, 0.01, (8, 200)) + 5 * y[:, np.newaxis]
    X[[0, 7]] = np.nan
    test = make_test(scores.f_welch, X, y).under(WithinGroups(np.zeros(8, dtype=int)))
    [[permuted]] = permuted_pvalues(test, np.array([[7, 1, 2, 3, 4, 5, 6, 0]]))
    assert (permuted <= test.result()[1] * (1 + 1e-9)).all()


def test_draws_that_restate_the_data_count_with_its_pvalues():
    """A third of the permutations of two against two give the same classes."""
    X, y = np.random.default_rng(0).normal(size=(4, 30)), np.array([0, 0, 1, 1])

    def loop(order):
        return stats.ttest_ind(X[y[order] == 0], X[y[order] == 1]).pvalue

    check_answers(scores.f_linear, X, y, "dense", None, None, loop)


def test_the_design_is_described_by_its_classes_and_covariates():
    X, y = study(3, "dense")
    test = make_test(scores.f_linear, X, y, covariates={"age": np.sqrt(np.arange(18))})
    assert test.design.described() == "3 classes in 18 samples, adjusted for covariate 'age'"
