"""What the table's other columns show, and that the advice is right."""

import re
import shlex

import numpy as np
import pandas as pd
import pytest
from statsmodels.stats.multitest import multipletests

from skmultitest.datasets import make_pvalues

pytestmark = pytest.mark.slow

P = np.sort(make_pvalues(3000, 0.8, 1.5, random_state=0)[0])
GENES = [f"g{i}" for i in range(len(P))]


def adjusted_by(method, p=P):
    return pd.DataFrame({"pvalue": p, "padj": multipletests(p, method=method)[1]})


@pytest.fixture
def report(command):
    def report(frame, *options, digits="%.17g"):
        frame.to_csv("in.csv", index=False, float_format=digits)
        return command.text("in.csv", *options)

    return report


@pytest.fixture
def findings(command):
    def findings(frame, *options):
        frame.to_csv("in.csv", index=False)
        return command.json("in.csv", *options)["findings"]

    return findings


@pytest.mark.parametrize("digits", ["%.17g", "%.3g"])
@pytest.mark.parametrize("name", ["BH", "Holm", "Bonferroni"])
def test_adjusted_column_gives_the_number_of_tests(report, name, digits):
    top = adjusted_by({"BH": "fdr_bh"}.get(name, name))[:400].sample(frac=1, random_state=0)
    said = report(top, digits=digits)
    assert f"is the {name} adjustment" in said
    n_tests = int(re.search(r"give --n-tests (\d+)", said)[1])
    assert n_tests == pytest.approx(len(P), rel=0 if digits == "%.17g" else 0.005)
    assert "'padj'" not in report(top, "--n-tests", n_tests, digits=digits)
    assert "'padj'" in report(top, "--n-tests", 2000, digits=digits)


@pytest.mark.parametrize("digits", ["%.17g", "%.2g", "%.4f"])
@pytest.mark.parametrize("method", ["fdr_bh", "fdr_by", "fdr_tsbky", "holm", "bonferroni", "sidak"])
def test_complete_table_implies_no_more_tests(report, method, digits):
    assert "'padj'" not in report(adjusted_by(method), digits=digits)


@pytest.mark.parametrize("method", ["holm", "bonferroni"])
def test_coarse_values_give_no_wrong_number(report, method):
    for number in re.findall(r"--n-tests (\d+)", report(adjusted_by(method)[:400], digits="%.4f")):
        assert int(number) == pytest.approx(len(P), rel=0.15)


@pytest.mark.parametrize("method", ["holm", "bonferroni"])
def test_pvalues_rounded_to_few_values_give_no_wrong_number(report, method):
    p = np.sort(make_pvalues(2000, 0.94, 2.0, random_state=1)[0])
    said = report(adjusted_by(method, p)[:100], digits="%.4f")
    assert "'padj' implies more tests" in said
    assert not re.search(r"--n-tests \d", said)


def test_rows_dropped_for_another_reason_give_no_number(report):
    said = report(adjusted_by("fdr_bh")[:600].sample(300, random_state=0))
    assert "'padj' implies more tests" in said
    assert not re.search(r"--n-tests \d", said)


def test_one_number_is_not_advised_for_families_that_differ(report):
    tops = [adjusted_by("fdr_bh", p)[:50].assign(g=len(p)) for p in (P, P[::2])]
    said = report(pd.concat(tops), "--by", "g")
    for number in (3000, 1500):
        assert f"run this family alone and give --n-tests {number}" in said


def test_column_that_adjusts_another_is_no_candidate(report):
    said = report(adjusted_by("fdr_bh").rename(columns={"padj": "new p-value"}))
    assert "Column: pvalue Note: Column 'new p-value' was passed over" in said


def test_advice_on_stacked_families_can_be_pasted(report, command):
    levels = {"tissue": ["liver", "skin"], "the contrast": [*"abc"], "gene": GENES[:500]}
    frame = pd.MultiIndex.from_product(levels.values(), names=levels).to_frame(index=False)
    said = report(frame.assign(p=np.random.default_rng(0).permutation(P)))
    advice = shlex.split(re.search(r"use (--by .*?)\. ", said)[1])
    assert len(command.json("in.csv", *advice)["groups"]) == 6
    assert "repeat" not in command.text("in.csv", *advice)


@pytest.mark.parametrize(
    "columns",
    [
        {"gene": GENES, "batch": [*"ab"] * 1500},
        {"gene": GENES[:1500] * 2, "kind": np.random.default_rng(0).choice([*"abc"], 3000)},
        {"gene": GENES[:1500] * 2, "significant": ["yes"] * 1500 + ["no"] * 1500},
        {"gene": GENES[:1000] + GENES[:2000], "status": ["moved"] * 1000 + ["same"] * 2000},
    ],
    ids=["no repeats", "unrelated groups", "groups by the result", "perhaps by the result"],
)
def test_no_split_is_advised_without_cause(report, columns):
    assert "--by" not in report(pd.DataFrame({**columns, "p": P}))


def test_positions_speak_only_against_methods_that_assume_independence(findings):
    near = pd.DataFrame({"chromosome": 1, "base_pair_location": range(0, 9000, 300), "p": P[::100]})
    assert "neighbours" in findings(near)
    assert "neighbours" not in findings(near, "--method", "simes")
    assert "neighbours" not in findings(near.assign(chromosome=range(30)))


def test_checks_run_on_dask(command):
    pd.DataFrame({"p": P[P < 0.1]}).to_parquet("p.parquet")
    assert "filtered" in command.json("p.parquet", "--scheduler", "threads")["findings"]


