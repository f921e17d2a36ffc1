"""Where the reader could guess wrong, evidence decides, or it says so, or it asks."""

import gc
import io
import os
import re
import shlex
import tempfile
import zipfile
from contextlib import suppress
from itertools import combinations
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import xlwt

from tests.catalog import mixture

P = mixture(12)
PRINTED = ["printed report", "Export its table"]
# From the arguments to the number of tests, or None for an error, and words that must be said.
CASES = {
    "regions_effect_size.bedgraph": (12, ["V5 holds the p-values is a guess"]),
    "twelve_tests.csv --correlation near_square_matrix.tsv": (
        12,
        ["Correlation: 0.3,", "12 features in rows"],
    ),
    "twelve_tests.csv --correlation protein_groups.txt": (12, ["6 samples in columns ('LFQ"]),
    "sixty_rows_twelve_tested.csv --correlation protein_groups_sparse.txt": (
        12,
        ["Correlation: 0.22,", "48 feature(s) were seen in fewer"],
    ),
    "twelve_tests.csv --correlation shares_not_summing_to_one.tsv": (12, ["Correlation: 0.24"]),
    "twelve_tests.csv --correlation log_normalised_array.csv": (12, ["taken as they are"]),
    "eqtl_top_hits.txt": (12, ["give --n-tests 5000."]),
    "contrasts_outnumber_proteins.tsv": (12, ["use --by Label."]),
    "aldex_layout.txt": (None, ["may be in 'we.ep', 'wi.ep'"]),
    "posterior_scan_fst.txt --column prob": (12, ["not named as p-values, and falls as 'qval'"]),
    "contrasts_without_p.csv": (None, ["no column of p-values"]),
    "ab_rates.csv": (12, ["Column: p_value", "'p_control', 'p_treatment' was passed over"]),
    "slices.qza": (None, ["p_val_slice.csv"]),
    "slices.qza --member q_val_slice.csv --matrix": (24, ["already adjusted"]),
    "stata_table.log": (None, PRINTED),
    "sas_listing.txt": (None, PRINTED),
    "ols_spaced_names.txt": (None, PRINTED),
    "triangle_marked.csv --matrix": (10, ["5 items in pairs"]),
    "qtl_best_variant.tsv --column pvalue": (12, ["'p_perm' is far larger"]),
    "weights_thousands.tsv --method bh --weights reads": (12, ["Rejected 6 of 12"]),
    "matrix_doses.csv --matrix": (36, ["header of numbers"]),
    "matrix_clusters.csv --matrix": (10, []),
    "matrix_late_column.csv --matrix": (690, []),
    "genes.csv --sets sets_spaces.gmt --id gene": (None, ["the separator is a tab"]),
    "genes.csv --sets sets_repeated.gmt --id gene": (12, ["Sets: 3", "'first_2'"]),
    "nutrients.json": (12, []),
    "list_with_na.json": (12, ["1 missing"]),
    "no_end_marker.arrows": (12, ["no end marker"]),
    "sample_named_p.vcf --all": (24, ["LP trait-A_P 12", "LP trait-B_C 12"]),
}
NEVER = {
    "eqtl_top_hits.txt": "--by",
    "contrasts_without_p.csv": "adjusted",
    "slices.qza": "yaml",
    "qtl_best_variant.tsv --column pvalue": "--n-tests",
}


@pytest.mark.parametrize("line", CASES)
def test_each_file_has_its_outcome(command, inputs, monkeypatch, line):
    monkeypatch.chdir(inputs)
    (n_tests, words), arguments = CASES[line], shlex.split(line)
    said = command.text(*arguments) if n_tests else command.error(*arguments)
    assert [part for part in words if part not in said] == []
    assert NEVER.get(line, "Unexpected") not in said
    if n_tests:
        report = command.json(*arguments)
        assert sum(own["n_tests"] for own in report.get("groups", {0: report}).values()) == n_tests


@pytest.mark.parametrize(
    ("line", "advice"),
    [
        ("eqtl_top_hits.txt", r"--n-tests \d+"),
        ("contrasts_outnumber_proteins.tsv", r"--by \w+"),
        ("regions_effect_size.bedgraph", r"--column \w+"),
        ("qtl_best_variant.tsv --column pvalue", r"--column \w+"),
    ],
)
def test_following_the_advice_settles_the_note(command, inputs, line, advice):
    file, *options = line.split()
    [given] = set(re.findall(advice, command.text(inputs / file, *options)))
    assert given not in command.text(inputs / file, *given.split())


@pytest.mark.parametrize("options", ["--method bh", "--method holm", "--correlation 0.1"])
def test_no_advice_is_for_another_method_or_already_taken(command, inputs, options):
    pd.DataFrame({"chr": 1, "pos": np.arange(300), "p": np.sort(mixture(300)).round(2)}).to_csv(
        "a.csv"
    )
    for file in ("a.csv", inputs / "twelve_tests.csv"):
        said = command.text(file, *options.split())
        assert "--method exact" not in said
        assert not re.search("[Uu]se --correlation|or --correlation", said)


def test_a_filtered_list_is_said_first_and_once(command, inputs):
    said = command.text(inputs / "top_hits.tsv")
    assert said.count("--n-tests") == 1
    assert said.index("Warning:") < said.index("How many")


def test_one_of_a_pair_of_loci_is_no_family(command):
    pairs = pd.DataFrame(combinations("ABCDEFGH", 2), columns=["Locus1", "Locus2"])
    pairs.assign(pvalue=mixture(28)).to_csv("a.csv", index=False)
    assert "--by" not in command.text("a.csv")


