import datetime
import re
import sys
import zipfile
from math import nan

import openpyxl
import pytest
from numpy.testing import assert_array_equal

from skmultitest import MultipleTestingWarning
from skmultitest.io import read_pvalues
from skmultitest.io._bytes import limits
from skmultitest.io._bytes.archive import Archive

RESULTS = [["gene", "p-value"], ["a", 0.01], ["b", 0.9]]


@pytest.fixture
def workbook(tmp_path):
    def workbook(**sheets):
        book = openpyxl.Workbook()
        for name, rows in sheets.items():
            sheet = book.create_sheet(name)
            for row in rows:
                sheet.append(row)
        book.save(tmp_path / "book.xlsx")
        return tmp_path / "book.xlsx"

    return workbook


def test_finds_the_sheet_with_pvalues(workbook):
    legend = [["Column", "Meaning"], ["p-value", "Welch's test"], ["n", 12]]
    path = workbook(Legend=legend, Counts=[["g", "n"], ["a", 5]], Results=RESULTS)
    assert read_pvalues(path).tolist() == [0.01, 0.9]


def test_several_sheets_with_pvalues_need_a_choice(workbook):
    path = workbook(Liver=RESULTS, Brain=[["p"], [0.7]])
    with pytest.raises(ValueError, match=r"'Liver', 'Brain'.*--sheet"):
        read_pvalues(path)
    assert read_pvalues(path, sheet="brain").tolist() == [0.7]
    assert read_pvalues(path, "p").tolist() == [0.7]
    with pytest.raises(ValueError, match=r"no sheet 'Skin'.*'Liver'"):
        read_pvalues(path, sheet="Skin")


def test_titles_footnotes_error_cells_and_numbers_as_text(workbook):
    rows = [["Table S1: p-values"], [], [None, "gene", "p"], [None, "a", "0,01"], []]
    rows += [[None, "b", "#DIV/0!"], [None, "c", 0.9, "see below"], [], ["* two-sided"]]
    assert_array_equal(read_pvalues(workbook(S1=rows)), [0.01, nan, 0.9, nan])


@pytest.mark.parametrize("cell", [datetime.datetime(2020, 1, 5), True, "ns", 2])
def test_bad_cell_is_reported_with_its_row(workbook, cell):
    with pytest.raises(ValueError, match=f"Row 6: '{cell}'"):
        read_pvalues(workbook(S1=[[], *RESULTS, [], ["c", cell]]))


def test_formula_without_a_result_is_not_a_missing_value(workbook):
    with pytest.raises(ValueError, match=r"Row 4: '=1/2'.*no saved result"):
        read_pvalues(workbook(S1=[*RESULTS, ["c", "=1/2"]]))


def test_formulas_give_their_saved_results(workbook, tmp_path):
    rows = [*RESULTS, ["c", "=1/2"], ["d", '=""'], ["=A2", 0.3]]
    path = tmp_path / "computed.xlsx"
    with zipfile.ZipFile(workbook(S1=rows)) as source, zipfile.ZipFile(path, "w") as copy:
        for name in source.namelist():
            xml = re.sub(rb"(<f>1/2</f>)<v.*?(</c>)", rb"\1<v>0.5</v>\2", source.read(name))
            copy.writestr(name, xml.replace(b'<c r="B5"', b'<c r="B5" t="str"'))
    assert_array_equal(read_pvalues(path), [0.01, 0.9, 0.5, nan, 0.3])


def test_short_header_of_r_survives_a_spreadsheet(workbook):
    rows = [["F", "PValue", "FDR"], ["g1", 7.5, 0.01, 0.02], ["g2", 0.02, 0.9, 0.9]]
    with pytest.warns(MultipleTestingWarning, match="were moved one column"):
        assert read_pvalues(workbook(S1=rows)).tolist() == [0.01, 0.9]


def test_rows_beyond_the_recorded_range_are_read(workbook, tmp_path):
    path = tmp_path / "wrong_range.xlsx"
    with zipfile.ZipFile(workbook(S1=RESULTS)) as source, zipfile.ZipFile(path, "w") as copy:
        for name in source.namelist():
            copy.writestr(name, source.read(name).replace(b'ref="A1:B3"', b'ref="A1:B2"'))
    assert read_pvalues(path).tolist() == [0.01, 0.9]


def test_damaged_or_oversized_workbook_is_refused(workbook, monkeypatch):
    path = workbook(S1=RESULTS)
    monkeypatch.setattr(limits, "WORKBOOK_BYTES", 100)
    with pytest.raises(ValueError, match="limit"):
        read_pvalues(path)
    path.write_bytes(path.read_bytes()[:-200])
    with pytest.raises(ValueError, match="damaged"):
        read_pvalues(path)


