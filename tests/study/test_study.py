"""A study is its public parts, put together as its design says."""

from functools import partial

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse, stats
from sklearn.utils import get_tags

from skmultitest import (
    BHController,
    LogCPM,
    MultipleTestingWarning,
    NSEController,
    PostHocController,
    SelectSignificant,
    Study,
    audit,
    rms_correlation,
    scores,
)
from skmultitest._counts import LogCounts
from skmultitest._study import values
from skmultitest._study.study import report_of
from tests.catalog import round_trips
from tests.study.studies import Quick, counts, in_one_line, notes_of, quiet

LEVELS = pytest.mark.parametrize(("alpha", "gamma"), [(0.05, 0.05), (0.2, 0.01)])


@quiet
@LEVELS
def test_a_large_design_permutes(alpha, gamma):
    X, sheet = counts()
    y, batch = sheet["class"], sheet["batch"].astype(str)
    study = Quick(alpha, gamma).fit(X, y, covariates=sheet["batch"])
    logs = LogCPM().set_output(transform="pandas").fit_transform(X, y)
    test, given = (
        partial(scores.t_contrast, moderated=True, trend=True),
        {"groups": batch, "covariates": batch},
    )

    def fitted(controller, **options):
        selector = SelectSignificant(
            controller, partial(test, **options), n_permutations=99, random_state=0
        )
        return selector.fit(logs, y, **given).controller_

    table = test(logs, y, covariates=batch).to_frame(1 - alpha)
    table["fdr"] = stats.false_discovery_control(table["pvalue"])
    table["rejected"] = table["fdr"] <= alpha
    pd.testing.assert_frame_equal(study.to_frame(), table, check_names=False)
    nse = NSEController(gamma, round(0.8 * alpha, 6), method="permutation")
    total = PostHocController(round(0.2 * alpha, 6), method="permutation")
    both = {"factors": fitted(nse, n_factors=2).n_effects_, "post-hoc": fitted(total).n_effects_}
    assert report_of(study).found["b vs a"]["counts"] == both
    N = max(both.values())
    up, down = ((table["rejected"] & (sign * table["effect"] > 0)).sum() for sign in (1, -1))
    assert study.results_.loc["b vs a"].tolist()[:5] == [len(table), N, up + down, up, down]
    some = list(table.index[:40])
    assert study.count_effects(some) == fitted(
        PostHocController(alpha, method="permutation")
    ).count_effects(some)
    rate = audit(logs, y, {"BH": BHController(alpha)}, score_func=test, random_state=0, **given)[
        "error_rate"
    ]
    assert f"erred in {rate.item():.1%} of 200 shuffles" in in_one_line(study.summary())
    for words in ("TMM", "moderated t test with a trend", "2 hidden factors", "seed 0", "Uña"):
        assert words in study.methods()


@LEVELS
def test_a_small_design_takes_the_correlated_rule_and_simes(alpha, gamma):
    X, sheet = counts(n=6)
    study = Study(alpha, gamma).fit(X, sheet["class"])
    p, r = study.to_frame()["pvalue"], rms_correlation(LogCPM().fit_transform(X, sheet["class"]))
    N = NSEController(gamma, alpha, method="correlated", correlation=r).fit(p).n_effects_
    assert study.results_.iloc[0][["n_effects", "count_method"]].tolist() == [N, "correlated"]
    assert study.count_effects(p.index[:40]) == PostHocController(alpha).fit(p).count_effects(
        p.index[:40]
    )
    assert "only 10 distinct permutations" in in_one_line(study.summary())


@quiet
def test_the_post_hoc_total_gets_a_fifth_of_alpha_or_with_few_features_all():
    y = np.arange(20) % 2
    X = np.random.default_rng(0).normal(size=(20, 60)) + np.outer(y, np.linspace(-2.5, 2.5, 60))

    def total(X, alpha):
        test = partial(scores.t_contrast, moderated=True)
        controller = PostHocController(alpha, method="permutation")
        selector = SelectSignificant(controller, test, n_permutations=99, random_state=0)
        return selector.fit(X, y).controller_.n_effects_

    for n_features, share, other_share in [(20, 0.06, 0.3), (19, 0.3, 0.06)]:
        some = X[:, :n_features]
        [findings] = report_of(Quick(alpha=0.3).fit(some, y)).found.values()
        assert findings["counts"]["post-hoc"] == total(some, share) != total(some, other_share)
        assert ("factors" in findings["counts"]) == (n_features == 20)


