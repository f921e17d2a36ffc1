"""--weights, --covariate, and the groups of --method grouped-fdr."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import skmultitest as sk

RNG = np.random.default_rng(0)
DEPTH = RNG.random(3000)
P = stats.norm.sf(RNG.normal(size=3000) + 3 * (RNG.random(3000) < DEPTH**3 / 2))
FRAME = pd.DataFrame({"gene": np.arange(3000) // 3, "arm": [*"abc"] * 1000, "depth": DEPTH, "p": P})


def saved(**columns):
    FRAME.assign(**columns).to_csv("p.csv", index=False)
    return "p.csv"


def bh(p, alpha=0.05):
    return stats.false_discovery_control(np.minimum(p, 1)) <= alpha


def test_weights_are_scaled_within_each_family(command):
    options = ("--method", "bh", "--weights", "depth", "--by", "arm", "--output", "out.csv")
    groups = command.json(saved(), *options)["groups"]
    rejected = pd.read_csv("out.csv")["rejected"]
    for arm, rows in FRAME.groupby("arm"):
        expected = bh(rows["p"] * rows["depth"].mean() / rows["depth"])
        assert rejected[rows.index].tolist() == expected.tolist()
        assert groups[arm]["bh"]["n_rejected"] == bh(rows["p"]).sum()


@pytest.mark.parametrize(("weight", "shown"), [(-1, "-1"), (np.nan, "missing")])
def test_a_bad_weight_is_named_by_its_row_unless_there_is_no_test(command, weight, shown):
    fifth, options = np.arange(3000) == 4, ("--method", "holm", "--weights", "w", "--by", "arm")
    weights = np.where(fifth, weight, 1)
    assert f"is {shown} in row 5 " in command.error(saved(w=weights), *options)
    result = command.json(saved(w=weights, p=np.where(fifth, np.nan, P)), *options)
    assert result["groups"]["b"]["n_missing"] == 1


def test_ihw_repeats_itself_and_writes_its_weights(command):
    options = (saved(), "--method", "ihw", "--covariate", "depth", "--output", "out.csv")
    result = command.json(*options)
    assert result == command.json(*options)
    written = pd.read_csv("out.csv")
    with np.errstate(divide="ignore"):
        assert written["rejected"].tolist() == bh(P / written["weight"]).tolist()
    assert result["n_rejected"] > result["bh"]["n_rejected"]


@pytest.mark.parametrize(
    ("cells", "strata"),
    [
        (["1", "2", "X", "NA"], ["1", "2", "X", "missing"]),
        (["+", "-", "+", ""], ["+", "-", "missing"]),
        (["0,5", "1,5", "1,5", "NA"], ["[0.5, 0.5]", "(0.5, 1.5]", "missing"]),
    ],
)
def test_a_covariate_is_numbers_or_categories(command, cells, strata):
    table = saved(kind=cells * 750)
    result = command.json(table, "--method", "stratified-nse", "--covariate", "kind")
    assert [row["stratum"] for row in result["strata"]] == strata


def test_a_word_among_many_numbers_is_refused(command):
    table = saved(depth=["low", *DEPTH[1:]])
    assert "but also 'low'" in command.error(table, "--method", "ihw", "--covariate", "depth")


def test_strata_share_alpha_and_take_the_rule_of_the_options(command):
    options = (saved(), "--method", "stratified-nse", "--covariate", "arm", "--gamma", 0.02)
    result = command.json(*options, "--alpha", 0.09, "--correlation", 0.1)
    each = sk.NSEController(0.02, 0.03, method="correlated", correlation=0.1)
    bounds = [each.fit(rows["p"]).n_effects_ for _, rows in FRAME.groupby("arm")]
    assert [row["n_effects"] for row in result["strata"]] == bounds
    assert (result["n_effects"], result["gamma"], result["alpha"]) == (sum(bounds), 0.02, 0.09)
    assert "stratum tests significant bound a 1,000" in command.text(*options)


def test_the_test_itself_as_a_covariate_voids_the_guarantee(command):
    report = command.text(saved(z=stats.norm.isf(P)), "--method", "ihw", "--covariate", "z")
    assert "There is no guarantee" in report


def test_by_names_the_groups_of_one_family(command):
    table = saved(gene=[f"g{i}" for i in FRAME["gene"]])
    result = command.json(table, "--method", "grouped-fdr", "--by", "gene", "--output", "out.csv")
    adjusted = stats.false_discovery_control(P.reshape(-1, 3), axis=1)
    selected = bh(adjusted.min(axis=1))
    assert set(result["selected_groups"]) == {f"g{i}" for i in np.flatnonzero(selected)}
    expected = selected[:, np.newaxis] & (adjusted <= 0.05 * selected.mean())
    assert pd.read_csv("out.csv")["rejected"].tolist() == expected.ravel().tolist()
    assert result["notes"] == []


def test_groups_whose_names_join_to_the_same_text_stay_apart(command):
    rows = [("x / y", "z", 1e-6), ("x", "y / z", 0.04), ("x", "y / z", 0.9), ("", "", 0.5)]
    pd.DataFrame(rows, columns=[*"abp"]).to_csv("p.csv", index=False)
    result = command.json("p.csv", "--method", "grouped-fdr", "--by", "a", "--by", "b")
    assert (result["selected_groups"], result["n_rejected"]) == (["'x / y' / 'z'"], 1)
    assert "The 1 test(s) with no group" in result["notes"][0]
