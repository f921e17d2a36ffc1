"""Many families in one run, and matrices."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.stats import false_discovery_control

from skmultitest.datasets import make_pvalues
from skmultitest.io._command import Request, open_families

P = [make_pvalues(40 + 10 * seed, 0.6, 1.5, random_state=seed)[0] for seed in range(3)]


def bh(p):
    return false_discovery_control(p) <= 0.05


def counts(result):
    return {name: (f["n_tests"], f["bh"]["n_rejected"]) for name, f in result["groups"].items()}


@pytest.fixture
def book(command):
    with pd.ExcelWriter("book.xlsx") as writer:
        pd.DataFrame({"about": ["three", "contrasts"]}).to_excel(writer, sheet_name="Read me")
        for name, p in zip("abc", P, strict=True):
            pd.DataFrame({"pvalue": p}).to_excel(writer, sheet_name=name, index=False)
    return "book.xlsx"


def test_all_sheets_give_one_table_and_each_note_once(command, book):
    assert counts(command.json(book, "--all")) == {
        name: (len(p), bh(p).sum()) for name, p in zip("abc", P, strict=True)
    }
    report = command.text(book, "--all")
    assert report.count("There are only") == report.count("This assumes") == 1
    assert "In all 3 families, with the figures of 'a': There are only 40" in report
    assert "Note: No p-values were found in 'Read me'" in report
    assert "not for all at once" in report
    assert "--all" in command.error(book)


def test_repeated_sheets_reach_the_output_and_the_plot(command, book):
    options = "--sheet c --sheet a --sheet c --method bh --output out.xlsx --plot out.svg"
    assert list(command.json(book, *options.split())["groups"]) == ["c", "a"]
    sheets = pd.read_excel("out.xlsx", sheet_name=None, engine="openpyxl")
    assert [list(sheet["rejected"]) for sheet in sheets.values()] == [[*bh(P[2])], [*bh(P[0])]]
    assert Path("out.svg").read_text().count("<!-- sheet: ") == 2


def test_files_may_stand_among_the_options(command):
    pd.DataFrame({"p": P[0]}).to_csv("a.csv", index=False)
    pd.DataFrame({"LOG10P": -np.log10(P[1])}).to_parquet("b.parquet")
    result = command.json("a.csv", "--method", "bh", "b.parquet", "--output", "out.csv")
    assert [(f["file"], f["column"]) for f in result["groups"].values()] == [
        ("a.csv", "p"),
        ("b.parquet", "LOG10P"),
    ]
    assert list(pd.read_csv("out.csv")["rejected"]) == [*bh(P[0]), *bh(P[1])]
    assert "In 'b.parquet': There is no column" in command.error("a.csv", "b.parquet", "--column=p")
    assert "would change the input" in command.error("a.csv", "b.parquet", "--output", "b.parquet")


def test_repeated_columns_and_groups_are_crossed(command):
    frame = pd.DataFrame({"x": [*"aab"] * 20, "y": [*"uv"] * 30, "p1": P[2], "p2": P[2][::-1]})
    frame.to_csv("in.csv", index=False)
    options = "--column p1 --column p2 --by x --by y --method bh --output out.csv"
    groups = command.json("in.csv", *options.split())["groups"]
    assert len(groups) == 8
    assert groups["p2 / b / u"]["by"] == {"x": "b", "y": "u"}
    written = pd.read_csv("out.csv")
    for column in ("p1", "p2"):
        expected = frame.groupby(["x", "y"])[column].transform(false_discovery_control)
        np.testing.assert_allclose(written[f"adjusted_{column}"], expected)


def test_names_that_join_to_the_same_text_stay_apart(command):
    Path("in.csv").write_text("x,y,p\na / b,c,0.1\na,b / c,0.2\n")
    assert len(command.json("in.csv", "--by", "x", "--by", "y")["groups"]) == 2


def test_all_takes_an_empty_column_and_reads_its_own_output(command):
    frame = pd.DataFrame({"LOG10P_a": -np.log10(P[0]), "LOG10P_b": -np.log10(P[0][::-1])})
    frame.to_csv("in.csv", index=False)
    first = command.json("in.csv", "--all", "--output", "out.csv")
    assert [*counts(command.json("out.csv", "--all")).values()] == [*counts(first).values()]
    Path("in.csv").write_text("p_val_a,p_val_b\n0.1,NA\n0.7,NA\n")
    assert command.json("in.csv", "--all")["groups"]["p_val_b"]["n_tests"] == 0


def test_each_family_carries_other_columns_of_its_rows(tmp_path):
    (tmp_path / "in.csv").write_text("id,g,w,p\n007,a,2,0.1\nx,b,3,0.2\ny,a,4,NA\n")
    request = Request([tmp_path / "in.csv"], by=["g"], texts={"id": "id"}, numbers={"weights": "w"})
    with open_families(request) as study:
        carried = [{k: list(v) for k, v in family.carried.items()} for family in study.families]
    assert carried == [{"id": ["007", "y"], "weights": [2, 4]}, {"id": ["x"], "weights": [3]}]


def symmetric(side):
    matrix = np.random.default_rng(0).random((side, side)) ** 4
    return np.triu(matrix, 1) + np.triu(matrix, 1).T


def save(matrix, rows=None):
    names = [f"v {i}" for i in range(matrix.shape[1])]
    pd.DataFrame(matrix, rows or names, [n.replace(" ", ".") for n in names]).to_csv("in.csv")
    return "in.csv"


@pytest.mark.parametrize("side", [4, 220])
@pytest.mark.parametrize("blank", [None, np.nan, 0])
@pytest.mark.slow
def test_each_pair_of_a_matrix_counts_once(command, side, blank):
    matrix = symmetric(side)
    pairs = matrix[np.triu_indices(side, 1)]
    file = save(matrix if blank is None else np.where(np.tri(side, k=-1), matrix, blank))
    for options in ([], ["--all"], ["--column", "v.1"]):
        assert "symmetric matrix" in command.error(file, *options)
    result = command.json(file, "--matrix")
    assert (result["n_tests"], result["bh"]["n_rejected"]) == (len(pairs), bh(pairs).sum())


@pytest.mark.parametrize("order", [[0, 1, 2, 3, 4, 5], [5, 3, 4, 0, 2, 1]])
def test_pairs_are_found_by_their_names_in_any_order_above_a_footnote(command, order):
    frame = pd.read_csv(save(symmetric(5)), dtype=str).iloc[:, order]
    expected = command.json("in.csv", "--matrix")
    Path("in.csv").write_text(frame.to_csv(index=False) + "NA\n")
    assert "symmetric matrix" in command.error("in.csv")
    result = command.json("in.csv", "--matrix")
    assert (result["n_tests"], result["bh"]) == (10, expected["bh"])


def test_decisions_on_pairs_are_mirrored(command):
    matrix = symmetric(9)
    command.text(save(matrix), "--matrix", "--method", "bh", "--output", "out.csv")
    rejected = pd.read_csv("out.csv").filter(like="rejected").to_numpy()
    upper = np.triu_indices(9, 1)
    assert list(rejected[upper]) == list(rejected.T[upper]) == list(bh(matrix[upper]))
    assert not rejected.diagonal().any()
    assert command.json("out.csv", "--matrix")["n_tests"] == 36


def test_the_diagonal_of_pairwise_t_test_holds_tests(command):
    triangle = np.where(np.tri(4), P[0][:16].reshape(4, 4), np.nan)
    assert (
        command.json(save(triangle, [f"v {i}" for i in range(1, 5)]), "--matrix")["n_tests"] == 10
    )


def test_unequal_triangles_are_both_tests_but_zeros_on_the_diagonal_are_not(command):
    result = command.json(save(P[0][:16].reshape(4, 4) * (1 - np.eye(4))), "--matrix")
    assert result["n_tests"] == 12
    assert "not symmetric" in result["notes"][0]


def test_matrix_leaves_out_labels_and_hides_no_bad_cell(command):
    Path("in.csv").write_text("id,n,FDR,a,b\nx,12,0.5,0.1,0.2\ny,30,0.6,0.3,0.4\nz,7,1,0.5,1\n")
    result = command.json("in.csv", "--matrix")
    assert result["n_tests"] == 6
    assert "'n', 'FDR'" in result["notes"][0]
    assert command.json("in.csv", "--matrix", "--column", "a")["n_tests"] == 3
    Path("in.csv").write_text("id,a,b\nx,0.1,0.2\ny,0.3,ns\nz,0.5,0.9\n")
    assert "Line 3: 'ns' in column 'b'" in command.error("in.csv", "--matrix")


@pytest.mark.parametrize("blank", [None, ""])
def test_mark_on_the_diagonal_is_no_test_but_elsewhere_is_an_error(command, blank):
    expected = command.json(save(symmetric(6)), "--matrix")
    cells = symmetric(6).astype(object)
    if blank is not None:
        cells[np.triu_indices(6)] = blank
    np.fill_diagonal(cells, "*")
    result = command.json(save(cells), "--matrix")
    assert (result["n_tests"], result["bh"]) == (15, expected["bh"])
    cells[4, 1] = "*"
    assert "Line 6: '*'" in command.error(save(cells), "--matrix")


def test_variable_named_p_is_not_taken_from_a_matrix_with_unequal_triangles(command):
    pd.DataFrame(P[0][:16].reshape(4, 4), [*"NPKS"], [*"NPKS"]).to_csv("in.csv")
    assert "'P' is one of its variables" in command.error("in.csv")
    assert command.json("in.csv", "--column", "P")["n_tests"] == 4


def test_matrix_leaves_out_other_fractions(command):
    pd.DataFrame({"MAF": P[0], "a": P[0], "rank": P[0], "b": P[1][:40]}).to_csv("in.csv")
    result = command.json("in.csv", "--matrix")
    assert result["n_tests"] == 80
    assert "'MAF', 'rank'" in result["notes"][0]


def test_all_is_not_stopped_by_a_sheet_of_pairs_or_without_tests(command):
    with pd.ExcelWriter("book.xlsx") as writer:
        pd.DataFrame({"p": P[0], "FDR": 1}).to_excel(writer, sheet_name="a")
        pd.DataFrame({"p": ["NA"] * 3, "FDR": "NA"}).to_excel(writer, sheet_name="untested")
        pd.DataFrame(symmetric(4), [*"NPKS"], [*"NPKS"]).to_excel(writer, sheet_name="soil")
    said = command.text("book.xlsx", "--all", "--output", "out.csv")
    assert "'soil' was passed over as a symmetric matrix" in said
    assert " a 40 0 " in said
    assert " untested 0 3 " in said
    assert len(pd.read_csv("out.csv")) == 43