@pytest.mark.parametrize(
    ("sizes", "n_covariates", "permutes", "is_audited"),
    [
        ((5, 5), 0, True, True),  # 126 distinct permutations, and 8 degrees of freedom
        ((4, 5), 0, False, True),  # 126, and 7
        ((2, 12), 0, False, False),  # 91, and 12
        ((2, 13), 0, True, True),  # 105, and 13
        ((6, 6), 1, True, True),  # 12!, and 9, which is enough for inexact permutations too
        ((5, 5), 1, False, False),  # 10!, and 7, and the permutations disturb the covariate
    ],
)
def test_the_design_alone_picks_the_methods(sizes, n_covariates, permutes, is_audited):
    rng, y = np.random.default_rng(0), np.repeat([0, 1], sizes)
    covariates = rng.normal(size=len(y)) if n_covariates else None
    study = Quick().fit(rng.normal(size=(len(y), 50)), y, covariates=covariates)
    assert (study.results_["count_method"].item() != "correlated") == permutes
    assert ("audit" in report_of(study).found["1 vs 0"]) == is_audited
    assert ("too few permutations" in in_one_line(study.summary())) == (sizes == (2, 12))


@quiet
def test_levels_that_the_rule_cannot_serve_are_pointed_out():
    X, sheet = counts(n=10)
    small = Study(gamma=1e-4).fit(X[:6], sheet["class"][:6])
    assert "unchecked_gamma" in notes_of(small)
    assert "checked on real data" not in in_one_line(small.summary()) + small.methods()
    assert not notes_of(Study(gamma=1e-3).fit(X[:6], sheet["class"][:6]))
    assert not notes_of(Quick(gamma=1e-4).fit(X, sheet["class"]))
    # Five against five have 126 distinct permutations, and the larger bound gets 0.8 alpha.
    assert "alpha_out_of_reach" in notes_of(Study(alpha=0.009).fit(X, sheet["class"]))
    assert not notes_of(Study(alpha=0.01).fit(X, sheet["class"]))
    with pytest.raises(ValueError, match="n_permutations=99 or more"):
        Study(n_permutations=98).fit(X, sheet["class"])


@pytest.mark.parametrize("n", [6, 20])
def test_one_feature_gets_students_t_test(n):
    rng, y = np.random.default_rng(0), np.arange(n) % 2
    x = rng.normal(size=n) + 5 * y
    study = Quick().fit(x[:, np.newaxis], y)
    assert_allclose(study.to_frame()["pvalue"], stats.ttest_ind(x[y == 1], x[y == 0]).pvalue)
    assert study.results_["n_rejected"].item() == 1
    assert "1 vs 0" in study._repr_html_()


def test_collinear_features_are_counted_without_hidden_factors():
    rng, y = np.random.default_rng(0), np.arange(12) % 2
    X = (rng.normal(size=(12, 2)) + 9 * y[:, np.newaxis]) @ rng.uniform(1, 2, (2, 25))
    assert Quick().fit(X, y).results_["count_method"].item() == "post-hoc"


def test_up_and_down_go_by_the_sign_of_an_effect_however_small():
    y = np.arange(6) % 2
    X = np.random.default_rng(0).normal(size=(6, 30)) + np.outer(y, [20] * 20 + [-20] * 10)
    assert Study().fit(X / 1000, y).results_[["n_up", "n_down"]].iloc[0].tolist() == [20, 10]


def test_the_tags_admit_what_a_study_takes():
    tags = get_tags(Study()).input_tags
    assert tags.sparse
    assert tags.allow_nan


def test_weights_may_name_numbered_classes_as_text():
    X, y = np.random.default_rng(0).normal(size=(9, 30)), np.arange(9) % 3 - 1
    weights = {"0": -1, "1": 1}
    expected = scores.t_contrast(X, y, weights, moderated=True).to_frame()
    assert_allclose(Study(contrasts=weights).fit(X, y).to_frame()["t"], expected["t"])


