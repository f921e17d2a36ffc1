"""A data matrix whose samples are named by a sheet."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal
from pandas.testing import assert_frame_equal

from skmultitest.io import _grid_numbers
from skmultitest.io._grid import open_grids, read_sample_sheet
from skmultitest.io._grid_study import samples_in_columns, samples_in_rows

SHEET = [["007", "treated", "NA"], ["010", "not treated", ""], ["1e3", "treated", "b"]]
SHEETS = {
    "csv": "id,condition,batch\n007,treated,NA\n010,not treated,\n1e3,treated,b\n",
    "titled": "Our study, 2020\n\nid;condition;batch\n007;treated;NA\n010;not treated;\n"
    "1e3;treated;b\n;;\n",
    "R": 'condition batch\n"007" treated NA\n"010" "not treated" ""\n"1e3" treated b\n',
    "QIIME": "#SampleID\tcondition\tbatch\n#q2:types\tcategorical\tcategorical\n"
    "007\ttreated\tNA\n010\tnot treated\t\n1e3\t treated \tb\n",
    "Illumina": "[Header],,\nDate,today,\n[Data],,\nid,Condition,batch\n007,treated,NA\n"
    "010,not treated,\n1e3,treated,b\n",
}


@pytest.mark.parametrize("layout", SHEETS)
def test_sample_sheet_keeps_every_cell_as_written(saved, layout):
    sheet, notes = read_sample_sheet(saved(SHEETS[layout]), "condition")
    assert (sheet.to_numpy().tolist(), notes) == (SHEET, [])


def test_sample_sheet_needs_no_numbers_and_need_not_have_the_column(saved):
    sheet, _ = read_sample_sheet(saved(",group\na b,x\nc d,y\n"), "condition")
    assert sheet.to_dict("list") == {"V1": ["a b", "c d"], "group": ["x", "y"]}


def test_one_workbook_may_hold_the_matrix_and_the_sheet(tmp_path):
    with pd.ExcelWriter(path := tmp_path / "study.xlsx") as book:
        pd.DataFrame({"gene": ["a", "b"], 101: [5, 6], 102: [7, 8]}).to_excel(book, index=False)
        samples = pd.DataFrame({"id": [101, 102], "condition": ["x", "y"]})
        samples.to_excel(book, sheet_name="samples", index=False)
    assert_frame_equal(read_sample_sheet(path, "condition")[0], samples.map(str).astype(object))
    with open_grids(path) as (counts, _):
        assert counts.column_names == ["gene", "101", "102"]


@pytest.fixture(params=[500, 1], ids=["by columns", "by rows"])
def any_width(request, monkeypatch):
    monkeypatch.setattr(_grid_numbers, "_WIDEST_BY_COLUMNS", request.param)


@pytest.mark.parametrize("corner", ["gene", "", "x"])
def test_samples_in_columns_are_taken_in_the_order_given(saved, any_width, corner):
    text = (
        f"{corner},007,12,3,5\nTP53,900,1,2,3\nMYC,80,4,NA,6\nTP53,700,7,8,9\n"
        "__no_feature,0,90,90,90\n"
    )
    with open_grids(saved(text)) as (grid,):
        assert grid.column_names == [corner, "007", "12", "3", "5"]
        values, names, _, notes = samples_in_columns(grid, [4, 2, 3], {})
    assert names == ["TP53", "MYC", "TP53"]
    np.testing.assert_array_equal(values.T, [[3, 1, 2], [6, 4, np.nan], [9, 7, 8]])
    assert "data: '007'. These rows were not taken for data: '__no_feature'" in " ".join(notes)


def test_samples_in_rows_may_be_named_in_any_column(saved, any_width):
    text = "class,sample,weight,a,b,a\nx,01,70.5,1.5,2.5,3.5\ny,02,80.5,4.5,5.5,6.5\n"
    with open_grids(saved(text)) as (grid,):
        assert grid.row_names == {0: ["x", "y"], 1: ["01", "02"]}
        values, names, *_ = samples_in_rows(grid, [1, 0], 1, {"weight": np.array([80.5, 70.5])})
    assert names == ["a", "b", "a"]
    assert values.tolist() == [[4.5, 5.5, 6.5], [1.5, 2.5, 3.5]]


def test_decoy_proteins_are_left_out_and_text_among_numbers_is_refused(saved, any_width):
    text = "id\ts1\ts2\ts3\tReverse\np1\t1\t2\t3\t\nREV_p\t4\t5\t6\t+\np2\t7\t8\tlow\t\n"
    with open_grids(saved(text)) as (grid,):
        assert samples_in_columns(grid, [1, 2], {}).names == ["p1", "p2"]
        with pytest.raises(ValueError, match="Line 4 has 'low' in column 's3'"):
            samples_in_columns(grid, [1, 2, 3], {})


@pytest.mark.parametrize("mark", [",", ".", "'", " "])
@pytest.mark.parametrize("large", [1234, 1234567])
def test_thousands_marks_are_found_below_the_first_rows(saved, any_width, mark, large):
    counts = np.random.default_rng(0).integers(0, 999, (400, 3))
    counts[350, 1] = large
    cells = pd.DataFrame(counts, columns=list("abc")).map(lambda n: f"{n:,}".replace(",", mark))
    with open_grids(saved(cells.to_csv(sep="\t"))) as (grid,):
        assert_array_equal(grid.values[:, 1:], counts)


@pytest.mark.parametrize("mark", ",.")
def test_three_decimals_are_no_thousands_if_a_later_row_shows_it(saved, any_width, mark):
    values = np.tile([1.234, 5, 17.001], (400, 1))
    values[350, 0] = 0.5
    cells = pd.DataFrame(values, columns=list("abc")).map(lambda x: f"{x:g}".replace(".", mark))
    with open_grids(saved(cells.to_csv(sep="\t"))) as (grid,):
        assert_array_equal(grid.values[:, 1:], values)
