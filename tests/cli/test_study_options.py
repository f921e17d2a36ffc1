"""How the study's command reads the sheet, chooses the samples, and runs a study in each level."""

import numpy as np
import pandas as pd
import pytest

from skmultitest import Study
from tests.study.studies import counts, quiet

X, SHEET = counts(n=8, m=60)
SHEET = SHEET.rename_axis("sample").reset_index()
FILES = ("matrix.csv", "--samples", "sheet.csv", "--permutations", 99)
ARGUMENTS = (*FILES, "--test", "class")


def write(matrix=X.T, sheet=SHEET):
    matrix.to_csv("matrix.csv")
    sheet.to_csv("sheet.csv", index=False)


def table(command, *more):
    command.text(*ARGUMENTS, *more, "--output", "out.csv")
    return pd.read_csv("out.csv", index_col="feature")


def assert_same_tests(written, study):
    assert written["t"].tolist() == pytest.approx(study.to_frame()["t"].tolist(), nan_ok=True)


@quiet
@pytest.mark.parametrize(
    ("flags", "parameters"),
    [
        ("--reference b", {"reference": "b"}),
        ("--min-effect 0.5", {"min_effect": 0.5}),
        ("--normalize none", {"normalize": "none"}),
        ("--normalize spikes.txt", {"normalize": ["g2", "g3", "g4"]}),
        ("--min-count 100", {"min_count": 100}),
    ],
)
def test_a_flag_is_the_parameter_of_its_name(command, tmp_path, flags, parameters):
    write()
    (tmp_path / "spikes.txt").write_text("g2\ng3\ng4\n")
    written = table(command, *flags.split())
    study = Study(**parameters).fit(X, SHEET["class"].to_numpy())
    assert written["pvalue"].tolist() == pytest.approx(study.to_frame()["pvalue"].tolist())
    assert set(written["contrast"]) == set(study.results_.index)


@pytest.mark.parametrize("word", ["any", "interaction"])
def test_words_for_contrasts(command, word):
    write()
    assert set(table(command, "--test", "batch", "--contrast", word)["contrast"]) == {word}


# The columns


@pytest.mark.parametrize(
    ("cells", "flags", "taken_for"),
    [
        ("1 1 2 2 3 3 3 3", "--number x", "a linear trend"),
        (".5 .5 2 2 3 3 3 3", "", "a linear trend"),
        (".5 .5 2 2 3 3 3 3", "--factor x", "a factor of 3 levels"),
        ("1.1 1.1 1.10 1.10 2 2 2 2", "", "a factor of 3 levels"),
        ("1.1 1.10 1.2 1.3 1.4 1.5 1.6 1.7", "", "a linear trend"),
        ("none none - - Na Na Na Na", "", "a factor of 3 levels"),
    ],
)
def test_how_a_covariate_is_taken(command, cells, flags, taken_for):
    write(sheet=SHEET.assign(x=cells.split()))
    assert f"x ({taken_for})" in command.text(*ARGUMENTS, "--adjust", "x", *flags.split())


def test_the_tested_column_is_overruled(command):
    write(sheet=SHEET.assign(whole=[0, 1, 2, 3] * 2, halves=[0, 0.5, 1, 1] * 2))
    assert "slope of whole" in command.text(*FILES, "--test", "whole", "--number", "whole")
    assert "3 classes" in command.error(*FILES, "--test", "halves", "--factor", "halves")


@quiet
def test_an_age_that_the_cells_of_a_donor_repeat_is_a_trend():
    cells, _ = counts(n=32, m=60)
    donors = np.arange(32) % 8
    ages = pd.Series(np.array([31, 45, 52, 38, 60, 27, 49, 55])[donors], cells.index, name="x")
    study = Study(n_permutations=99).fit(cells, donors % 2, covariates=ages, subjects=donors)
    assert "x (a linear trend)" in " ".join(study.summary().split())


@quiet
def test_a_reference_makes_classes_of_doses():
    found = Study(reference=0).fit(X, np.resize([0, 0.5, 2], 8)).results_
    assert list(found.index) == ["0.5 vs 0.0", "2.0 vs 0.0"]


