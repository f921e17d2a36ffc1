"""The table that --output writes."""

import csv
import datetime
import gzip
import os
from pathlib import Path

import openpyxl
import pandas as pd
import pytest

ROWS = [
    ["id", "note", "p"],
    ["007", "=1+1", "1.00E-12"],
    ["SEPT2", 'a "b", c\td\ne', "0.9"],
    ["1E5", " é ", "NA"],
    ["12345678901234567890", "#N/A", "<0.001"],
    ["1.10", "", "0.60"],
]


@pytest.fixture
def table(command):
    with open("in.csv", "w", newline="", encoding="utf-8") as file:
        csv.writer(file).writerows(ROWS)
    return "in.csv"


def cells_of(name):
    if name.endswith(".xlsx"):
        rows = list(openpyxl.load_workbook(name).active.iter_rows())
        assert {cell.data_type for row in rows for cell in row} <= {"s", "n", "b"}
        return [["" if cell.value is None else str(cell.value) for cell in row] for row in rows]
    if name.endswith(".parquet"):
        frame = pd.read_parquet(name)
        return [list(frame), *frame.astype(str).to_numpy().tolist()]
    with (gzip.open if name.endswith(".gz") else open)(name, "rt", encoding="utf-8") as file:
        return list(csv.reader(file, delimiter="\t" if ".tsv" in name else ","))


@pytest.mark.parametrize("name", ["out.csv", "out.tsv", "out.tsv.gz", "out.xlsx", "out.parquet"])
def test_every_cell_stays_as_typed(command, table, name):
    result = command.json(table, "--method", "bh", "--output", name)
    cells = cells_of(name)
    assert [row[:3] for row in cells] == ROWS
    assert [row[3] for row in cells] == ["rejected", "True", "False", "False", "True", "False"]
    assert (cells[0][4], float(cells[4][4])) == ("adjusted", 0.002)
    assert command.json(name, "--method", "bh")["threshold"] == result["threshold"]


def test_new_columns_never_replace_old_ones(command):
    Path("in.txt").write_text("rejected LOG10P\nr1 no 3\nr2 no 0\n")
    command.text("in.txt", "--method", "bh", "--output", "out.csv")
    header, first, _ = cells_of("out.csv")
    assert header == ["", "rejected", "LOG10P", "pvalue", "rejected_2", "adjusted"]
    assert first == ["r1", "no", "3", "0.001", "True", "0.002"]


def test_text_in_any_code_page_keeps_its_bytes(command):
    gene = "ген Ѓ".encode("cp1251")
    Path("in.csv").write_bytes(b"g;p\n" + gene + b";0,9\n")
    command.text("in.csv", "--output", "out.tsv")
    assert gene + b"\t0,9\t" in Path("out.tsv").read_bytes()
    assert "Windows-1252" in command.text("in.csv", "--output", "out.xlsx")


def test_workbook_and_parquet_keep_their_types(command):
    frame = pd.DataFrame(
        {"id": ["007", "8"], "n": [1, 2], "day": datetime.datetime(2020, 9, 2), "p": [0.01, 0.9]}
    )
    frame.to_parquet("in.parquet")
    frame.to_excel("in.xlsx", index=False)
    command.text("in.parquet", "--output", "out.parquet")
    command.text("in.xlsx", "--output", "out.xlsx")
    pd.testing.assert_frame_equal(pd.read_parquet("out.parquet").iloc[:, :4], frame)
    rows = list(openpyxl.load_workbook("out.xlsx").active.values)
    assert rows[1][:4] == ("007", 1, datetime.datetime(2020, 9, 2), 0.01)


def test_numbers_become_numbers_in_a_workbook_with_all_their_digits(command):
    pvalues = [0.07, 0.0937, 5e-05, 0.1 + 0.2, 1]
    Path("in.csv").write_text("\n".join(map(str, ["p", *pvalues])))
    command.text("in.csv", "--output", "out.xlsx")
    assert [row[0] for row in openpyxl.load_workbook("out.xlsx").active.values] == ["p", *pvalues]


