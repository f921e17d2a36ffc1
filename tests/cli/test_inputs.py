"""Small files with the layouts of real ones, each with its right outcome."""

import csv
import shlex
from pathlib import Path

import pytest

with (Path(__file__).parents[1] / "data" / "inputs" / "expected_with_options.csv").open() as file:
    CASES = {f"{row['file']} {row['options']}".strip(): row for row in csv.DictReader(file)}

# What the report or the error must say.
WORDS = {
    "homer_known.txt": ["Column: Log P-value, converted from ln p", "'P-value' is rounded"],
    "matrix_with_P.csv": ["symmetric matrix", "--matrix"],
    "matrix_with_P.csv --matrix": ["Each pair is one test"],
    "gapit_hb.csv": ["Column: P.value"],
    "enrichr.txt": ["Column: P-value", "'Old P-value' was passed over"],
    "already_adjusted.tsv": ["'pvalue' equals the adjusted column 'qvalue'"],
    "metaboanalyst_partial.csv": ["for 60 tests", "--n-tests 60"],
    "top_hits.tsv": ["looks filtered"],
    "cut_below_gamma.csv --n-tests 5000": ["The list stops at", "--method simes"],
    "ld_block.tsv": ["Neighbouring variants are dependent"],
    "stacked.tsv": ["identifiers in 'Proteins' repeat", "--by comparison"],
    "two_columns.tsv --all": ["neg|p-value 12", "pos|p-value 12"],
    "two_row_header.xlsx --all": ["Skin p value 12", "Bone p value 12"],
    "tstat_only.csv --column tstat": ["--scale z", "--scale t"],
    "mantissa.csv": ["converted from mantissa and exponent"],
    "tables.zip": ["tables/S2.csv", "--member"],
}
NEVER = {
    "metaboanalyst_partial.csv --n-tests 60": "adjustment for",
    "cut_below_gamma.csv --n-tests 5000": "adjustment for",
    "top_hits.tsv": "safe",
    "tstat_only.csv --column tstat": "log10",
    "stacked.tsv": "--n-tests",
}


@pytest.mark.parametrize("name", CASES)
def test_each_file_has_its_outcome(command, inputs, name):
    case = CASES[name]
    arguments = [inputs / case["file"], *shlex.split(case["options"])]
    said = command.text(*arguments) if case["n_tests"] else command.error(*arguments)
    for words in WORDS.get(name, ()):
        assert words in said
    assert NEVER.get(name, "Unexpected") not in said
    if not case["n_tests"]:
        return
    result = command.json(*arguments)
    families = list(result["groups"].values()) if "groups" in result else [result]
    found = {
        "n_tests": [family["n_tests"] for family in families],
        "n_effects": [family["n_effects"] for family in families],
        "bh_rejections": [family["bh"]["n_rejected"] for family in families],
    }
    for key, numbers in found.items():
        assert case[key] in ("", ";".join(map(str, numbers))), key


def test_every_expectation_has_its_case():
    assert {*WORDS, *NEVER} <= set(CASES)


def test_output_keeps_both_rows_of_a_header(command, inputs):
    command.text(inputs / "two_row_header.xlsx", "--all", "--output", "out.csv")
    upper, lower, *rows = csv.reader(Path("out.csv").read_text().splitlines())
    assert upper[:7] == ["Protein", "Symbol", "Skin", "", "Bone", "", "rejected_Skin p value"]
    assert lower[:6] == ["", "", *["log2 (fold change)", "p value"] * 2]
    assert len(rows) == 12
    assert list(command.json("out.csv", "--all")["groups"]) == ["Skin p value", "Bone p value"]


def test_output_has_one_decimal_mark(command, inputs):
    command.text(inputs / "semicolon.csv", "--output", "out.csv")
    assert "." not in Path("out.csv").read_text().partition("\n")[2]


@pytest.mark.parametrize("line_end", ["\n", "\r\n"])
def test_genepop_with_untested_pairs_and_several_populations(command, inputs, line_end):
    more = [
        *(f"South  L0  M0  No {why}" for why in ("data", "information", "contingency table")),
        "",
        "P-value for each locus pair across all populations",
        "(Fisher's method)",
        "Locus pair   Chi2   df   P-Value",
        "L0  &  M0    21.6   2    0.00002",
        "Normal ending.",
    ]
    text = (inputs / "genepop.DIS").read_text().replace("\nNormal ending.", "\n".join(more))
    Path("in.DIS").write_text(text, newline=line_end)
    result = command.json("in.DIS", "--output", "out.csv")
    assert (result["n_tests"], result["n_missing"], result["n_effects"]) == (12, 3, 4)
    assert sum("second table" in note for note in result["notes"]) == 1


def test_logarithms_beyond_a_float_reject_the_largest(command):
    Path("in.txt").write_text("ID LOG10P\n" + "".join(f"rs{i} {i}\n" for i in range(400, 900)))
    result = command.json("in.txt", "--output", "out.csv")
    rejected = [row["rejected"] for row in csv.DictReader(Path("out.csv").read_text().split())]
    n_effects = result["n_effects"]
    assert 450 < n_effects < 500
    assert rejected == ["False"] * (500 - n_effects) + ["True"] * n_effects


def test_peaks_get_advice_that_works(command, inputs):
    assert "--column V8 with --scale neglog10" in command.error(inputs / "peaks.narrowPeak")