def test_the_note_on_a_missing_value_names_the_word(command):
    write(sheet=SHEET.assign(**{"class": [*"ababab", "n/a", ""]}))
    [note] = [note for note in command.json(*ARGUMENTS)["notes"] if "Left out" in note]
    assert all(part in note for part in ("'n/a'", "'s6'", "'s7'"))


def test_a_word_among_batches_is_a_label_with_a_note(command):
    write(sheet=SHEET.assign(x=[*"1111222", "#DIV/0!"]))
    report = command.json(*ARGUMENTS, "--adjust", "x")
    assert report["n_samples"] == 8
    assert any("'#DIV/0!' among numbers" in note for note in report["notes"])


# The names


@pytest.mark.parametrize(("heading", "pattern"), [("", "S{}"), ("No.", "run_{}_L1")])
def test_row_numbers_are_names_only_if_the_user_says_so(command, heading, pattern):
    sheet = SHEET[["class"]].set_axis(range(1, 9)).rename_axis(heading)
    X.set_axis([pattern.format(i) for i in sheet.index]).T.to_csv("matrix.csv")
    sheet.to_csv("sheet.csv")
    column = heading or "V1"
    assert f"--sample-id {column}" in command.error(*ARGUMENTS)
    assert command.json(*ARGUMENTS, "--sample-id", column)["n_samples"] == 8


def test_numbered_samples_are_not_found_among_the_ids_of_genes(command):
    matrix = X.T.set_axis(range(100, 160)).rename_axis("GeneID")
    write(matrix, SHEET.assign(sample=list("ABCDEFGH"), mouse=range(111, 119)))
    assert "never matched by position" in command.error(*ARGUMENTS)


def test_python_does_not_seek_row_numbers_within_names():
    with pytest.raises(ValueError, match="cannot be matched by name"):
        Study().fit(X, SHEET["class"][1:])


@pytest.mark.parametrize("turned", [False, True], ids=["samples in columns", "samples in rows"])
def test_values_tell_features_from_totals_and_facts(command, turned):
    genes = X.rename(columns={"g0": "y", "g1": "run", "g2": "g3", "g4": "g3_2"})
    facts = pd.DataFrame({"group": [0, 1] * 4, "weight": np.arange(8) ** 2}, X.index)
    matrix = pd.concat([facts, genes, X.sum(axis=1).rename("all")], axis=1)
    write(matrix if turned else matrix.T, SHEET.assign(weight=np.arange(8) ** 2, run=range(11, 19)))
    written = table(command, "--min-count", 0)
    assert written.index[:6].tolist() == ["y", "run", "g3", "g3_3", "g3_2", "g5"]
    assert_same_tests(written, Study(min_count=0).fit(X, SHEET["class"].to_numpy()))


def test_a_symbol_stands_for_all_its_rows(command, tmp_path):
    symbols = ["A", "A", "", *(f"G{i}" for i in range(57))]
    write(pd.concat([pd.Series(symbols, X.columns, name="symbol"), X.T], axis=1))
    (tmp_path / "sets.gmt").write_text("one\t\tA\tA_2\n")
    options = ("--id", "symbol", "--min-count", 0, "--sets", "sets.gmt", "--sets-output", "s.csv")
    assert table(command, *options).index[:3].tolist() == ["A", "A_2", "g2"]
    assert pd.read_csv("s.csv").loc[0, ["size", "contrast"]].tolist() == [2, "b vs a"]


# Some of the samples

CELLS, TYPES = counts(n=24, m=60, n_classes=3)
TYPES = TYPES.rename_axis("id").reset_index()
# In "some", class c has one sample. "rare" has too few of each.
TYPES["type"] = (
    ["all"] * 12 + ["some"] * 5 + ["rare"] * 2 + ["some", "rare", "some", "some", "rare"]
)


@quiet
@pytest.mark.parametrize(
    ("conditions", "rows"),
    [
        (["type=all", "class!=c"], "type == 'all' and `class` != 'c'"),
        (["class=a", "class=b", "batch=1"], "`class` != 'c' and batch == 1"),
        (["class!=c", "batch=1", "sample!=s0"], "`class` != 'c' and batch == 1 and id != 's0'"),
    ],
)
def test_where_takes_the_samples_that_meet_it(command, conditions, rows):
    write(CELLS.T, TYPES)
    written = table(command, *(f"--where={condition}" for condition in conditions))
    taken = TYPES.query(rows).set_index("id")
    assert_same_tests(written, Study().fit(CELLS.loc[taken.index], taken["class"]))


