"""Layouts, cells and damage in delimited text."""

from math import nan

import pytest
from numpy.testing import assert_array_equal

from skmultitest import MultipleTestingWarning
from skmultitest.io._bytes import limits

pytestmark = pytest.mark.filterwarnings("error")

LAYOUTS = {
    "padded with spaces": " CHR   SNP      P \n   1   rs1   0.01 \n  22  rs22    0.9 \n",
    "aligned with tabs": "gene\t\tp\nlong_gene_name\t0.01\nb\t\t0.9\n",
    "spaces in the header only": "gene p\na\t0.01\nb\t0.9\n",
    "title that names p-values": "Table of p-values,,\nid,x,p\n1,5,0.01\n2,6,0.9\n",
    "title of three words": "Table of p-values\nid x p\n1 5 0.01\n2 6 0.9\n",
    "comments": "##a=1\n# p, by 2 tests\ng,x,p\na,1,0.01\n# halfway\nb,2,0.9\n#end\n",
    "many comments": "##contig=<ID=1,length=5>\n" * 500 + "#ID\tP\na\t0.01\nb\t0.9\n",
    "names that start with a hash": "g,p\n#1,0.01\n#NAME?,0.9\n",
    "Excel's separator line": "sep=;\ng;p\na;0,01\nb;0,9\n",
    "numbers in the header": "g,0,24,p\na,1,2,0.01\nb,3,4,0.9\n",
    "two header rows": ",Liver,\ng,logFC,p\na,1,0.01\nb,2,0.9\n",
    "separator after each row": "g,p\na,0.01,\nb,0.9,\n",
    "separator after the header": "g,p,\na,0.01\nb,0.9\n",
    "empty first columns": ",,g,p\n,,a,0.01\n,,b,0.9\n",
    "R's one column": '"x"\n"1" 0.01\n"2" 0.9\n',
    "R's write.csv of a vector": '"","x"\n"1",0.01\n"2",0.9\n',
    "R's escaped quote": '"d" "p"\n"1" "5\\" a b" 0.01\n"2" "c" 0.9\n',
    "pandas' unnamed Series": ",0\n0,0.01\n1,0.9\n",
    "NumPy's savetxt": "# pvalue\n1.000000000000000021e-02\n9.000000000000000222e-01\n",
    "savetxt with several columns": "# beta se p\n0.3 0.1 0.01\n0.1 0.8 0.9\n",
    "last column without a name": "g,p,\na,0.01,2.5\nb,0.9,0.3\n",
    "raw and adjusted above one name": ",Raw,Adjusted\ng,p,p\na,0.01,0.02\nb,0.9,0.95\n",
    "spaces and decimal commas": "a 0,01\nb 0,9\n",
    "commas and spaces": "a, 0.01\nb, 0.9\n",
    "list with decimal commas": "0,01\n0,9\n",
    "headed list with decimal commas": "p value\n0,01\n0,9\n",
    "numbered list": "1,0.01\n2,0.9\n",
    "counted list": "2\n0.01\n0.9\n",
    "semicolons inside cells": "p,go\n0.01,a;1\n0.9,b;2\n",
    "line break in a cell": 'g,p,d\na,0.01,"x\ny"\n"b\n\nc",0.9,z\n',
    "line break in the header": 'g,"raw\np-value"\na,0.01\nb,0.9\n',
    "stray quotes": 'g\tp\td\na\t0.01\t"5 prime\nb\t0.9\t3 prime"\n',
    "ditto marks": 'g,d,p\na,",0.01\nb,",0.9\n',
    "doubled carriage returns": "g,p\r\r\na,0.01\r\r\nb,0.9\r\r\n",
    "old Mac line ends": "g,p\ra,0.01\rb,0.9",
    "end-of-file mark": "g,p\r\na,0.01\r\nb,0.9\r\n\x1a",
}


@pytest.mark.usefixtures("any_block_size")
@pytest.mark.parametrize("text", LAYOUTS.values(), ids=LAYOUTS)
def test_layout_gives_the_same_pvalues(read, text):
    assert read(text).tolist() == [0.01, 0.9]


@pytest.mark.parametrize(
    ("cell", "value"),
    [
        *[(missing, nan) for missing in ("", "NA", "nan", ".", "-", "#DIV/0!", "n/a", "NuLl")],
        *[(" 0.05\xa0", 0.05), (".05", 0.05), ("5E-2", 0.05), ("5%", 0.05), ("5.0D-02", 0.05)],
        *[("5e−2", 0.05), ("5 × 10^-2", 0.05), ("5×10⁻²", 0.05), ("0,05", 0.05), ("1e-400", 0)],
        *[("0.00000000000000000001234", 1.234e-20), ("1.0000000000000002", 1)],
    ],
)
def test_spellings_of_a_cell(read, cell, value):
    assert_array_equal(read(f"g\tp\na\t0.9\nb\t{cell}\nc\t0.8\n"), [0.9, value, 0.8])


def test_bounds_are_read_as_the_largest_value_that_they_allow(read):
    with pytest.warns(MultipleTestingWarning, match=r"2 cell.*'< \.001' on line 2"):
        assert read("p\n< .001\n>0.9999\n0.5\n").tolist() == [0.001, 1, 0.5]


@pytest.mark.usefixtures("any_block_size")
@pytest.mark.parametrize(
    "cell", ["ns", "0.03*", "1.5", "-0.1", "inf", "TRUE", ">0.05", "0.1.2", "0_1", "0.03¹", "p"]
)
def test_bad_cell_is_reported_with_its_line_and_text(read, cell):
    text = f'Title\n\ng,p\n"a\nb",0.1\n\nc,0.2\nd,{cell}\ne,0.9\n'
    with pytest.raises(ValueError, match="neither a p-value") as error:
        read(text)
    assert f"Line 8: {cell!r}" in str(error.value)


