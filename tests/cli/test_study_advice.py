"""What the study's command advises is an option that it has, and helps when it is given."""

import re
import shlex

import numpy as np
import pandas as pd
import pytest

from skmultitest._cli import main
from tests.cli.test_study_cases import STUDIES
from tests.study.studies import counts

X, SHEET = counts(n=8, m=60)
SHEET = SHEET.rename_axis("sample").reset_index()
LARGE, ITS_SHEET = counts(n=12, m=60)
ITS_SHEET = ITS_SHEET.rename_axis("sample").reset_index()
# A name of Python's, such as n_factors, to_memory() or y_type="numbers".
PYTHON = re.compile(r"\b[a-z]+_[a-z_]+[ =(]|\w\(\)|\w=['\"\[]|Controller|Unexpected")


def classes(*labels):
    return SHEET.assign(**{"class": np.resize(labels, 8)})


def stored(matrix, sheet):
    values = pd.read_csv(STUDIES / matrix, sep=None, engine="python", index_col=0)
    return values.T, pd.read_csv(STUDIES / sheet).rename(columns={"group": "class"})


def with_cell(value):
    changed = X.astype(float)
    changed.iloc[2, 5] = value
    return changed


# From a phrase of a message to the data, the options that bring it about, and the flags that it
# advises. Each flag is followed alone, and must make the phrase go away.
CASES = {
    "Say which to compare": (
        X,
        classes("-Dox", "it's on", "<10 mM", "-Dox"),
        "",
        ["--contrast", "--reference"],
    ),
    "only one sample is of class": (X, classes(*"ababab", "a", "odd one"), "", ["--where"]),
    "looks like the control": (X, classes("Case", "wild type"), "", ["--reference"]),
    "stands out": (*stored("failed_library.csv", "sheet8.csv"), "", ["--where"]),
    "each sample is weighed": (
        *stored("failed_library.csv", "sheet8.csv"),
        "",
        ["--weigh-samples"],
    ),
    "differ in variance": (
        pd.DataFrame(np.random.default_rng(0).normal(0, [[3]] * 2 + [[1]] * 6, (8, 200)), X.index),
        classes(*"aabbbbbb"),
        "--weigh-samples no",
        ["--weigh-samples"],
    ),
    "among numbers": (
        LARGE,
        ITS_SHEET.assign(**{"pack years": [*range(21, 28), "?", 22, 23, 24, 25]}),
        "--adjust 'pack years'",
        ["--factor"],
    ),
    "levels of a factor": (
        X,
        SHEET.assign(age=[8, 8, 9, 9, 12, 12, 9, 9]),
        "--adjust age",
        ["--number"],
    ),
    "was not used": (
        np.log2(LARGE + 1) + np.outer(ITS_SHEET["batch"], np.resize([3, -3, 0], 60)),
        ITS_SHEET.rename(columns={"batch": "run date"}),
        "",
        ["--adjust"],
    ),
    "is not used": (X, SHEET, "--factor batch", ["--adjust"]),
    "too few for alpha": (LARGE, ITS_SHEET, "--permutations 20", ["--permutations"]),
    "checked only for a gamma": (X, SHEET, "--gamma 1e-6", ["--gamma"]),
    "Say what they are": (X + 0.25, SHEET, "", ["--data"]),
    "filters counts": (X, SHEET, "--data values --min-count 3", ["--data"]),
    "cannot be counts": (with_cell(-1), SHEET, "--data counts", ["--data"]),
    "has no value for": (with_cell(np.nan), SHEET, "", ["--data"]),
    "If 0 marks a missing value": (*stored("log2_zeros.csv", "sheet8.csv"), "", ["--data"]),
    "although": (*stored("unlogged_negatives.tsv", "sheet8.csv"), "", ["--data"]),
    "take it out with": (
        np.log2(stored("loading.csv", "sheet8.csv")[0]),
        stored("loading.csv", "sheet8.csv")[1],
        "",
        ["--normalize"],
    ),
}


def advised(message, flag):
    """Yield each use of the flag in a message, as a shell would pass it on."""
    for found in re.finditer(rf"{flag}[ =](?:'[^']*'|\"[^\"]*\"|[^\s'\"])+", message):
        yield shlex.split(found[0].rstrip(".,"))


@pytest.fixture
def say(capsys, command):
    """Return a function that gives the exit status, and the error or the notes."""

    def say(*arguments):
        try:
            status = main(["matrix.csv", "--samples", "sheet.csv", "--test", "class", *arguments])
        except SystemExit as stop:
            status = stop.code
        return status, " ".join("".join(capsys.readouterr()).split())

    return say


@pytest.mark.parametrize("phrase", CASES)
def test_advice_works_when_it_is_followed(say, phrase):
    matrix, sheet, options, flags = CASES[phrase]
    matrix.T.to_csv("matrix.csv")
    sheet.to_csv("sheet.csv", index=False)
    given = ["--permutations", "99", *shlex.split(options)]
    _, said = say(*given)
    assert phrase in said
    assert not PYTHON.search(said)
    message = re.split(r" (?:Note|Warning|Data): | How many", said[said.index(phrase) :])[0]
    for flag in flags:
        uses = list(advised(message, flag))
        assert uses
        for use in uses:
            status, then = say(*given, *use)
            assert (status, phrase in then) == (0, False), use


def test_a_design_without_degrees_of_freedom_is_mended_by_number(say):
    X.T.to_csv("matrix.csv")
    SHEET.assign(a=[1, 2, 3, 4, 4, 3, 2, 1], b=[1, 1, 2, 2, 3, 4, 4, 3]).to_csv("sheet.csv")
    adjusted = ["--adjust", "a", "--adjust", "b"]
    status, said = say(*adjusted)
    assert (status, "--number" in said, PYTHON.search(said)) == (1, True, None)
    assert say(*adjusted, "--number", "a")[0] == 0


def test_a_sample_without_counts_is_left_out_by_its_name(say):
    X.mul(X.index != "s3", axis=0).T.to_csv("matrix.csv")
    SHEET.to_csv("sheet.csv")
    assert all(part in say()[1] for part in ("'s3' has no counts", "--where", "'sample!=NAME'"))
    assert say("--where", "sample!=s3")[0] == 0


def test_subjects_that_were_adjusted_for_lead_to_subject(say):
    X.T.to_csv("matrix.csv")
    SHEET.assign(donor=list("ABCDABCD")).to_csv("sheet.csv")
    assert "give it as --subject" in say("--adjust", "donor")[1]
    assert say("--subject", "donor")[0] == 0


def test_sets_that_another_column_names_lead_to_id(command):
    files = STUDIES / "with_symbols.tsv", "--samples", STUDIES / "sheet8.csv"
    given = (*files, "--test", "group", "--data", "counts", "--sets", STUDIES / "symbols.gmt")
    [use] = advised(command.error(*given), "--id")
    assert command.json(*given, *use)["sets"]["trt vs ctl"]["UP"]["size"] > 20


def test_a_lack_of_memory_gets_the_advice_of_a_study(command, monkeypatch):
    def exhaust(_):
        raise MemoryError

    monkeypatch.setattr("skmultitest._cli.study.read_study", exhaust)
    message = command.error("atlas.h5ad", "--test", "class")
    assert "--subject" in message
    assert "--scheduler" not in message