def test_each_level_is_the_study_that_where_gives(command, tmp_path):
    write(CELLS.T, TYPES)
    (tmp_path / "sets.gmt").write_text("\t".join(["first", "", *X.columns[:30]]) + "\n")
    options = (*ARGUMENTS, "--reference", "a", "--sets", "sets.gmt")
    report = command.json(*options, "--by", "type", "--output", "o.csv", "--sets-output", "s.csv")
    assert (list(report["by"]), list(report["skipped"])) == (["all", "some"], ["rare"])
    assert list(report["by"]["some"]["contrasts"]) == ["b vs a"]

    alone = command.json(*options, "--where", "type=all", "--output", "alone.csv")
    assert report["by"]["all"] | {"notes": None} == alone | {"notes": None}
    of_all = pd.read_csv("o.csv").query("type == 'all'").drop(columns="type")
    pd.testing.assert_frame_equal(of_all, pd.read_csv("alone.csv"))
    rows = pd.read_csv("s.csv")[["type", "contrast"]].to_numpy().tolist()
    assert rows == [["all", "b vs a"], ["all", "c vs a"], ["some", "b vs a"]]


def test_the_text_of_levels_opens_with_one_table(command):
    write(CELLS.T, TYPES)
    opening = command.text(*ARGUMENTS, "--by", "type", "--contrast", "b,a").partition("====")[0]
    for phrase in ("Skipped 'rare'", "all 12 b vs a", "some 7 b vs a", "for its own row"):
        assert phrase in opening


def test_an_h5ad_file_by_levels_carries_its_var(command):
    anndata = pytest.importorskip("anndata")
    obs = TYPES.set_index("id").assign(dose=np.resize([0, 0.5, 2], 24))
    var = pd.DataFrame({"symbol": [f"S{i}" for i in range(60)], "length": 7}, CELLS.columns)
    data = anndata.AnnData(np.log1p(CELLS), obs, var, layers={"counts": CELLS.to_numpy()})
    data.write_h5ad("cells.h5ad")
    options = "--layer counts --test dose --contrast 0.5,0 --by type --id symbol --where dose!=2"
    command.text("cells.h5ad", *options.split(), "--output", "out.csv")
    written = pd.read_csv("out.csv").query("type == 'all'")
    first = written.loc[0, ["feature", "contrast", "var_names", "length"]]
    assert first.tolist() == ["S0", "0.5 vs 0", "g0", 7]
    taken = obs.query("type == 'all' and dose < 2")
    assert_same_tests(written, Study().fit(CELLS.loc[taken.index], taken["class"]))


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--where type", "not like tissue=liver"),
        ("--where type=none", "They have 'all', 'some', 'rare'"),
        ("--where kind=all", "no column 'kind'"),
        ("--where type=all --where batch=2", "No sample meets"),
        ("--by class", "the same throughout"),
        ("--by id --contrast pairs", "No level of --by"),
        ("--by type", "Say which to compare"),
        ("--by type --contrast a,z", "no class 'z'"),
        ("--number class", "cannot be taken for numbers"),
        ("--number class --contrast a,b", "no classes for --contrast"),
        ("--factor batch --number batch", "not to both"),
        ("--layer counts", "Only an h5ad file"),
        ("--id symbol", "no column 'symbol'"),
        ("--normalize tmm", "not one of auto"),
        ("--normalize sheet.csv", "No name in sheet.csv"),
        ("--min-effect -1", "at least 0"),
    ],
)
def test_misuse_is_named(command, flags, message):
    write(CELLS.T, TYPES)
    assert message in command.error(*ARGUMENTS, *flags.split())


@pytest.mark.parametrize(
    ("flag", "name"), [("--output", "a.csv"), ("--sets-output", "b.csv"), ("--report", "c.html")]
)
def test_a_read_only_file_is_refused_before_anything_is_read(command, tmp_path, flag, name):
    (tmp_path / name).touch(0o444)
    assert "read-only" in command.error(*ARGUMENTS, "--sets", "absent.gmt", flag, name)
