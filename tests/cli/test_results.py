"""The numbers and words that the command prints."""

import csv
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import skmultitest as sk
from skmultitest._cli.procedure import METHODS, options_of
from skmultitest.datasets import make_pvalues

with (Path(__file__).parents[1] / "data" / "inputs" / "expected.csv").open() as file:
    SAMPLES = [row for row in csv.DictReader(file) if row["n_tests"]]
P, _ = make_pvalues(600, 0.7, 1.2, random_state=0)


@pytest.fixture
def table(command):
    pd.DataFrame({"group": np.resize(["007", "7"], len(P)), "p": P}).to_csv("p.csv", index=False)
    return "p.csv"


@pytest.mark.parametrize("sample", SAMPLES, ids=lambda sample: sample["file"])
def test_samples(command, inputs, sample):
    result = command.json(inputs / sample["file"])
    assert result["column"] == (sample["column"] or None)
    assert result["n_tests"] == int(sample["n_tests"])
    assert result["n_missing"] == int(sample["n_missing"])
    assert result["bh"]["n_rejected"] == int(sample["bh_rejections_at_0.05"])
    assert bool(result["notes"]) == ("notice" in sample["note"])


def test_ambiguous_samples(command, inputs):
    message = command.error(inputs / "two_candidates.csv")
    assert "'pvalue_liver', 'pvalue_brain'. Choose one with --column." in message
    assert command.json(inputs / "two_candidates.csv", "--column", "pvalue_brain")["n_tests"] == 12
    assert "'FDR' is already adjusted" in command.error(inputs / "adjusted_only.csv")


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("edger_proteomics.txt", (3454, 691, 438)),
        ("plink2.glm.linear", (378, 6, 0)),
        ("regenie_firth.regenie", (1000, 5, 0)),
        ("Hedenfalk.txt.gz", (3170, 480, 94)),
    ],
)
def test_real_files(data_file, command, name, expected):
    result = command.json(data_file(name))
    assert (result["n_tests"], result["n_effects"], result["bh"]["n_rejected"]) == expected


def test_report_says_what_was_read_found_and_assumed(command, inputs):
    report = command.text(inputs / "perseus.txt")
    assert "Column: -Log Student's T-test p-value A_B, converted from -log10 p" in report
    assert "Tests: 12 (0 missing)" in report
    assert "independent" in report
    assert "(BH) rejects 5" in report
    assert "--method exact" in report
    assert "--method exact" not in command.text(inputs / "perseus.txt", "--method", "exact")


@pytest.mark.parametrize(
    ("options", "controller"),
    [
        ("--gamma 0.1 --alpha 0.01 --pi0 dalmasso", sk.NSEController(0.1, 0.01, "dalmasso")),
        ("--method exact --pi0 0.9", sk.NSEController(pi0_estimator=0.9, method="exact")),
        ("--gamma 0.01,0.08", sk.NSEGridController([0.01, 0.08])),
        ("--gamma grid --method simes", sk.NSEGridController(method="simes")),
        ("--gamma geometric", sk.NSEGridController("geometric")),
        ("--method bh --pi0 storey", sk.BHController(pi0_estimator="storey")),
        ("--method hommel --alpha 0.2", sk.FWERController(0.2, method="hommel")),
        ("--method sgof --gamma 0.01", sk.SGoFController(0.01)),
    ],
)
def test_options_reach_the_controller(command, table, options, controller):
    result, fitted = command.json(table, *options.split()), controller.fit(P)
    for key in ("n_rejected", "threshold", "pi0", "n_effects", "best_gamma"):
        assert result.get(key) == getattr(fitted, f"{key}_", None)
    assert result["bh"]["n_rejected"] == sk.BHController(fitted.alpha).fit(P).n_rejected_


@pytest.mark.parametrize("method", METHODS)
def test_every_method_writes_the_rejections_that_it_reports(command, table, method):
    needs = {"correlation": 0.05, "covariate": "group", "groups": "group"}
    given = [(name, needs[name]) for name in needs if name in options_of(method)]
    options = [word for name, value in given for word in (f"--{name}", value)]
    options = ["--by" if word == "--groups" else word for word in options]
    result = command.json(table, "--method", method, *options, "--output", "out.csv")
    assert pd.read_csv("out.csv")["rejected"].sum() == result["n_rejected"] > 0