@pytest.mark.parametrize("text", ["0.0x3\n0.5\n0.9\n", "a,0.0x3\nb,0.5\nc,0.9\n"])
def test_mistyped_first_value_is_not_taken_for_a_header(read, text):
    with pytest.raises(ValueError, match=r"Line 1: '0\.0x3'"):
        read(text)


@pytest.mark.usefixtures("any_block_size")
@pytest.mark.parametrize(
    "text",
    [
        "g,f,p\na,0.1,0.2\nb,c,0.3,0.4\nd,0.5,0.6\n",
        "g f p q\na 0.1 0.2 0.3\nb 0.4 0.5\nc 0.6 0.7 0.8\n",
        "g f p\na 0.1 0.2\nb c 0.4 0.5\nd 0.6 0.7\n",
    ],
)
def test_row_whose_cells_may_have_shifted_is_refused(read, text):
    with pytest.raises(ValueError, match=r"Line 3 has \d cells"):
        read(text)


def test_short_rows_and_footnotes_are_kept_and_pointed_out(read):
    with pytest.warns(MultipleTestingWarning, match=r"2 line.*fewer cells.*line 3"):
        p = read("g,p,q\na,0.1,0.2\nb,0.9\nc,0.3,0.4\n* one-sided\n")
    assert_array_equal(p, [0.1, 0.9, 0.3, nan])


def test_numbers_above_the_header_are_pointed_out(read):
    with pytest.warns(MultipleTestingWarning, match="above the header.*alpha 0.05"):
        assert read("alpha,0.05\ng,p\na,0.01\nb,0.9\n").tolist() == [0.01, 0.9]


def test_header_that_does_not_fit_the_rows_is_pointed_out(read):
    with pytest.warns(MultipleTestingWarning, match="Row 1 was taken for a title"):
        read("gene FDR\na x y 0.01\nb x y 0.9\n")


@pytest.mark.parametrize(
    "text",
    [
        "t,P.Value,adj.P.Val,\ng1,4.2,0.01,0.02\ng2,0.1,0.9,0.95\n",
        "p_val,pct,\ng1,0.01,0.3\ng2,0.9,0.4\n",
        "t,P.Value,symbol\ng1,-4.2,0.01,\ng2,0.1,0.9,\n",
        "t,P.Value\ng1,4.2,0.01\ng1,0.1,0.9\n",
    ],
    ids=["padded", "padded with p first", "empty last column", "repeated row names"],
)
def test_values_show_that_a_header_is_one_name_short(read, text):
    with pytest.warns(MultipleTestingWarning, match="were moved one column"):
        assert read(text).tolist() == [0.01, 0.9]


@pytest.mark.parametrize(
    "text", ["g,p,\na,0.01,0.02\nb,0.9,0.95\n", "g,p,f\na,0.01,0.2,\nb,0.9,0.3,\n"]
)
def test_header_that_fits_in_both_places_is_pointed_out(read, text):
    with pytest.warns(MultipleTestingWarning, match="If R wrote it"):
        assert read(text).tolist() == [0.01, 0.9]


def test_note_beside_a_missing_value_is_no_header(read):
    p = read("g,p,,\na,NA,,p-value\nb,0.01,,0.05\nc,0.9,,\n")
    assert_array_equal(p, [nan, 0.01, 0.9])


@pytest.mark.usefixtures("any_block_size")
@pytest.mark.parametrize("header", ["p\n", "x\n", ""])
def test_quoted_empty_cell_of_a_list_is_a_missing_value(read, header):
    assert_array_equal(read(header + '""\n0.01\n\n""\n0.9\n'), [nan, 0.01, nan, 0.9])


def test_long_run_of_missing_values_at_the_top_is_kept(read):
    p = read("g,p\n" + "g1,\n" * 300 + "b,0.9\n")
    assert (len(p), p.count()) == (301, 1)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "empty"),
        ("g,p\n", "no table"),
        ("LFQ 1\tp-value\n", "No column"),
        ("FDR, by BH\n0.1\n0.9\n", "already adjusted"),
        ("# gene FDR\na 0.1\nb 0.9\n", "already adjusted"),
        (",,Adjusted\ng,fc,p-value\na,2,0.1\nb,3,0.9\n", "already adjusted"),
        ("Table of p-values,,\ng,fc,score\na,2,0.1\n", "No column.*'score'"),
        ("g,p,\na,ns,0.1\nb,0.9,0.2\n", "Line 2: 'ns'"),
        ("p\n0.1\n#REF!\n0.9\n", "Line 3: '#REF!'"),
        ("g,p\na,NA\n", "all are missing"),
        ("5\n0.1\n0.9\n", r"starts with 5.*\(2\)"),
        ("0.1,0.2,0.3\n", "No column"),
        (b"g,p\na,0.1\n\0\0\0\0", "zero bytes"),
        ("g,p\na,0.1\n".encode("utf-16")[:-1], "UTF-16"),
        (b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1", "workbook is damaged"),
    ],
)
def test_unusable_file_is_refused_with_the_cause(read, content, cause):
    with pytest.raises(ValueError, match=cause):
        read(content)


def test_limits_on_lines_and_columns(read):
    assert read("p,d\n0.9," + "x" * 500_000 + "\n").tolist() == [0.9]
    with pytest.raises(ValueError, match="Line 3 is longer than the limit"):
        read("p\n0.1\n" + "1" * (limits.LINE_BYTES + 1))
    with pytest.raises(ValueError, match="limit of 100,000 columns"):
        read("0.5," * limits.COLUMNS + "0.5\n")