@pytest.mark.parametrize("shuffled", ["X", "y", "covariates"])
def test_rows_are_not_paired_by_position_if_one_table_was_shuffled(shuffled):
    X, sheet = counts(n=8)
    given = {"X": X, "y": sheet["class"], "covariates": sheet["batch"]}
    given = {role: table.reset_index(drop=True) for role, table in given.items()}
    given[shuffled] = given[shuffled].sample(frac=1, random_state=0)
    with pytest.raises(ValueError, match="same row labels in different orders"):
        Study().fit(**given)


def test_an_array_goes_with_a_shuffled_frame_by_position():
    X, sheet = counts(n=8)
    order = [3, 0, 7, 1, 2, 6, 5, 4]
    study = Study().fit(X.reset_index(drop=True).iloc[order], sheet["class"].to_numpy()[order])
    pd.testing.assert_frame_equal(study.to_frame(), Study().fit(X, sheet["class"]).to_frame())


@quiet
@pytest.mark.parametrize(("name", "least"), [("colon", 380), ("golub", 690)])
def test_real_matrices_with_their_classes_alone(real_matrix, name, least):
    assert Study().fit(*real_matrix(name)).results_["n_effects"].item() >= least


@pytest.mark.parametrize(
    ("contrasts", "names"),
    [
        ("pairs", ["b vs a", "c vs a", "c vs b"]),
        ("each", ["a vs rest", "b vs rest", "c vs rest"]),
        ([("a", "c"), {"a": 1, "b": -2, "c": 1}], ["a vs c", "a - 2 b + c"]),
        ({"mine": ("a", "b"), "other": "c"}, ["mine", "other"]),
    ],
)
def test_several_contrasts_give_a_long_table(contrasts, names):
    X, sheet = counts(n=9, n_classes=3)
    study = Study(contrasts=contrasts).fit(X, sheet["class"])
    long = study.to_frame()
    assert list(study.results_.index) == list(long["contrast"].unique()) == names
    assert long[long.pop("contrast") == names[1]].equals(study.to_frame(names[1]))
    assert "not for all of them at once" in in_one_line(study.summary())
    with pytest.raises(ValueError, match="contrast must be one of"):
        study.count_effects(["g0"])


def test_samples_are_matched_by_name_and_those_left_out_are_named():
    X, sheet = counts(n=10)
    y = sheet["class"].drop("s0").mask(lambda y: y.index == "s1").sample(frac=1, random_state=0)
    y["extra"] = "a"
    with pytest.warns(MultipleTestingWarning, match="'extra'.*'s0'.*'s1'"):
        study = Study().fit(X, y)
    assert study.to_frame().equals(Study().fit(X[2:], sheet["class"][2:]).to_frame())


@pytest.mark.parametrize("container", [pd.DataFrame, sparse.csr_array])
def test_the_cells_of_a_subject_are_pooled_and_its_classes_paired(container):
    X, sheet = counts(n=48)
    donor = np.arange(48) // 12
    cells = Study().fit(container(X), sheet["class"], subjects=donor).to_frame()
    sums = X.groupby([donor, sheet["class"]]).sum()
    pairs, y = (sums.index.get_level_values(level) for level in (0, 1))
    by_hand = Study().fit(sums.to_numpy(), y.to_numpy(), covariates=pairs.astype(str).to_numpy())
    assert_allclose(cells.astype(float), by_hand.to_frame().astype(float))


@quiet
def test_cells_of_a_few_donors_give_no_false_effects_with_subjects():
    rng, donor, found = np.random.default_rng(0), np.arange(240) // 30, []
    for _ in range(20):
        X = rng.poisson(np.exp(rng.normal(1, 1, 200) + rng.normal(0, 0.3, (8, 200)))[donor])
        found.append(Study().fit(X, donor % 2, subjects=donor).results_["n_effects"].item())
    assert np.count_nonzero(found) <= 3
    assert Quick().fit(X, donor % 2).results_["n_rejected"].item() > 0


def test_a_large_sparse_matrix_is_never_made_dense(monkeypatch):
    X, sheet = counts(n=40)
    X = X * (np.random.default_rng(1).random(X.shape) < 0.45)
    dense = Quick().fit(X.to_numpy(), sheet["class"])
    monkeypatch.setattr(values, "_MOST_DENSE_VALUES", 10)
    monkeypatch.delattr(LogCounts, "dense_above_zero")
    lazy = Quick().fit(sparse.csr_array(X), sheet["class"])
    assert_allclose(lazy.to_frame().astype(float), dense.to_frame().astype(float), atol=1e-9)
    assert lazy.results_.equals(dense.results_)


