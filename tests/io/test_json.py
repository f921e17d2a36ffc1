import gzip
import json
from math import nan

import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from skmultitest.io import read_pvalues
from skmultitest.io._bytes import limits

FRAME = pd.DataFrame({"gene": list("abc"), "fc": [2.5, 3, -1], "pvalue": [0.01, None, 0.9]})
RECORDS = json.loads(FRAME.to_json(orient="records"))
ORIENTS = ("records", "columns", "index", "split", "table")
SHAPES = {
    **{orient: FRAME.to_json(orient=orient) for orient in ORIENTS},
    "lines": FRAME.to_json(orient="records", lines=True).replace("\n", "\r\n\n"),
    "indented": json.dumps(RECORDS, indent=2),
    "one after another": "\n".join(json.dumps(record, indent=1) for record in RECORDS),
    "lists of columns": json.dumps(FRAME.to_dict("list")),
    "rows below a header": json.dumps([list(FRAME), *FRAME.to_numpy().tolist()]),
    "wrapped": json.dumps({"version": 2, "meta": {"a": "b"}, "data": {"results": RECORDS}}),
    "wrapped deeply": json.dumps({"data": {"study": {"tests": {"rows": RECORDS}}}}),
    "beside other keys": '{"tool": ["R"], "n": 3, "p": [0.01, "NA", 0.9]}',
    "nested": json.dumps([{"sets": ["x"], "test": {"pvalue": r["pvalue"]}} for r in RECORDS]),
    "absent key": '[{"p": 0.01}, {"g": "b"}, {"g": "c", "p": "0.9"}]',
    "list": "[0.01, null, 0.9]",
    "list in lines": "[\n0.01,\nNaN,\n0.9\n]\n",
    "by name": '{"a": 0.01, "b": null, "c": 0.9}',
    "rows with lists": json.dumps({r["gene"]: {"genes": ["x"], "p": r["pvalue"]} for r in RECORDS}),
}


@pytest.mark.parametrize("text", SHAPES.values(), ids=SHAPES)
def test_shape_gives_the_same_pvalues(read, text):
    for content in (text, text.encode("utf-16"), gzip.compress(text.encode("utf-8-sig"))):
        assert_array_equal(read(content), [0.01, nan, 0.9])


@pytest.mark.usefixtures("any_block_size")
def test_key_that_first_comes_late_is_a_column(saved, cells):
    rows = cells(saved('{"g": "a"}\n' * 300 + '{"p": 0.5, "sets": [1, "é"]}\n'))
    assert (rows[0], rows[-1]) == (["g", "p", "sets"], [None, 0.5, '[1, "é"]'])


def test_several_tables_are_sheets(saved):
    path = saved(json.dumps({"liver": RECORDS, "brain": [{"pvalue": 0.7}]}))
    with pytest.raises(ValueError, match=r"'liver', 'brain'.*--sheet"):
        read_pvalues(path)
    assert read_pvalues(path, sheet="brain").tolist() == [0.7]


def test_number_beyond_a_float_stays_text(saved, cells):
    assert cells(saved('[{"p": 1e-500}, {"p": 1e-5}]'))[1:] == [["1e-500"], [1e-5]]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ('[{"p": 0.1},\n{"p": 0.2', "cut short on line 2"),
        ('{"p": 0.1}\n{"p": 0.2}\n{"p": 0.', "cut short on line 3"),
        ('{"p": 0.1}\n\n{"p": true}\n', "Line 3: 'True'"),
        ('[{"p": 0.1}, {"p": [0.2, 0.3]}]', r"Row 2: '\[0.2, 0.3\]'"),
        ('{"a": 0.1, "a": 0.2}', "key 'a' twice"),
        ('{"g": ["a", "b"], "p": [0.1]}', "'p' has 1 value"),
        ('[["g", "p"], ["a", 0.1], [0.2]]', "Row 2 has 1 cells"),
        ("[]", "holds no table"),
        ("[" * 100_000, "nested far too deeply"),
    ],
    ids=lambda value: value[:20],
)
def test_unusable_json_is_refused_with_the_cause(read, text, cause):
    with pytest.raises(ValueError, match=cause):
        read(text)


def test_limit_holds_for_a_document_and_not_for_lines(read, monkeypatch):
    monkeypatch.setattr(limits, "JSON_BYTES", 50)
    assert len(read(SHAPES["lines"])) == 3
    with pytest.raises(ValueError, match=r"limit.*JSON Lines"):
        read(SHAPES["records"])
