"""--method post-hoc, and the bounds for the sets of a GMT file."""

from itertools import combinations
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

P = np.array([0.0002, 0.004, 0.011, 0.012, 0.03, 0.2, 0.6, 0.9])
SETS = ("--sets", "sets.gmt", "--id", "gene")


def closed_testing(subset):
    """The size of the subset, less that of its largest part within a set that Simes keeps."""
    kept = (
        set(rows)
        for size in range(1, len(P) + 1)
        for rows in combinations(range(len(P)), size)
        if (np.sort(P[list(rows)]) > 0.05 * np.arange(1, size + 1) / size).all()
    )
    return len(subset) - max(len(rows & set(subset)) for rows in kept)


@pytest.fixture
def table(command):
    pd.DataFrame({"gene": range(10, 18), "p": P}).to_csv("p.csv", index=False)
    Path("sets.gmt").write_text("weak\tna\t12\t13\t14\t17\ntop\tna\t10\t11\t15\t99\nnone\tna\t98\n")
    return "p.csv"


def test_each_set_has_the_bound_of_closed_testing(command, table):
    result = command.json(table, *SETS, "--sets-output", "sets.csv")
    assert result["method"] == "post-hoc"
    weak, top = closed_testing([2, 3, 4, 7]), closed_testing([0, 1, 5])
    assert result["sets"] == {
        "weak": {"n_listed": 4, "size": 4, "n_effects": weak, "max_fdp": 1 - weak / 4},
        "top": {"n_listed": 4, "size": 3, "n_effects": top, "max_fdp": (3 - top) / 3},
        "none": {"n_listed": 1, "size": 0, "n_effects": 0, "max_fdp": None},
    }
    written = pd.read_csv("sets.csv", index_col="set")["n_effects"]
    assert written.to_dict() == {"weak": weak, "top": top, "none": 0}
    assert written.is_monotonic_decreasing


def test_report_shows_top_lists_and_leading_sets_and_claims_no_enrichment(command, table):
    report = command.text(table, *SETS)
    assert f"top 8 0.9 {closed_testing(range(8))} " in report
    assert f"top 4 3 {closed_testing([0, 1, 5])} " in report
    assert "no test of enrichment" in report
    assert "--sets-output" in report


@pytest.mark.parametrize("xi", [0, 0.3])
def test_xi_sets_the_length_of_the_list(command, table, xi):
    longest = max(k for k in range(1, 9) if k - closed_testing(range(k)) <= xi * k)
    result = command.json(table, "--method", "post-hoc", "--xi", xi, "--output", "out.csv")
    assert (result["xi"], result["n_rejected"]) == (xi, longest)
    assert pd.read_csv("out.csv")["rejected"].sum() == longest


@pytest.mark.parametrize("name", ["floats.csv", "floats.parquet", "floats.xlsx"])
def test_ids_saved_as_floats_match(command, table, name):
    frame = pd.DataFrame({"gene": [*range(10, 16), np.nan, 17], "p": P})
    getattr(frame, f"to_{name.split('.')[1].replace('xlsx', 'excel')}")(name, index=False)
    assert command.json(name, *SETS)["sets"] == command.json(table, *SETS)["sets"]


def test_other_ids_are_refused_with_examples(command, table):
    Path("sets.gmt").write_text("repair\tna\tBRCA1\tBRCA2\n")
    message = command.error(table, *SETS)
    assert "'BRCA1', 'BRCA2'" in message
    assert "'10', '11', '12'" in message


def test_a_repeated_id_stands_for_all_its_rows(command, table):
    pd.DataFrame({"gene": [10, 10, *range(12, 18)], "p": P}).to_csv("p.csv", index=False)
    result = command.json(table, *SETS)
    assert result["sets"]["top"]["n_effects"] == closed_testing([0, 1, 5])
    assert "'10', are in several rows" in result["notes"][0]


def test_each_family_has_its_own_sets_even_one_without_members(command, table):
    frame = pd.DataFrame({"gene": [*range(10, 18), 5], "p": [*P, 0.5], "arm": [*"a" * 8, "b"]})
    frame.to_csv("arms.csv", index=False)
    groups = command.json("arms.csv", *SETS, "--by", "arm", "--sets-output", "s.csv")["groups"]
    assert groups["a"]["sets"] == command.json(table, *SETS)["sets"]
    assert {row["size"] for row in groups["b"]["sets"].values()} == {0}
    assert pd.read_csv("s.csv")["family"].tolist() == [*"aaabbb"]
    assert "== a == Of 3 sets" in command.text("arms.csv", *SETS, "--by", "arm")


def test_reactome_agrees_with_hommel(command, data_file):
    sets = command.json(
        data_file("gse14308_th1_vs_naive_limma.csv.gz"),
        *("--sets", data_file("mouse.reactome.gmt.gz"), "--id", "entrez"),
    )["sets"]
    expected = pd.read_csv(data_file("ref_hommel_reactome.csv"), index_col=0).iloc[:, -1]
    assert len(expected) == 576
    assert {name: sets[name]["n_effects"] for name in expected.index} == expected.to_dict()
