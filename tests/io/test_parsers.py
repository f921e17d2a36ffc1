"""Arrow, pandas and the reading cell by cell give the same columns, or the same error."""

import random
from math import nan

import numpy as np
import pytest
from numpy.testing import assert_equal

from skmultitest.io._cells import parse_number
from skmultitest.io._formats import blocks
from skmultitest.io._formats.blocks import ArrowParser, Dialect
from tests.io.tables import open_table

ODD_NUMBERS = [
    *("", "NA", "nan", "nan(1)", "-", "--", "#N/A", "inf", "-Infinity", "+.5", "5.", "1e", "0x1"),
    *("1e-500", "1e400", "0", "1_0", "<0.01", "0,5", " 0.5", "0.5 ", '"0.5"', '" 0.5"', '""', "é"),
    *("0.00000000000000000001234", "12345678901234567890123", "True", "1d-3", "5e-324", "0.5\r"),
]
ODD_TEXTS = [
    *("", "NA", "é", " a ", "a b", "#", "# a", "#!{a}", "---", '"', '5"', '"a', 'a "b" c', '""'),
    *('"a,b"', '"a""b"', ' "a,b"', '"a;b" ', '"a\nb"', '"a\\"b"', "a\rb", "\x0c", '"a"b', "1"),
]


class Lenient:
    def __init__(self, position):
        self.position, self.seen = position, []

    def accepts(self, numbers):
        return True

    def number(self, cell, place, line):
        self.seen.append(cell)
        if (number := parse_number(cell)) is None:
            raise ValueError(f"{place} {line}: {cell!r}")
        return number.value


def odd_table(rng):
    delimiter, newline = rng.choice([",", ";", "\t", " ", "  "]), rng.choice(["\n", "\r\n"])
    rows = [["g", "p", "x", "d"]]
    rows += [[f"g{i}", repr(rng.random() ** 9), str(i), "k"] for i in range(9)]
    for row in rng.sample(rows[5:], rng.randint(1, 2)):
        for position in rng.sample(range(4), rng.randint(1, 2)):
            row[position] = rng.choice(ODD_NUMBERS if position in (1, 2) else ODD_TEXTS)
        row[:] = rng.choice([row] * 12 + [row[:3], [*row, ""], [""] * 4, ["--"] * 4, []])
    return "".join(delimiter.join(row) + newline for row in rows)


def outcome(path, numbers, texts):
    try:
        with open_table(path) as table:
            return table.read(list(map(Lenient, numbers)), texts), table.notes
    except ValueError as error:
        return str(error)


@pytest.mark.parametrize(("numbers", "texts"), [([1], []), ([2, 1], [3, 0, 1])])
@pytest.mark.slow
def test_all_ways_agree_on_odd_tables(saved, monkeypatch, numbers, texts):
    rng = random.Random(0)
    for _ in range(60):
        path = saved(text := odd_table(rng))
        with monkeypatch.context() as patch:
            by_arrow = outcome(path, numbers, texts)
            patch.setattr(blocks, "has_arrow", lambda: False)
            by_pandas = outcome(path, numbers, texts)
            patch.setattr(blocks.BlockReader, "_read", lambda *_: None)
            by_cell = outcome(path, numbers, texts)
        assert_equal(by_arrow, by_cell, err_msg=repr(text))
        assert_equal(by_pandas, by_cell, err_msg=repr(text))


@pytest.mark.parametrize(
    ("delimiter", "data"),
    [
        (",", b'"a ""b""",0.5\r\n"c,d",NA\r\n'),
        ("\t", b"a b\t0.5\nc\t\n"),
        (" ", b'"a b" 0.5\nc .\n'),
        (" ", b"  a \t 0.5 \r\n  c   NA\n"),
    ],
)
def test_arrow_takes_ordinary_lines(delimiter, data):
    parsed = ArrowParser(Dialect(delimiter, 2, "."), [1], [0]).parse(data, 2)
    assert_equal(parsed.numbers, [[0.5, nan]])


def test_odd_line_sends_only_its_neighbours_cell_by_cell(saved, monkeypatch):
    monkeypatch.setattr(blocks, "_PIECE_BYTES", 50)
    lines = ["a,0.5\n"] * 200
    lines[70], lines[140] = '"a\n' + "b\n" * 40 + '",0.25\n', "a,1e-500\n"
    with open_table(saved("g,p\n" + "".join(lines))) as table:
        (numbers,), _ = table.read([reader := Lenient(1)])
    assert_equal(numbers, np.r_[[0.5] * 70, 0.25, [0.5] * 69, 0, [0.5] * 59])
    assert "1e-500" in reader.seen
    assert len(reader.seen) < 40