def test_groups_whose_joined_names_agree_stay_apart(command):
    table = pd.DataFrame({"a": ["x / y", "x"], "b": ["z", "y / z"], "p": [1e-5, 1e-6]})
    table.to_csv("a.csv", index=False)
    report = command.json("a.csv", "--method", "grouped-fdr", "--by", "a", "--by", "b")
    assert len(report["selected_groups"]) == 2


def test_a_title_that_splits_like_a_row_does_not_pick_the_separator(command):
    Path("a.txt").write_text(
        "Table 2. Results, 2019\ngene\tlogFC\tp value\tFDR\ngx\t0.0\t0.1\t0.5\n"
    )
    assert command.json("a.txt")["column"] == "p value"


def test_parquet_output_opens_and_hides_no_column(command, inputs):
    command.text(inputs / "days.parquet", "--matrix", "--output", "out.parquet")
    written = pd.read_parquet("out.parquet")
    assert (written.index.name, "rejected_14" in written) == ("gene", True)
    spark = {"org.apache.spark.sql.parquet.row.metadata": '{"fields": [{"name": "p"}]}'}
    pq.write_table(pa.table({"p": P}, metadata=spark), "spark.parquet")
    command.text("spark.parquet", "--output", "out.parquet")
    assert not pq.read_schema("out.parquet").metadata


def test_a_dollar_in_a_category_is_drawn_as_typed(command):
    pd.DataFrame({"p": mixture(2400), "kind": ["$^$", "b"] * 1200}).to_csv("a.csv")
    assert "Wrote" in command.text(
        "a.csv", "--method", "ihw", "--covariate", "kind", "--plot", "a.png"
    )


def test_an_xlsx_with_its_workbook_at_the_root(command):
    pd.DataFrame({"p": P}).to_excel(usual := io.BytesIO(), index=False)
    with zipfile.ZipFile(usual) as source, zipfile.ZipFile("a.xlsx", "w") as moved:
        for name in source.namelist():
            moved.writestr(name.removeprefix("xl/"), source.read(name).replace(b"xl/", b""))
    assert command.json("a.xlsx")["n_tests"] == 12


def test_an_xls_that_miscounts_its_strings(command):
    sheet = (book := xlwt.Workbook()).add_sheet("a")
    for row, cell in enumerate(["pvalue", *P]):
        sheet.write(row, 0, cell)
    book.save(file := io.BytesIO())
    counts = b"\x01\0\0\0\x01\0\0\0\x06\0\0pvalue"
    assert counts in file.getvalue()
    Path("a.xls").write_bytes(file.getvalue().replace(counts, counts[:4] + b"\x03" + counts[5:]))
    report = command.json("a.xls")
    assert (report["n_tests"], "slightly malformed" in report["notes"][0]) == (12, True)


def test_a_pyarrow_without_the_first_feather_fails_clearly(command):
    Path("a.feather").write_bytes(b"FEA1\0\0\0\0" + bytes(64))
    assert "version 1 of Feather" in command.error("a.feather")


def test_a_refused_chmod_keeps_the_output(command, inputs, monkeypatch):
    Path("out.csv").write_text("old")
    monkeypatch.setattr(Path, "chmod", lambda *_: (_ for _ in ()).throw(PermissionError(1, "no")))
    command.text(inputs / "twelve_tests.csv", "--output", "out.csv")
    assert len(pd.read_csv("out.csv")) == 12


@pytest.mark.skipif(not Path("/proc/self/fd").exists(), reason="lists the open files by /proc")
@pytest.mark.parametrize(
    "kind", ["npz", "bad cell", "bad row", "bad JSON", "bad Parquet", "bad matrix"]
)
@pytest.mark.slow
def test_nothing_is_open_when_a_copy_is_deleted(command, inputs, monkeypatch, kind):
    """Windows refuses to delete an open file."""
    still_open, cleanup = [], tempfile.TemporaryDirectory.cleanup

    def checked_cleanup(folder):
        paths = Path("/proc/self/maps").read_text().split()
        for number in os.listdir("/proc/self/fd"):
            with suppress(OSError):
                paths.append(os.readlink(f"/proc/self/fd/{number}"))
        still_open.append([path for path in paths if path.startswith(folder.name)])
        cleanup(folder)

    rows, arguments = "g,0.5,0.1,0.2\n" * 200_000, ["a.zip"]
    content = {
        "bad cell": f"gene,p,b,c\n{rows[:7000]}g,x,1,1\n{rows}",
        "bad row": f"gene,p,b,c\n{rows[:7000]}g,0.1,1,1,1\n{rows}",
        "bad JSON": '{"p": 0.1}\n' * 300 + '{"p": "x"}\n' * 200_000,
        "bad Parquet": pd.DataFrame({"p": [0.5] * 300 + [7] * 200_000}).to_parquet(),
        "bad matrix": f"gene,a,b,c\n{rows[:7000]}g,x,1,1\n{rows}",
    }
    with zipfile.ZipFile("a.zip", "w") as archive, archive.open("table", "w") as member:
        if kind == "npz":
            np.save(member, P)
        else:
            member.write(content[kind] if kind == "bad Parquet" else content[kind].encode())
    if kind == "bad matrix":
        arguments = [inputs / "twelve_tests.csv", "--correlation", "a.zip"]
    monkeypatch.setattr(tempfile.TemporaryDirectory, "cleanup", checked_cleanup)
    gc.disable()
    try:
        (command.text if kind == "npz" else command.error)(*arguments)
    finally:
        gc.enable()
    assert still_open == [[]]