def test_json_is_strict_when_nothing_is_rejected(command):
    Path("p.txt").write_text("0.4\n0.9\n")
    result = command.json("p.txt", "--compare")
    assert (result["n_rejected"], result["threshold"]) == (0, None)
    assert result["comparison"]["BH"]["n_effects"] is None


def test_filtered_list_is_pointed_out_until_the_number_of_tests_is_given(command):
    np.savetxt("top.txt", P[P <= 0.1])
    assert "--n-tests" in command.json("top.txt")["findings"]["filtered"]
    result = command.json("top.txt", "--n-tests", len(P), "--output", "out.csv", "--method", "bh")
    whole = sk.BHController().fit(P)
    assert (result["n_tests"], result["findings"]) == (len(P), {})
    assert result["n_rejected"] == whole.n_rejected_
    assert pd.read_csv("out.csv")["adjusted"].min() == pytest.approx(whole.adjust(P).min())
    assert "--n-tests" in command.error("top.txt", "--n-tests", 3)


def test_each_group_is_its_own_family(command, table):
    with open(table, "a") as file:
        file.write("untested,NA\n")
    groups = command.json(table, "--by", "group", "--output", "out.csv")["groups"]
    assert list(groups) == ["007", "7", "untested"]
    assert groups["untested"] == {"n_tests": 0, "n_missing": 1, "n_rejected": 0}
    rejected = pd.read_csv("out.csv")["rejected"][:-1]
    for start, name in enumerate(["007", "7"]):
        fitted = sk.NSEController().fit(P[start::2])
        assert groups[name]["n_effects"] == fitted.n_effects_
        assert rejected[start::2].tolist() == fitted.rejected_.tolist()
    assert "untested 0 1 - - - - -" in command.text(table, "--by", "group")


def test_comparison_uses_the_given_levels(command, table):
    options = (table, "--compare", "--gamma", 0.02, "--alpha", 0.1)
    result = command.json(*options)
    assert result["comparison"]["NSE (Storey)"]["n_effects"] == result["n_effects"]
    assert f"BH {result['bh']['n_rejected']} - " in command.text(*options)


def test_demo_is_repeatable_and_nse_finds_more_than_bh(command):
    result = command.json("--demo")
    assert result == command.json("--demo")
    assert result["n_rejected"] > result["bh"]["n_rejected"]


@pytest.mark.parametrize("column", ["p", "LOG10P"])
def test_dask_gives_the_same_answer(command, column):
    values = np.append(P if column == "p" else -np.log10(P), np.nan)
    pd.DataFrame({column: values}).to_parquet("p.parquet", row_group_size=200)
    here, on_dask = command.json("p.parquet"), command.json("p.parquet", "--scheduler", "threads")
    for key in ("column", "n_tests", "n_missing", "n_effects", "n_rejected", "threshold", "bh"):
        assert on_dask[key] == pytest.approx(here[key])
    assert "--scheduler" in command.error(
        "p.parquet", "--scheduler", "threads", "--method", "simes"
    )


def test_scheduler_may_be_the_address_of_a_cluster(command):
    from distributed import LocalCluster

    pd.DataFrame({"p": P}).to_parquet("p.parquet")
    with LocalCluster(
        n_workers=1, processes=False, protocol="tcp", host="127.0.0.1", dashboard_address=None
    ) as cluster:
        result = command.json("p.parquet", "--scheduler", cluster.scheduler_address)
        assert cluster.scheduler.n_tasks > 0
    assert result["n_effects"] == sk.NSEController().fit(P).n_effects_


@pytest.mark.parametrize(
    ("options", "n_panels"),
    [
        ("", 2),
        ("--correlation 0.1", 2),
        ("--method post-hoc", 2),
        ("--method ihw --covariate group", 2),
        ("--gamma grid --compare", 3),
        ("--method holm --by group", 2),
    ],
)
@pytest.mark.slow
def test_plot_has_a_panel_for_each_view(command, table, options, n_panels):
    assert "Wrote plot.svg" in command.text(table, "--plot", "plot.svg", *options.split())
    assert Path("plot.svg").read_text().count('<g id="axes_') == n_panels