def test_intensities_are_logged_and_auto_asks_about_them():
    X, sheet = counts(n=8)
    raw = X * 1000.5
    with pytest.raises(ValueError, match=r"look unlogged.*data='intensities'"):
        Study().fit(raw, sheet["class"])
    expected = scores.t_contrast(
        np.log2(raw.mask(raw == 0)), sheet["class"], moderated=True, trend=True
    )
    assert_allclose(
        Study(data="intensities", normalize="none").fit(raw, sheet["class"]).to_frame()["pvalue"],
        expected[1],
    )


def test_slips_in_the_sheet_and_gaps_in_counts_are_named():
    X, sheet = counts()
    ages = pd.Series([*map(str, range(31, 46)), "about 40"], X.index, name="age")
    with pytest.raises(ValueError, match="'age' has 'about 40' among numbers"):
        Quick().fit(X, sheet["class"], covariates=ages)
    Quick().fit(X, sheet["class"], covariates=np.repeat(["1", "2", "3", "3b"], [6, 4, 4, 2]))
    with pytest.warns(MultipleTestingWarning):
        study = Quick().fit(X, sheet["class"], covariates=np.repeat(["north", "North"], 8))
    assert "'north', 'North'" in notes_of(study)["labels_alike"]
    with pytest.raises(ValueError, match="Some cells are missing"):
        Quick().fit(X.mask(X.iloc[0, 0] == X), sheet["class"])


def test_one_sample_and_a_slope():
    X = np.random.default_rng(0).normal(np.arange(100) < 30, size=(12, 100))
    for y, name in [(None, "mean"), (np.sqrt(np.arange(12)), "slope of y")]:
        study = Quick().fit(X, y)
        assert_allclose(study.to_frame(name)["pvalue"], scores.t_contrast(X, y, moderated=True)[1])
        assert ("sign flips" in study.methods()) == (y is None)


def test_an_anndata_names_the_columns_of_its_obs():
    anndata = pytest.importorskip("anndata")
    X, sheet = counts(n=8)
    study = Study().fit(anndata.AnnData(X, obs=sheet), "class", covariates=["batch"])
    expected = Study().fit(X, sheet["class"], covariates=sheet["batch"])
    pd.testing.assert_frame_equal(study.to_frame(), expected.to_frame())


@quiet
def test_a_list_that_fails_its_audit_is_flagged_first():
    rare = 1.0 * (np.random.default_rng(0).random((400, 300)) < 0.004)
    summary = Quick().fit(rare, np.arange(400) < 8).summary()
    assert summary.startswith("Warning: The list fails its audit")


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda s: {"covariates": s["class"].rename("site")}, "confounded with covariate 'site'"),
        (lambda s: {"y": ["a"] * 15 + ["b"]}, "only one sample is of class 'b'"),
        (lambda s: {"y": ["a"] * 8 + ["b"] * 7 + ["c"]}, "class 'c'.*Merge such a class"),
        (lambda s: {"y": ["a"] * 14 + ["b", "c"]}, "whose classes have replicates"),
        (lambda s: {"y": list("abcd") * 4}, "4 classes.*contrasts='pairs'"),
        (lambda s: {"y": s["class"].set_axis(list("ABCDEFGHIJKLMNOP"))}, "cannot be matched"),
        (lambda s: {"y": None}, "Give y"),
    ],
)
def test_a_bad_design_says_what_to_do(change, message):
    X, sheet = counts()
    with pytest.raises(ValueError, match=message):
        Quick().fit(**{"X": X, "y": sheet["class"], **change(sheet)})


def test_a_fitted_study_can_be_stored():
    X, sheet = counts()
    study = Quick().fit(X, sheet["class"])
    for restored in round_trips(study):
        assert restored.summary() == study.summary()
        assert_array_equal(restored.to_frame(), study.to_frame())
        assert restored.count_effects(["g0", "g1"]) == study.count_effects(["g0", "g1"])