@pytest.mark.parametrize("digits", ["%.17g", "%.4f"])
def test_adjusted_logarithms_give_the_number_of_tests(report, digits):
    logs = -np.log10(adjusted_by("fdr_bh")).set_axis(["-log10(p)", "-log10(FDR)"], axis=1)
    n_tests = re.search(r"give --n-tests (\d+)", report(logs[:400], digits=digits))[1]
    assert int(n_tests) == pytest.approx(len(P), abs=1)
    assert "(FDR)" not in report(logs, digits=digits)


def test_raw_column_equals_the_adjusted_one_but_for_rounding(report):
    q = adjusted_by("fdr_bh").padj
    assert "equals the adjusted" in report(pd.DataFrame({"pvalue": q, "FDR": q.round(3)}))
    # Where nearly all are effects, a true adjustment is lost in the rounding too.
    strong = adjusted_by("fdr_bh", np.r_[P / 1e9, 0.011, 0.024, 0.05, 0.3])
    assert "equals" not in report(strong.assign(padj=strong.padj.round(3)))


@pytest.mark.parametrize(
    ("name", "groups"),
    [("dose", [0.5, 2.5]), ("test", ["AvsB", "AvsC"]), ("signature", [*"ab"]), ("status", [*"ab"])],
)
def test_groups_may_have_any_labels(report, name, groups):
    frame = pd.DataFrame({"gene": GENES[:30] * 2, name: np.repeat(groups, 30), "p": P[::50]})
    assert f"use --by {name}" in report(frame)


def test_precise_column_may_stand_far_from_the_coarse_one(report):
    between = {f"x{i}": 7.5 for i in range(20)}
    frame = pd.DataFrame({"p": P.round(2), **between, "mlog10p": -np.log10(P)})
    assert "'p' is rounded" in report(frame.sample(300, random_state=0))


@pytest.mark.parametrize(
    ("name", "scale", "notice"),
    [
        ("chisq", "z", "named as a chi-square"),
        ("stat", "z", "If it holds chi-square"),
        ("-ln(P)", "neglog10", "named as another logarithm"),
    ],
)
def test_scale_that_the_column_speaks_against_is_pointed_out(report, name, scale, notice):
    assert notice in report(pd.DataFrame({name: -np.log(P[::50])}), "--scale", scale)


def test_column_adjusted_for_covariates_is_not_dropped_in_silence(report):
    frame = pd.DataFrame({"P": P[::50], "P adjusted for age": P[1::50]})
    assert "'P adjusted for age' was passed over" in report(frame, "--all")
    frame.columns = ["P", "P adjusted for multiple testing"]
    assert "passed over" not in report(frame, "--all")


def test_position_is_a_number(findings):
    frame = pd.DataFrame({"CHR": 1, "MAPINFO": range(300), "p": P[::10]})
    assert "neighbours" in findings(frame)
    assert "neighbours" not in findings(frame.drop(columns="MAPINFO").assign(location="1q21"))


SITES = np.arange(1000, 31000, 100)


@pytest.mark.parametrize(
    ("columns", "are_variants"),
    [
        ({"Chromosome": 1, "Physical_position": SITES}, True),
        ({"CHR": 1, "POS37": SITES}, True),
        ({"#CHROM": 1, "BEG": SITES, "END": SITES}, True),
        ({"seqnames": "chr1", "start": SITES}, True),
        ({"variant_id": [f"chr1_{site}_A_G_b38" for site in SITES]}, True),
        ({"MarkerName": [f"1:{site}" for site in SITES]}, True),
        ({"chr": 1, "start": SITES, "end": SITES + 5000}, False),
        ({"time": [f"12:{site % 60:02}" for site in SITES]}, False),
    ],
)
def test_ways_to_give_a_variants_place(findings, columns, are_variants):
    assert ("neighbours" in findings(pd.DataFrame({**columns, "p": P[::10]}))) == are_variants


def test_raw_column_equals_the_logarithm_of_an_adjusted_one(report):
    p, q = adjusted_by("fdr_bh").to_numpy().T
    logs = {"negative_log10_of_adjusted_p_value": -np.log10(q)}
    assert "equals the adjusted" in report(pd.DataFrame({"p_value": q, **logs}))
    assert "adjust" not in report(pd.DataFrame({"p_value": p, **logs}))
    assert "--n-tests 3000" in report(pd.DataFrame({"p_value": p, **logs})[:400])


def test_adjusted_column_below_the_raw_one_may_be_another_model(report):
    frame = pd.DataFrame({"Crude p-value": P[::50], "Adjusted model P": P[::-50]})
    assert "'Adjusted model P' was passed over" in report(frame)
    frame["Adjusted model P"] = adjusted_by("fdr_bh", P[::50]).padj
    assert "passed over" not in report(frame)


def test_comparison_is_not_lost_to_its_name(report, command):
    report(pd.DataFrame({"pvalue_Het_vs_WT": P[::50], "LN.pvalue": P[1::50]}), "--all")
    families = command.json("in.csv", "--all", "--method", "bonferroni")["groups"]
    assert {name: family["n_rejected"] for name, family in families.items()} == {
        "pvalue_Het_vs_WT": (P[::50] <= 0.05 / 60).sum(),
        "LN.pvalue": (P[1::50] <= 0.05 / 60).sum(),
    }
    assert "'pval_het' was passed over" in report(
        pd.DataFrame({"pval_het": P, "pval_hom": P[::-1]})
    )
    assert "passed over" not in report(pd.DataFrame({"P": P, "HetPVal": P[::-1]}))
    pd.DataFrame({"-ln(p)": P}).to_csv("in.csv")
    assert "logarithms" in command.error("in.csv")
