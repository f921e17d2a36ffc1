"""The same sheet in each format of workbook. What only xlsx has is in test_excel.py."""

import io
import struct
from math import nan
from xml.sax.saxutils import escape

import openpyxl
import pytest
import xlwt
from numpy.testing import assert_array_equal

from tests.io.tables import open_table

ERROR_CODES = {"#DIV/0!": 0x07, "#REF!": 0x17, "#N/A": 0x2A}
NAME = "R & D"


def xlsx(sheet, zipped):
    book = openpyxl.Workbook()
    book.active.title = NAME
    for (row, column), value in sheet.items():
        book.active.cell(row + 1, column + 1, value)
    book.save(file := io.BytesIO())
    return file.getvalue()


def xls(sheet, zipped):
    book = xlwt.Workbook()
    written = book.add_sheet(NAME)
    for (row, column), value in sheet.items():
        if value in ERROR_CODES:
            written.row(row).set_cell_error(column, ERROR_CODES[value])
        else:
            written.write(row, column, value)
    book.save(file := io.BytesIO())
    return file.getvalue()


def xlsb(sheet, zipped):
    def record(kind, body=b""):
        return (
            bytes([kind] if kind < 128 else [kind % 128 + 128, kind // 128])
            + bytes([len(body)])
            + body
        )

    def text(value):
        return struct.pack("<I", len(value)) + value.encode("utf-16-le")

    data = record(129) + record(148, bytes(16)) + record(145)
    for (row, column), value in sorted(sheet.items()):
        data += record(0, struct.pack("<I", row) + bytes(13))
        cell = struct.pack("<II", column, 0)
        if value in ERROR_CODES:
            # The result of a formula, or a plain cell.
            data += record(11 if row % 2 else 3, cell + bytes([ERROR_CODES[value]]) + bytes(10))
        elif isinstance(value, str):
            data += record(6, cell + text(value))
        else:
            data += record(5, cell + struct.pack("<d", value))
    listing = record(156, bytes(8) + text("rId1") + text(NAME))
    schemas = "http://schemas.openxmlformats.org"
    link = (
        f'<Relationships xmlns="{schemas}/package/2006/relationships"><Relationship Id="rId1" '
        f'Type="{schemas}/officeDocument/2006/relationships/%s" Target="%s"/></Relationships>'
    )
    return zipped(
        {
            "[Content_Types].xml": "<Types/>",
            "_rels/.rels": link % ("officeDocument", "xl/workbook.bin"),
            "xl/workbook.bin": record(131) + record(143) + listing + record(144) + record(132),
            "xl/_rels/workbook.bin.rels": link % ("worksheet", "worksheets/sheet1.bin"),
            "xl/worksheets/sheet1.bin": data + record(146) + record(130),
        }
    )


def ods_of(rows, zipped):
    content = (
        "<office:document-content><office:body><office:spreadsheet>"
        f'<table:table table:name="{escape(NAME)}">{rows}</table:table>'
        "</office:spreadsheet></office:body></office:document-content>"
    )
    kind = "application/vnd.oasis.opendocument.spreadsheet"
    return zipped({"mimetype": kind, "META-INF/manifest.xml": "<a/>", "content.xml": content})


def ods_row(cells, times=1):
    return f'<table:table-row table:number-rows-repeated="{times}">{cells}</table:table-row>'


def ods_cell(value, times=1):
    start = f'<table:table-cell table:number-columns-repeated="{times}"'
    if value is None:
        return f"{start}/>" if times else ""
    # OpenOffice and Excel store an error as the number 0.
    number = 0 if value in ERROR_CODES else value
    kind = '"string"' if isinstance(number, str) else f'"float" office:value="{number}"'
    return f"{start} office:value-type={kind}><text:p>{value}</text:p></table:table-cell>"


def ods(sheet, zipped):
    rows, last_row = "", -1
    for row in sorted({row for row, _ in sheet}):
        cells, last = "", -1
        for column in sorted(column for at, column in sheet if at == row):
            cells += ods_cell(None, column - last - 1) + ods_cell(sheet[row, column])
            last = column
        if row > last_row + 1:
            rows += ods_row(ods_cell(None, 16384), row - last_row - 1)
        rows, last_row = rows + ods_row(cells + ods_cell(None, 16383 - last)), row
    return ods_of(rows + ods_row(ods_cell(None, 16384), 1_000_000), zipped)


def placed(rows, top=0, left=0):
    return {
        (top + i, left + j): value
        for i, row in enumerate(rows)
        for j, value in enumerate(row)
        if value is not None
    }


any_format = pytest.mark.parametrize("write", [xlsx, xls, xlsb, ods])


@any_format
def test_cells_keep_their_values_and_places(saved, zipped, write):
    rows = [["gene", "n", "p"], ["é", 12, 0.01], [], ["#REF!", None, "#N/A"], ["007", 0.5, "0,9"]]
    with open_table(saved(write(placed(rows, 2, 1), zipped)), "r & d ") as table:
        assert (table.sheet, table.labels) == (NAME, ["V1", "gene", "n", "p"])
        assert repr([tuple(row) for row in table.rows()]) == repr(
            [(4, [None, *rows[1]]), (6, [None, *rows[3]]), (7, [None, *rows[4]])]
        )


@any_format
def test_error_cells_are_neither_lost_nor_zero(read, zipped, write):
    rows = [["p"], ["#N/A"], [0.9], ["#DIV/0!"], ["#DIV/0!"]]
    assert_array_equal(read(write(placed(rows), zipped)), [nan, 0.9, nan, nan])
    with pytest.raises(ValueError, match="Row 6: '#REF!'"):
        read(write(placed([*rows, ["#REF!"]]), zipped))


@any_format
@pytest.mark.slow
def test_lone_far_cell_is_read_without_the_range_up_to_it(saved, zipped, write):
    far = (65_535, 255) if write is xls else (1_048_575, 16_383)
    sheet = placed([["g", "p"], *[["a", 0.5]] * 300]) | {far: "stray"}
    with open_table(saved(write(sheet, zipped))) as table:
        *rows, last = table.rows()
    assert [(line, *cells[:2]) for line, cells in rows] == [(i, "a", 0.5) for i in range(2, 302)]
    assert (last.line, last.cells[-1]) == (far[0] + 1, "stray")


@pytest.mark.parametrize("write", [xlsx, xlsb, ods])
@pytest.mark.slow
def test_sheet_of_scattered_cells_is_refused(read, zipped, write):
    with pytest.raises(ValueError, match="limit of 10,000,000 cells"):
        read(write({(i, 5 * i if write is ods else i): 0.5 for i in range(3200)}, zipped))


@any_format
def test_workbook_that_is_cut_short_is_refused(read, zipped, write):
    content = write(placed([["p"], *[[i / 500] for i in range(500)]]), zipped)
    with pytest.raises(ValueError, match="damaged or cut short"):
        read(content[: len(content) // 2])


def test_repeats_of_ods_are_unfolded_within_the_limits(read, zipped):
    header = ods_row(ods_cell("x") + ods_cell("p"))
    assert read(ods_of(header + ods_row(ods_cell(0.9, 2), 3), zipped)).tolist() == [0.9] * 3
    for row in (ods_row(ods_cell(0.9, 16_384), 10**6), ods_row(ods_cell("a" * 30_000, 100), 999)):
        with pytest.raises(ValueError, match="more than the limit"):
            read(ods_of(header + row, zipped))


def test_ods_formula_without_a_result_is_not_a_missing_value(read, zipped):
    formula = '<table:table-cell table:formula="of:=1/2"/>'
    with pytest.raises(ValueError, match="Row 3: '=1/2'"):
        read(ods_of("".join(map(ods_row, [ods_cell("p"), ods_cell(0.9), formula])), zipped))
