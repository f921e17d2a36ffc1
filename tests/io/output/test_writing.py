"""Tables and frames, written in each format and read back by other libraries."""

import csv
import datetime
import os
import zipfile
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from openpyxl.utils.escape import unescape

from skmultitest.io._output.writing import ExtendedTable, write_frame, write_tables
from tests.io.tables import open_table


@pytest.fixture(autouse=True)
def _in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def write(output, files):
    """Save the files, which have two rows each, write them with a column q, and give the notes."""
    with ExitStack() as stack:
        parts = []
        for name, content in files.items():
            Path(name).parent.mkdir(exist_ok=True)
            if isinstance(content, dict):
                pq.write_table(pa.table(content), name)
            else:
                Path(name).write_bytes(content if isinstance(content, bytes) else content.encode())
            table = stack.enter_context(open_table(name))
            parts.append(ExtendedTable(table, {"q": np.array([0.25, np.nan])}, name))
        return " ".join(write_tables(parts, Path(output)).notes)


def csv_rows(name="out.csv"):
    with open(name, newline="", encoding="utf-8") as file:
        return list(csv.reader(file))


def sheets(name="out.xlsx"):
    return {sheet.title: list(sheet.values) for sheet in openpyxl.load_workbook(name)}


TWO = {"a.csv": "id,p,source\n007,0.1,x\nb,0.9,y\n", "b.tsv": "p\tfc\n0.2\t1.10\n0.8\t-2\n"}


def test_text_stacks_tables_on_the_union_of_their_columns():
    assert "column 'source_2'" in write("out.csv", TWO)
    assert csv_rows() == [
        ["source_2", "id", "p", "source", "fc", "q"],
        ["a.csv", "007", "0.1", "x", "", "0.25"],
        ["a.csv", "b", "0.9", "y", "", ""],
        ["b.tsv", "", "0.2", "", "1.10", "0.25"],
        ["b.tsv", "", "0.8", "", "-2", ""],
    ]


def test_workbook_has_a_sheet_for_each_table():
    assert write("out.xlsx", TWO) == ""
    assert sheets() == {
        "a.csv": [("id", "p", "source", "q"), ("007", 0.1, "x", 0.25), ("b", 0.9, "y", None)],
        "b.tsv": [("p", "fc", "q"), (0.2, "1.10", 0.25), (0.8, -2, None)],
    }


def test_sheet_titles_are_legal_and_distinct():
    names = [
        "x/t.csv",
        "y/t.csv",
        "x_T.csv",
        "History",
        *(f"{'n' * 20}{i}{'n' * 20}" for i in "12"),
    ]
    notes = write("out.xlsx", dict.fromkeys(names, "p\n0.1\n0.9\n"))
    titles = list(sheets())
    assert titles[:4] == ["x_t.csv", "y_t.csv", "x_T.csv_2", "History_2"]
    assert len(set(titles)) == 6
    assert max(map(len, titles)) == 31
    assert "'x/t.csv' is sheet 'x_t.csv'" in notes


def test_stacked_parquet_keeps_types_that_agree_and_all_values_of_those_that_do_not():
    a = {"p": np.float32([0.5, 0.25]), "n": [1, 2], "id": [2**60 + 1, 5], "day": [None, None]}
    b = {"p": [1e-60, 0.9], "id": [0.5, 1.5], "day": [datetime.date(2020, 1, 2), None]}
    write("out.parquet", {"a.parquet": a, "b.parquet": b})
    assert pq.read_table("out.parquet").to_pydict() == {
        "source": ["a.parquet"] * 2 + ["b.parquet"] * 2,
        "p": [0.5, 0.25, 1e-60, 0.9],
        "n": [1, 2, None, None],
        "id": [str(2**60 + 1), "5", "0.5", "1.5"],
        "day": [None, None, datetime.date(2020, 1, 2), None],
        "q": [0.25, None] * 2,
    }


def test_added_column_never_merges_with_a_column_of_another_table():
    write("out.csv", {"a.csv": "p\n0.1\n0.9\n", "b.csv": "p,q\n0.2,0.4\n0.8,0.8\n"})
    assert csv_rows()[::3] == [["source", "p", "q", "q_2"], ["b.csv", "0.2", "0.4", "0.25"]]


def test_parquet_from_pandas_keeps_its_index():
    pd.DataFrame({"p": [0.1, 0.9]}, pd.Index(["a", "b"], name="gene")).to_parquet("in.parquet")
    write("out.parquet", {"copy.parquet": Path("in.parquet").read_bytes()})
    assert pd.read_parquet("out.parquet").loc["a"].to_dict() == {"p": 0.1, "q": 0.25}


@pytest.mark.parametrize("name", ["out.csv", "out.xlsx", "out.parquet"])
@pytest.mark.parametrize("n_rows", [1, 3])
def test_input_that_changed_is_an_error(name, n_rows):
    Path("in.csv").write_text("p\n0.1\n0.9\n")
    with open_table("in.csv") as table, pytest.raises(ValueError, match="changed"):
        write_tables([ExtendedTable(table, {"q": np.zeros(n_rows)})], Path(name))
    assert os.listdir() == ["in.csv"]


COMMAS = "id;fc;p\n1.10;-2,5;0,01\na,b;1,50;<0,9\n"


def test_decimal_commas_reach_the_added_columns():
    assert "decimal commas" in write("out.csv", {"in.csv": COMMAS})
    assert Path("out.csv").read_text() == "id;fc;p;q\n1.10;-2,5;0,01;0,25\na,b;1,50;<0,9;\n"
    write("out.xlsx", {"in.csv": COMMAS})
    assert sheets()["Results"][1:] == [("1.10", -2.5, 0.01, 0.25), ("a,b", "1,50", "<0,9", None)]


