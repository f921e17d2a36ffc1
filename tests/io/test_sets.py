"""GMT files."""

import bz2
import gzip

import pandas as pd
import pytest

from skmultitest import MultipleTestingWarning
from skmultitest.io._sets import read_sets

GMT = "Réparation de l'ADN\thttp://a.org\t672\t007\tNA\ncycle\t\tSEPT2\t1.10\t672\n"
SETS = {"Réparation de l'ADN": ["672", "007", "NA"], "cycle": ["SEPT2", "1.10", "672"]}


@pytest.fixture
def read(tmp_path):
    def read(content):
        path = tmp_path / "sets.gmt"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_sets(path)

    return read


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize("end", ["\n", "\r\n", "\r", "\t\t\n\n"])
def test_ids_are_text_in_any_encoding_and_with_any_line_ends(read, encoding, end):
    assert read(GMT.replace("\n", end).encode(encoding)) == SETS


def test_code_page_is_read_with_a_notice(read):
    with pytest.warns(MultipleTestingWarning, match="Windows-1252"):
        assert read(GMT.encode("cp1252")) == SETS


@pytest.mark.parametrize("pack", [gzip.compress, bz2.compress])
def test_file_may_be_packed(read, pack):
    assert read(pack(GMT.rstrip().encode())) == SETS


def test_comments_padding_quotes_and_weights_are_not_ids(read):
    text = '# v7\n"a, b"\t"c\td"\t x \t\t"y"\tx\nc\t\tTP53,1.0\tA1BG,0.25\n#3\tna\tz\nempty\tna\n'
    assert read(text) == {"a, b": ["x", "y"], "c": ["TP53", "A1BG"], "#3": ["z"], "empty": []}


def test_stray_quotes_join_no_lines(read):
    assert read('a\t"so\tx\nb\tcalled"\ty\tz\n') == {"a": ["x"], "b": ["y", "z"]}


def test_a_name_that_repeats_with_other_members_is_numbered(read):
    assert read("a\t\tx\ty\na\t\ty\tx\n") == {"a": ["x", "y"]}
    with pytest.warns(MultipleTestingWarning, match="kept as 'a_2'"):
        assert read("a\t\tx\ty\nb\t\tx\na\t\tx\n") == {"a": ["x", "y"], "b": ["x"], "a_2": ["x"]}


def test_whole_numbers_as_floats_match_and_spaces_are_pointed_out(read):
    assert read("a\t\t7.0\t8\t7\n") == {"a": ["7", "8"]}
    with pytest.warns(MultipleTestingWarning, match="only tabs part them"):
        read("a\tna\tx y z\nb\tna\tx\ty\n")


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "no set with members"),
        ("term\tgene\na\tx\n", "no set with members"),
        ("a,na,x,y\n", "Line 1 has no tab"),
        ("a\tna\tx\n\ty\tz\n", "Line 2 has no name"),
        ("gene\tlogFC\tp\na\t1.5\t0.01\nb\t2\t1e-05\n", "table of numbers, as on line 2"),
        ("a\tb\tc\nna\tna\tna\nx\ty\tz\n", "GMX"),
    ],
)
def test_what_is_no_gmt_is_refused_with_its_cause(read, text, cause):
    with pytest.raises(ValueError, match=cause):
        read(text)


@pytest.mark.parametrize(("method", "name"), [("to_excel", "a.xlsx"), ("to_parquet", "a.parquet")])
def test_what_is_not_text_is_refused(tmp_path, method, name):
    getattr(pd.DataFrame({"a": [1]}), method)(tmp_path / name)
    with pytest.raises(ValueError, match="not delimited text"):
        read_sets(tmp_path / name)


def test_file_without_descriptions_is_pointed_out(read):
    with pytest.warns(MultipleTestingWarning, match="add a tab"):
        read("a\tx\ty\nb\ty\tx\n")


def test_reactome(data_file):
    sets = read_sets(data_file("mouse.reactome.gmt.gz"))
    assert len(sets) == 1457
    assert all(member.isdigit() for members in sets.values() for member in members)