def test_missing_extra_is_named(workbook, monkeypatch):
    path = workbook(S1=RESULTS)
    monkeypatch.setitem(sys.modules, "python_calamine", None)
    with pytest.raises(ImportError, match=r'pip install "\.\[excel\]"'):
        read_pvalues(path)


@pytest.fixture
def edited(workbook, zipped, saved):
    """Write a workbook with one sheet, and change the XML of its parts."""

    def edited(rows, edit, **more):
        with zipfile.ZipFile(workbook(S1=rows)) as source:
            parts = {name: edit(source.read(name)) for name in source.namelist()}
        return saved(zipped(parts | more))

    return edited


def test_name_of_a_sheet_needs_no_padding(workbook):
    path = workbook(**{"day 1 ": RESULTS, "day 2": [["p"], [0.7]], "day 2 ": RESULTS})
    assert read_pvalues(path, sheet="Day 1").tolist() == [0.01, 0.9]
    assert read_pvalues(path, sheet="day 2").tolist() == [0.7]


def test_text_that_looks_like_the_sheets_xml_stays(workbook, cells):
    rows = [*RESULTS, ['t="e">', "#N/A"], ['<c r="XFD9"><f>1</f></c>', 0.5]]
    assert cells(workbook(S1=rows)) == rows


def test_escapes_are_decoded_once(workbook, cells):
    path = workbook(S1=[*RESULTS, ["_x0041_ _x005F_x0041_ _x000D__xFFFE_", 0.5]])
    assert cells(path)[-1] == ["A _x0041_ \r\ufffe", 0.5]


def test_styled_empty_cells_are_no_columns(edited, cells):
    def add_style(xml):
        return re.sub(rb'(<row r="(\d+)".*?)</row>', rb'\1<c r="XFD\2" s="0"/></row>', xml)

    rows = [["g", "p"], *[[f"g{i}", i / 1000] for i in range(1000)]]
    assert cells(edited(rows, add_style)) == rows


SPELLINGS = {
    "prefix": lambda xml: re.sub(rb"<(/?)(?=\w)", rb"<\1x:", xml).replace(b"xmlns=", b"xmlns:x="),
    "no references": lambda xml: re.sub(rb' r="\w+"', b"", xml),
    "references at first": lambda xml: re.sub(rb' r="[A-Z]*[2-9]\d\d"', b"", xml),
    "reference last": lambda xml: re.sub(rb'<c( r="\w+")([^>]*)>', rb"<c\2\1>", xml),
    "single quotes": lambda xml: xml.replace(b'"', b"'"),
    "indented": lambda xml: xml.replace(b"><", b">\n <"),
}


@pytest.mark.parametrize("spell", SPELLINGS.values(), ids=SPELLINGS)
def test_other_spellings_of_a_sheet_read_the_same(edited, cells, monkeypatch, spell):
    monkeypatch.setattr(Archive.chunks, "__defaults__", (333,))
    rows = [["g", "p", "x"], *[["t=e <c r=Z9>", i / 400, "#NUM!"] for i in range(250)]]
    rows[-1][2] = "=1/2"
    assert cells(edited(rows, lambda xml: spell(xml) if b"<sheetData" in xml else xml)) == rows


def test_zero_that_xlsxwriter_saves_for_a_formula_is_no_result(edited):
    def with_zero(xml):
        return re.sub(rb"</f><v ?/>|</f><v></v>", b"</f><v>0</v>", xml)

    rows = [*RESULTS, ["c", "=1/2"]]
    with pytest.raises(ValueError, match="no saved result"):
        read_pvalues(edited(rows, with_zero))
    computed = edited(rows, lambda xml: with_zero(xml).replace(b'fullCalcOnLoad="1"', b""))
    assert read_pvalues(computed).tolist() == [0.01, 0.9, 0]


@pytest.mark.filterwarnings("ignore:The list looks filtered")
def test_shared_text_counts_as_often_as_it_is_shown(edited, monkeypatch):
    def share(xml):
        return xml.replace(b't="n"><v>7</v>', b't="s"><v>2</v>')

    items = "".join(f"<si><t>{text}</t></si>" for text in ("n", "p", "a" * 30_000))
    strings = f'<sst uniqueCount="99999999999">{items}</sst>'
    path = edited([["n", "p"], *[[7, 0.9]] * 100], share, **{"xl/sharedStrings.xml": strings})
    assert read_pvalues(path).tolist() == [0.9] * 100
    monkeypatch.setattr(limits, "ANY_RATIO_BYTES", limits.MIB)
    with pytest.raises(ValueError, match="limit of 200 times"):
        read_pvalues(path)


def test_sheet_that_ends_early_is_refused(edited):
    with pytest.raises(ValueError, match="damaged"):
        read_pvalues(edited(RESULTS, lambda xml: xml.partition(b'<row r="3"')[0]))