@pytest.mark.parametrize(("name", "cell"), [("out.csv", "'=A1"), ("out.xlsx", "=A1")])
def test_formula_without_a_result_keeps_its_text(command, name, cell):
    pd.DataFrame({"id": ["=A1", "b"], "p": [0.01, 0.9]}).to_excel("in.xlsx", index=False)
    command.text("in.xlsx", "--output", name)
    assert [row[0] for row in cells_of(name)] == ["id", cell, "b"]


def test_input_is_never_overwritten(command, table):
    before = Path(table).read_bytes()
    os.link(table, "alias.csv")
    for name in (table, f"./{table}", "alias.csv"):
        assert "would change the input" in command.error(table, "--output", name)
    assert Path(table).read_bytes() == before


def test_failed_write_leaves_the_old_file_and_nothing_else(command):
    Path("in.csv").write_text("g,p\na,0.1\nb\x07,0.9\n")
    Path("out.xlsx").write_text("old")
    assert "control characters" in command.error("in.csv", "--output", "out.xlsx")
    assert Path("out.xlsx").read_text() == "old"
    assert sorted(os.listdir()) == ["in.csv", "out.xlsx"]


@pytest.mark.parametrize("name", ["out.csv", "out.xlsx", "out.parquet"])
@pytest.mark.parametrize(
    "file", ["gwas_vcf.vcf", "records.json", "pvalues.npy", "table.feather", "table.csv.zip"]
)
def test_every_format_of_input_can_be_written(command, inputs, file, name):
    command.text(inputs / file, "--method", "bh", "--output", name)
    header, *rows = cells_of(name)
    assert len(rows) == 12
    assert [row[header.index("rejected")] for row in rows].count("True") == 6


@pytest.mark.parametrize("name", ["out.csv", "out.xlsx"])
def test_header_of_two_rows_is_kept(command, inputs, name):
    command.text(inputs / "two_row_header.xlsx", "--all", "--output", name)
    upper, lower, *rows = cells_of(name)
    assert upper[:6] == ["Protein", "Symbol", "Skin", "", "Bone", ""]
    assert lower[:6] == ["", "", *["log2 (fold change)", "p value"] * 2]
    assert sum(cell.startswith("rejected") for cell in upper) == 2
    assert len(rows) == 12


def test_own_codes_in_a_workbook_are_read_back(command):
    cells = ["_x0041_", "a\rb", "\ufffe", "_x005F_x0041_", "\x0b"]
    pd.DataFrame({"id": cells, "p": 0.5}).to_parquet("in.parquet")
    command.text("in.parquet", "--output", "out.xlsx")
    command.text("out.xlsx", "--output", "out.parquet")
    assert pd.read_parquet("out.parquet")["id"].tolist() == cells


def test_notices_about_the_output_are_reported(command):
    Path("in.csv").write_text("g;p\n=A1;0,01\nb;0,9\n")
    for report in (command.text, command.json):
        said = str(report("in.csv", "--output", "out.csv"))
        assert "decimal commas" in said
        assert "for formulas" in said


def test_types_of_polars_are_written_or_refused_as_such(command):
    pl = pytest.importorskip("polars")
    frame = pl.DataFrame({"g": ["a", "b"], "p": [0.01, 0.5]}, {"g": pl.Categorical, "p": float})
    frame = frame.with_columns(many=pl.concat_list("g"), pair=pl.struct("g", "p"))
    text = pl.col("g").cast(pl.String)
    frame = frame.with_columns(text=text, raw=text.cast(pl.Binary), two=pl.concat_arr(text, text))
    frame.write_ipc("in.feather")
    command.text("in.feather", "--output", "out.parquet")
    assert pl.read_parquet("out.parquet", columns=frame.columns).rows() == frame.rows()
    frame.with_columns(n=pl.lit(1, pl.Int128)).write_ipc("in.feather")
    assert "pyarrow cannot read" in command.error("in.feather")
