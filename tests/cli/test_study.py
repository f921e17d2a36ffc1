"""The command on a data matrix and a sample sheet, as people have them."""

import pandas as pd
import pytest

from skmultitest import Study
from tests.study.studies import counts

X, SHEET = counts(n=8, m=60)
SHEET = SHEET.rename_axis("sample").reset_index()
EXPECTED = Study().fit(X, SHEET.set_index("sample")["class"])
ARGUMENTS = ("matrix.csv", "--samples", "sheet.csv", "--test", "class")


def write(matrix=X.T, sheet=SHEET):
    matrix.to_csv("matrix.csv")
    sheet.to_csv("sheet.csv", index=False)


def contrasts(command, *more):
    return command.json(*ARGUMENTS, *more)["contrasts"]


def named(pattern):
    return [pattern.format(i) for i in range(8)]


@pytest.mark.parametrize("turned", [False, True], ids=["samples in columns", "samples in rows"])
@pytest.mark.parametrize(
    ("in_matrix", "in_sheet"),
    [
        ("s{}", "s{}"),
        ("10{}", "10{}"),
        ("S{}", " s{} "),
        ("X1.{}", "1-{}"),
        ("/data/run/s{}.sorted.bam", "s{}"),
        ("LFQ intensity s{}", "s{}"),
    ],
)
def test_names_decide_the_side_and_the_order(command, in_matrix, in_sheet, turned):
    matrix = X.set_axis(named(in_matrix))
    sheet = SHEET.assign(sample=named(in_sheet)).iloc[[3, 0, 7, 1, 2, 6, 5, 4], ::-1]
    write(matrix if turned else matrix.T, sheet)
    report = command.json(*ARGUMENTS, "--output", "genes.csv")
    assert report["contrasts"] == EXPECTED.results_.to_dict("index")
    assert any("Matched 8" in note for note in report["notes"]) == (in_matrix != in_sheet)
    written = pd.read_csv("genes.csv", index_col="feature")
    pd.testing.assert_frame_equal(written, EXPECTED.to_frame().assign(contrast="b vs a"))


def test_annotation_repeated_rows_and_samples_missing_on_either_side(command):
    matrix = X.T.assign(unlisted=5, unclassed=7).rename(index={"g1": "g0"})
    matrix.insert(0, "Length", 1000)
    more = pd.DataFrame({"sample": ["s0", "absent", "unclassed"], "class": ["a", "b", "NA"]})
    write(matrix, pd.concat([SHEET, more]))
    report = command.text(*ARGUMENTS, "--output", "genes.csv")
    assert all(f"'{name}'" in report for name in ("unlisted", "absent", "unclassed", "Length"))
    written = pd.read_csv("genes.csv", index_col=0)
    assert written.index.is_unique
    assert written["t"].tolist() == pytest.approx(EXPECTED.to_frame()["t"].tolist())


def test_two_columns_that_match_differently_need_sample_id(command):
    write(sheet=SHEET.assign(partner=SHEET["sample"].to_numpy()[::-1]))
    assert "--sample-id" in command.error(*ARGUMENTS)
    assert contrasts(command, "--sample-id", "sample") == EXPECTED.results_.to_dict("index")


@pytest.mark.parametrize(
    ("sheet", "more", "message"),
    [
        (SHEET.assign(sample=list("ABCDEFGH")), (), "never matched by position"),
        (pd.concat([SHEET, SHEET[:1].assign(**{"class": "b"})]), (), "disagree on 'class': 's0'"),
        (SHEET, ("--adjust", "age"), "no column 'age'"),
        (SHEET.assign(site=SHEET["class"]), ("--adjust", "site"), "Leave that out of --adjust"),
        (SHEET.assign(**{"class": list("aabbccdd")}), (), "--contrast pairs"),
        (SHEET, ("--contrast", "a,z"), "no class 'z'"),
    ],
)
def test_what_cannot_be_settled_is_an_error(command, sheet, more, message):
    write(sheet=sheet)
    assert message in command.error(*ARGUMENTS, *more)


def test_numbered_batches_combined_classes_and_contrasts(command):
    write(sheet=SHEET.assign(run=[1, 1, 2, 2, 3, 3, 3, 3]))
    assert "run (a factor of 3 levels)" in command.text(*ARGUMENTS, "--adjust", "run")
    found = contrasts(command, "--test", "batch", "--contrast", "b:1,a:1", "--contrast", "b:2")
    assert list(found) == ["b:1 vs a:1", "b:2 vs rest"]


def test_sets_and_the_page(command, tmp_path):
    write()
    (tmp_path / "sets.gmt").write_text("\t".join(["first", "", *X.columns[:30]]) + "\n")
    options = ("--sets", "sets.gmt", "--sets-output", "sets.csv", "--report", "report.html")
    assert "first" in command.text(*ARGUMENTS, *options)
    bound = EXPECTED.count_effects({"first": list(X.columns[:30])})["n_effects"].item()
    assert pd.read_csv("sets.csv")["n_effects"].item() == bound > 0
    assert "first" in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_an_h5ad_file_has_its_own_sheet(command):
    pytest.importorskip("anndata").AnnData(X, obs=SHEET.set_index("sample")).write_h5ad("a.h5ad")
    report = command.json("a.h5ad", "--test", "class")
    assert report["contrasts"] == EXPECTED.results_.to_dict("index")


def test_the_demo_finds_no_more_than_it_planted(command):
    [found] = command.json("--demo", "study", "--permutations", 99)["contrasts"].values()
    assert found["n_rejected"] < found["n_effects"] <= 600


@pytest.mark.parametrize(
    ("name", "design", "expected"),
    [
        ("airway", "--test dex --adjust cell", (15_926, 4_962, 2_507)),
        (
            "pasilla",
            "--test condition --adjust type --contrast treated,untreated",
            (7_919, 1_112, 544),
        ),
    ],
)
def test_real_studies_give_the_lists_of_edger_and_limma(command, data_file, name, design, expected):
    matrix, sheet = (str(data_file(f"{name}_{end}")) for end in ("counts.csv.gz", "samples.csv"))
    report = command.json(matrix, "--samples", sheet, *design.split())
    [found] = report["contrasts"].values()
    assert (found["n_tests"], found["n_rejected"], found["n_up"]) == expected