def test_commas_in_counts_and_lists_are_no_decimal_marks():
    assert write("out.tsv", {"in.tsv": "ids\tn\tp\n12,15\t1,234\t0.1\n7,9\t2,000\t1\n"}) == ""
    assert "12,15\t1,234\t0.1\t0.25\n" in Path("out.tsv").read_text()


def test_stack_of_both_decimal_marks_has_points():
    assert "'a.csv' are points" in write("out.csv", {"a.csv": COMMAS, "b.csv": "p\n0.1\n0.9\n"})
    assert [row[1:] for row in csv_rows()[1:4]] == [
        ["1.10", "-2.5", "0.01", "0.25"],
        ["a,b", "1.50", "<0.9", ""],
        ["", "", "0.1", "0.25"],
    ]


def test_stack_of_two_encodings_is_utf8():
    files = {"a.csv": "g,p\né,0.1\nb,0.9\n".encode("cp1252"), "b.csv": "g,p\nγ,0.1\nb,0.9\n"}
    assert "Windows-1252" in write("out.csv", files)
    assert [row[1] for row in csv_rows()] == ["g", "é", "b", "γ", "b"]


@pytest.mark.parametrize("cell", ["=1+1", "=5", "+A1", "-2+3", "@SUM(A1)", "\t=A1", "-/- mice"])
def test_formulas_are_escaped_unless_the_input_was_text(cell):
    notes = write("out.csv", {"in.parquet": {"-log": [cell, "b"], "p": [0.1, 0.9]}})
    assert [row[0] for row in csv_rows()] == ["'-log", f"'{cell}", "b"]
    assert "2 cell(s)" in notes
    assert "escaped" in notes
    notes = write("out.csv", {"in.csv": f'-log,p\n"{cell}",0.1\nb,0.9\n'})
    assert [row[0] for row in csv_rows()] == ["-log", cell, "b"]
    assert "2 cell(s)" in notes
    assert "stay as typed" in notes


@pytest.mark.parametrize(
    "cell", [-1.5, -3, "-1.5", "+3", "-1,5E-8", "-.5", "-Inf", "-", "+", "a=b"]
)
def test_numbers_and_lone_signs_are_no_formulas(cell):
    assert write("out.csv", {"in.parquet": {"x": [cell, cell], "p": [0.1, 0.9]}}) == ""
    assert csv_rows()[1][0] == str(cell)


def test_name_of_a_source_is_escaped():
    write("out.csv", dict.fromkeys(["=a.csv", "b.csv"], "p\n0.1\n0.9\n"))
    assert csv_rows()[1][0] == "'=a.csv"


def test_line_breaks_in_cells_are_quoted():
    write("out.csv", {"in.parquet": {"p": [0.1, 0.9], "x": ["a\rb", "c\r\n"]}})
    assert Path("out.csv").read_bytes() == b'p,x,q\n0.1,"a\rb",0.25\n0.9,"c\r\n",\n'


@pytest.mark.parametrize(
    "text", ["a\ufffeb\uffff", "_x0041_", "_x005F_x0041_", "a\rb\r\n", "_x0041\r", "a\x0bb"]
)
def test_workbook_spells_out_what_xml_cannot_hold(text):
    write("out.xlsx", {"in.parquet": {text: [text, "b"], "p": [0.1, 0.9]}})
    assert [unescape(row[0]) for row in sheets()["Results"]] == [text, text, "b"]


def test_dates_before_1900_are_text_in_a_workbook():
    days = [datetime.datetime(1899, 12, 31, 6), datetime.datetime(1900, 1, 1, 6)]
    write("out.xlsx", {"in.parquet": {"day": days, "p": [0.1, 0.9]}})
    assert [row[0] for row in sheets()["Results"][1:]] == ["1899-12-31 06:00:00", days[1]]
    assert b"<v>1.25</v>" in zipfile.ZipFile("out.xlsx").read("xl/worksheets/sheet1.xml")


def test_cell_too_long_for_a_workbook_is_refused():
    with pytest.raises(ValueError, match="32,767 characters"):
        write("out.xlsx", {"in.parquet": {"x": ["_x0041_" * 3000, "b"], "p": [0.1, 0.9]}})


def test_frame_keeps_its_types_and_its_named_index():
    frame = pd.DataFrame(
        {"n": pd.array([3, None], "Int64"), "fdp": [0.5, np.nan], "ok": [True, False]},
        pd.Index(["=set", "007"], name="set"),
    )
    assert "escaped" in write_frame(frame, Path("out.csv"))[0]
    assert Path("out.csv").read_text() == "set,n,fdp,ok\n'=set,3,0.5,True\n007,,,False\n"
    rows = [("=set", 3, 0.5, True), ("007", None, None, False)]
    write_frame(frame, Path("out.xlsx"))
    assert sheets()["Results"] == [("set", "n", "fdp", "ok"), *rows]
    write_frame(frame, Path("out.parquet"))
    assert [tuple(row.values()) for row in pq.read_table("out.parquet").to_pylist()] == rows


def test_frame_may_be_empty_or_mix_types():
    write_frame(pd.DataFrame({"set": [], "n": []}), Path("out.parquet"))
    assert pq.read_table("out.parquet").to_pydict() == {"set": [], "n": []}
    write_frame(pd.DataFrame({"row": [1, "a", np.nan]}), Path("out.parquet"))
    assert pq.read_table("out.parquet").to_pydict() == {"row": ["1", "a", None]}
