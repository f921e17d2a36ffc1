"""The default report, --correlation and --inflation."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import skmultitest as sk
from skmultitest._cli import main
from skmultitest.datasets import make_pvalues

P, _ = make_pvalues(2000, 0.7, 1.5, random_state=0)


@pytest.fixture
def table(command):
    pd.DataFrame({"tissue": np.resize(["a", "b"], len(P)), "p": P}).to_csv("p.csv", index=False)
    return "p.csv"


def correlated(p, r, **parameters):
    return sk.NSEController(method="correlated", correlation=r, **parameters).fit(p).n_effects_


def test_default_report_gives_the_bound_under_each_kind_of_dependence(command, table):
    report, result = command.text(table), command.json(table)
    simes = sk.NSEController(method="simes").fit(P).n_effects_
    assert f"independent {sk.NSEController().fit(P).n_effects_} " in report
    for r in (0.02, 0.05, 0.1, 0.2, 0.3, 0.5):
        assert f"correlated by at most {r} {correlated(P, r)} " in report
        assert result["sensitivity"][str(r)] == correlated(P, r)
    assert f"(Simes) {simes} " in report
    assert result["simes"] == {"n_effects": simes}
    assert result["sensitivity"]["0"] == (P <= 0.05).sum() - stats.binom.ppf(0.95, len(P), 0.05)
    assert "0.02 to 0.5 (root mean square), and more with strong effects" in report
    assert "--correlation FILE" in report
    assert "amiss" not in report


def test_first_answer_fits_one_screen(capsys):
    assert main(["--demo"]) == 0
    lines = capsys.readouterr().out.splitlines()
    assert len(lines) <= 24
    assert max(map(len, lines)) <= 88


def test_rows_follow_gamma_and_alpha_and_stop_where_the_rule_is_not_checked(command, table):
    result = command.json(table, "--gamma", 0.01, "--alpha", 0.1)
    assert result["sensitivity"]["0.2"] == correlated(P, 0.2, gamma=0.01, alpha=0.1)
    assert "sensitivity" not in command.json(table, "--gamma", 1e-4)
    report = command.text(table, "--gamma", 1e-4)
    assert "correlated by" not in report
    assert "(Simes)" in report


def test_each_of_many_families_has_its_bounds_under_dependence(command, table):
    families = {"a": P[:1500], "untested": [np.nan], "b": P[1500:-1], "one": P[-1:]}
    frames = [pd.DataFrame({"tissue": name, "p": p}) for name, p in families.items()]
    pd.concat(frames).to_csv(table, index=False)
    groups = command.json(table, "--by", "tissue")["groups"]
    for name in ("a", "b", "one"):
        alone = sk.nse_sensitivity(families[name])
        assert groups[name]["sensitivity"] == {f"{r:g}": n for r, n in alone["n_effects"].items()}
        assert groups[name]["simes"]["n_effects"] == alone["n_effects_simes"].iloc[0]
    figures = [
        *(correlated(P[:1500], r) for r in (0.1, 0.3, 0.5)),
        groups["a"]["simes"]["n_effects"],
    ]
    report = command.text(table, "--by", "tissue")
    assert "BH r=0.1 r=0.3 r=0.5 Simes" in report
    assert " {} {} {} {} untested ".format(*figures) in report


@pytest.mark.parametrize(
    "options", ["--gamma grid", "--method sgof", "--method sidak", "--method sgof --by tissue"]
)
def test_other_rules_for_independent_tests_point_to_the_option(command, table, options):
    report = command.text(table, *options.split())
    assert "--correlation" in report
    assert not re.search("nse_sensitivity|Controller|Python", report)


def test_a_partial_list_is_called_so(command):
    np.savetxt("top.txt", P[P <= 0.001])
    report = command.text("top.txt", "--n-tests", len(P))
    assert f"the {(P <= 0.001).sum()} listed tests with p <= 0.05" in report
    assert "--method simes" in report


@pytest.mark.parametrize("r", [0, 0.17])
def test_a_given_correlation_is_used(command, table, r):
    result = command.json(table, "--correlation", r)
    assert (result["method"], result["correlation"]) == ("correlated", r)
    assert result["n_effects"] == correlated(P, r)
    report = command.text(table, "--correlation", r)
    assert f"at least correlated by at most {r} {correlated(P, r)} For comparison" in report
    assert "It is not proved" in report


def test_correlation_is_measured_from_a_matrix_with_features_in_rows(command, table):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(12, 1)) * rng.normal(size=len(P)) + 2 * rng.normal(size=(12, len(P)))
    genes = pd.Index([f"g{i}" for i in range(len(P))], name="gene")
    pd.DataFrame(X.T, genes).add_prefix("s").to_csv("x.tsv", sep="\t")
    square = np.mean(np.corrcoef(X.T)[np.triu_indices(len(P), 1)] ** 2)
    r = np.sqrt((square - 1 / 11) * 11 / 10)
    result = command.json(table, "--correlation", "x.tsv")
    assert result["correlation"] == pytest.approx(r)
    assert result["n_effects"] == correlated(P, r)
    assert "2,000 features in rows and 12 samples" in result["notes"][0]
    assert "serves every family" in command.text(table, "--correlation", "x.tsv", "--by", "tissue")
    before = Path("x.tsv").read_bytes()
    assert "change the input" in command.error(table, "--correlation", "x.tsv", "--output", "x.tsv")
    assert Path("x.tsv").read_bytes() == before


def test_hedenfalk_keeps_more_than_bh_at_its_correlation(command, data_file):
    result = command.json(data_file("Hedenfalk.txt.gz"), "--correlation", 0.17)
    assert result["n_effects"] >= 230 > result["bh"]["n_rejected"]


@pytest.mark.parametrize("inflation", [1.2, "median"])
def test_inflation_is_taken_out_before_every_rule(command, table, inflation):
    chi2 = stats.chi2.isf(P, 1)
    factor = np.median(chi2) / stats.chi2.median(1) if inflation == "median" else inflation
    deflated = stats.chi2.sf(chi2 / factor, 1)
    result = command.json(table, "--inflation", inflation, "--output", "out.csv")
    assert result["inflation"] == pytest.approx(factor, rel=1e-4)
    assert result["n_effects"] == sk.NSEController().fit(deflated).n_effects_
    assert result["bh"]["n_rejected"] == (stats.false_discovery_control(deflated) <= 0.05).sum()
    written = pd.read_csv("out.csv")
    np.testing.assert_allclose(written["p"], P)
    np.testing.assert_allclose(written["deflated"], deflated, rtol=1e-3)
    assert ("not in the confidence" in " ".join(result["notes"])) == (inflation == "median")
    assert command.json("out.csv")["column"] == "p"


def test_correlation_and_inflation_work_on_dask(command):
    pd.DataFrame({"p": P}).to_parquet("p.parquet", row_group_size=500)
    options = ("p.parquet", "--correlation", 0.1, "--inflation", "median")
    here, on_dask = command.json(*options), command.json(*options, "--scheduler", "threads")
    for key in ("inflation", "n_effects", "n_rejected", "threshold"):
        assert on_dask[key] == pytest.approx(here[key])
    on_dask = command.json("p.parquet", "--scheduler", "threads")
    assert on_dask["sensitivity"] == command.json("p.parquet")["sensitivity"]


@pytest.mark.parametrize(
    ("method", "meaning"),
    [
        ("asymptotic", "It is not a false discovery rate"),
        ("bh", "the least false discovery rate"),
        ("holm", "family-wise"),
        ("local-fdr", "is the local FDR"),
    ],
)
def test_the_adjusted_column_is_explained(command, table, method, meaning):
    assert meaning in command.text(table, "--method", method, "--output", "out.csv")
