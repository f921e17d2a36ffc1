"""A study is its public parts, put together as its design says."""

import re
from functools import partial
from html.parser import HTMLParser

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse, stats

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
from skmultitest._study import values
from tests.catalog import round_trips

quiet = pytest.mark.filterwarnings("ignore::skmultitest.MultipleTestingWarning")
Quick = partial(Study, n_permutations=99)


def counts(n=16, m=200, n_classes=2):
    rng, names = np.random.default_rng(0), [f"s{i}" for i in range(n)]
    sheet = pd.DataFrame({"class": np.resize(list("abcd"[:n_classes]), n)}, names)
    sheet["batch"] = 1 + np.arange(n) * 2 // n
    logs = rng.normal(4, 1.3, m) + np.outer(sheet["class"] == "b", np.resize([1, -1, 0, 0, 0], m))
    return pd.DataFrame(rng.poisson(rng.gamma(10, np.exp(logs) / 10)), names).add_prefix("g"), sheet


@quiet
def test_a_large_design_permutes():
    X, sheet = counts()
    y, batch = sheet["class"], sheet["batch"].astype(str)
    study = Quick().fit(X, y, covariates=sheet["batch"])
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

    table = test(logs, y, covariates=batch).to_frame()
    table["fdr"] = stats.false_discovery_control(table["pvalue"])
    table["rejected"] = table["fdr"] <= 0.05
    pd.testing.assert_frame_equal(study.to_frame(), table, check_names=False)
    N = max(
        fitted(NSEController(alpha=0.04, method="permutation"), n_factors=2).n_effects_,
        fitted(PostHocController(0.01, method="permutation")).n_effects_,
    )
    up, down = ((table["rejected"] & (sign * table["effect"] > 0)).sum() for sign in (1, -1))
    assert study.results_.loc["b vs a"].tolist()[:5] == [len(table), N, up + down, up, down]
    some = list(table.index[:40])
    assert study.count_effects(some) == fitted(
        PostHocController(method="permutation")
    ).count_effects(some)
    rate = audit(logs, y, {"BH": BHController()}, score_func=test, random_state=0, **given)[
        "error_rate"
    ]
    assert f"erred in {rate.item():.1%} of 200 shuffles" in " ".join(study.summary().split())
    for words in ("TMM", "moderated t test with a trend", "2 hidden factors", "seed 0", "Uña"):
        assert words in study.methods()


@pytest.mark.filterwarnings("error")
def test_a_small_design_takes_the_correlated_rule_and_simes():
    X, sheet = counts(n=6)
    study = Study().fit(X, sheet["class"])
    p, r = study.to_frame()["pvalue"], rms_correlation(LogCPM().fit_transform(X, sheet["class"]))
    N = NSEController(method="correlated", correlation=r).fit(p).n_effects_
    assert study.results_.iloc[0][["n_effects", "count_method"]].tolist() == [N, "correlated"]
    assert study.count_effects(p.index[:40]) == PostHocController().fit(p).count_effects(
        p.index[:40]
    )
    assert "only 10 distinct permutations" in " ".join(study.summary().split())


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
    assert "not for all of them at once" in " ".join(study.summary().split())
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
    monkeypatch.delattr(LogCPM, "_dense")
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
        Study(data="intensities").fit(raw, sheet["class"]).to_frame()["pvalue"], expected[1]
    )


def test_slips_in_the_sheet_and_gaps_in_counts_are_named():
    X, sheet = counts()
    ages = pd.Series([*map(str, range(31, 46)), "about 40"], X.index, name="age")
    with pytest.raises(ValueError, match="'age' has 'about 40' among numbers"):
        Quick().fit(X, sheet["class"], covariates=ages)
    Quick().fit(X, sheet["class"], covariates=np.repeat(["1", "2", "3", "3b"], [6, 4, 4, 2]))
    with pytest.warns(MultipleTestingWarning, match="'north', 'North' are taken as different"):
        Quick().fit(X, sheet["class"], covariates=np.repeat(["north", "North"], 8))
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
        (lambda s: {"y": list("abcd") * 4}, "4 classes.*contrasts='pairs'"),
        (lambda s: {"y": s["class"].set_axis(list("ABCDEFGHIJKLMNOP"))}, "cannot be matched"),
        (lambda s: {"y": None}, "Give y"),
    ],
)
def test_a_bad_design_says_what_to_do(change, message):
    X, sheet = counts()
    with pytest.raises(ValueError, match=message):
        Quick().fit(**{"X": X, "y": sheet["class"], **change(sheet)})


class Tags(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.found = []
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        self.found.append((tag, dict(attributes)))


def test_the_page_stands_alone_and_names_stay_text(tmp_path):
    X, sheet = counts(n=8)
    evil = "<script>$^$</script>"
    study = Study().fit(X.add_prefix(evil), sheet["class"].radd(evil).rename(evil))
    study.to_html(tmp_path / "report.html", sets={evil: list(study.to_frame().index[:50])})
    html = (tmp_path / "report.html").read_text(encoding="utf-8")
    for text in (html, study._repr_html_()):
        tags = Tags(text).found
        assert [own["src"][:15] for _, own in tags if "src" in own] == ["data:image/png;"] * 4
        assert not {"script", "link", "a"} & {tag for tag, _ in tags}
    assert len(re.findall("&lt;script&gt;", html)) > 20
    assert "no test of enrichment" in html


def test_a_fitted_study_can_be_stored():
    X, sheet = counts()
    study = Quick().fit(X, sheet["class"])
    for restored in round_trips(study):
        assert restored.summary() == study.summary()
        assert_array_equal(restored.to_frame(), study.to_frame())
        assert restored.count_effects(["g0", "g1"]) == study.count_effects(["g0", "g1"])
