import numpy as np
import pytest
from sklearn.feature_selection import f_classif

from skmultitest import (
    BaseController,
    BHController,
    Decision,
    FWERController,
    HigherCriticismThreshold,
    MultipleTestingWarning,
    NSEController,
    PostHocController,
    audit,
    scores,
)

RNG = np.random.default_rng(0)
X, Y = RNG.normal(size=(40, 300)), np.arange(40) % 2
PERMUTING = {
    "NSE": NSEController(method="permutation"),
    "step-down": FWERController(method="westfall-young"),
    "post hoc": PostHocController(method="permutation"),
}


@pytest.mark.slow
def test_it_counts_what_a_loop_over_the_same_shuffles_does():
    seen = []

    def spy(X, y):
        seen.append(y)
        return f_classif(X, y)

    named = {"BH": BHController(0.3), "NSE": NSEController(alpha=0.2), **PERMUTING}
    table = audit(X, Y, named, score_func=spy, n_permutations=60, random_state=0)
    assert len(seen) == 61  # all the controllers share one stream
    rows = np.array([f_classif(X, y)[1] for y in seen[1:]])
    for name, controller in named.items():
        errors = []
        for number, p in enumerate(rows):
            others = (
                {"null_pvalues": np.delete(rows, number, 0)}
                if controller in PERMUTING.values()
                else {}
            )
            controller.fit(p, **others)
            errors.append(controller.n_rejected_ > 0 or getattr(controller, "n_effects_", 0) > 0)
        rate = np.mean(errors)
        expected = [rate, np.sqrt(rate * (1 - rate) / 60), controller.alpha, True]
        assert table.loc[name].tolist() == pytest.approx(expected)
    assert list(table) == ["error_rate", "error_rate_se", "level", "holds"]
    assert audit(X, Y, named, n_permutations=60, random_state=0).equals(table)


def scripted(n_small):
    """Return a score function that gives n_small[i] tiny p-values on the i-th shuffle."""
    counts = iter([0, *n_small])

    def score_func(X, y):
        pvalues = np.linspace(0.1, 1, X.shape[1])
        pvalues[: int(next(counts))] = 1e-9
        return -pvalues, pvalues

    return score_func


def test_the_k_fwer_errs_only_with_k_rejections():
    n_small = [0] * 4 + [1] * 3 + [2] * 2 + [3]
    named = {k: FWERController(k=k) for k in (1, 2, 3, 4)}
    table = audit(X, Y, named, score_func=scripted(n_small), n_permutations=10)
    assert table["error_rate"].tolist() == [0.6, 0.3, 0.1, 0]


@pytest.mark.parametrize(("n_errors", "holds"), [(18, True), (19, False)])
def test_a_level_fails_where_so_many_errors_have_a_chance_below_one_percent(n_errors, holds):
    """In R, pbinom(17:18, 200, 0.05, lower.tail = FALSE) is 0.0121 and 0.0058."""
    score_func = scripted(np.arange(200) < n_errors)
    row = audit(X, Y, {"Holm": FWERController()}, score_func=score_func).loc["Holm"]
    assert (row["error_rate"], row["holds"]) == (n_errors / 200, holds)


def test_a_bound_of_one_is_a_claim_even_without_a_rejection():
    class Counting(BaseController):
        def decide(self, p):
            return Decision(p < 0, guarantee="A count.", n_effects=int(np.sum(p < 0.01)))

    table = audit(X, Y, {"count": Counting()}, score_func=scripted([0, 1, 1, 2]), n_permutations=4)
    assert table["error_rate"].item() == 0.75


def test_golub_fools_the_default_rule_and_not_the_correlated_one(golub):
    table = audit(*golub, n_permutations=1000, random_state=0)
    assert table["error_rate"]["NSE"] == pytest.approx(0.3, abs=0.05)
    assert table["error_rate"]["NSE (correlated)"] < 0.05
    assert table["holds"].tolist() == [False, True, True, True, True]


def test_it_catches_rare_features_and_a_small_class():
    rare = 1.0 * (RNG.random((2000, 1500)) < 0.0005)
    assert audit(rare, np.arange(2000) < 260, n_permutations=40)["error_rate"]["NSE"] > 0.8
    counts, few = RNG.poisson(0.05, (1030, 300)), np.arange(1030) < 30
    table = audit(counts, few, score_func=scores.f_welch, n_permutations=40)
    assert not table["holds"][["BH", "NSE (correlated)"]].any()


def test_it_respects_groups_and_covariates():
    batch, y = np.arange(40) // 20, np.arange(40) % 20 < np.repeat([16, 4], 20)
    shifted, named = X + 5 * batch[:, np.newaxis], {"BH": BHController()}
    options = {"score_func": scores.f_linear, "n_permutations": 100, "random_state": 0}
    assert audit(shifted, y, named, groups=batch, **options)["error_rate"].item() == 1
    assert audit(shifted, y, named, groups=batch, covariates=batch, **options)["holds"].item()
    subjects = np.arange(40) // 4
    assert not audit(X[subjects], subjects % 2, named, groups=subjects, **options)["holds"].item()


def test_inputs_reach_the_controllers_that_take_them():
    named = {"BH": BHController(0.5), "NSE": NSEController(), "none": HigherCriticismThreshold()}
    plain, weighted = (audit(X, Y, named, random_state=0, weights=w) for w in (None, X[0] > 1))
    assert (plain["error_rate"] != weighted["error_rate"]).tolist() == [True, False, False]
    assert plain["holds"].isna().tolist() == [False, False, True]
    with pytest.raises(ValueError, match="None of the controllers uses covariate"):
        audit(X, Y, covariate=X[0])


def test_controllers_may_be_named():
    by_name = audit(X, Y, ["nse", "adaptive-bh"], n_permutations=40, random_state=0)
    named = {"nse": NSEController(), "adaptive-bh": BHController(pi0_estimator="storey")}
    assert by_name.equals(audit(X, Y, named, n_permutations=40, random_state=0))


def test_few_distinct_shuffles_are_pointed_out():
    with pytest.warns(MultipleTestingWarning, match="only 10 distinct"):
        audit(X[:6], Y[:6], n_permutations=20)
