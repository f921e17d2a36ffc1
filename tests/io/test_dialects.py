"""One table, written in random dialects, always reads back the same."""

import csv
import gzip
import io
from unittest.mock import patch

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from skmultitest.io._bytes import streams
from skmultitest.io._families.model import Request
from skmultitest.io._families.reading import open_families

TEXT = st.text("abP é,;\t\"'#=1.", max_size=6).map(lambda text: f"g{text}x")
ROWS = st.lists(
    st.tuples(TEXT, st.floats(-9, 9), st.none() | st.floats(0, 1)), min_size=1, max_size=12
).filter(lambda rows: any(p is not None for _, _, p in rows))
DIALECTS = st.fixed_dictionaries(
    {
        "delimiter": st.sampled_from(",;\t "),
        "decimal": st.sampled_from(".,"),
        "quoting": st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
        "newline": st.sampled_from(["\n", "\r\n", "\r"]),
        "encoding": st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"]),
        "missing": st.sampled_from(["NA", "NaN", "#N/A", ".", ""]),
        "name": st.sampled_from(["p", "P.Value", "pvalue", "p value", "PVAL"]),
        "order": st.permutations(range(4)),
        "above": st.sampled_from([[], ["Table 2. Results, 2019"], ["# made by 1 tool", ""]]),
        "row_names": st.booleans(),
        "empty_rows": st.booleans(),
        "last_newline": st.booleans(),
        "gzip": st.booleans(),
        "block_bytes": st.sampled_from([64, 2**20]),
    }
)


def written(rows, dialect):
    delimiter, newline = dialect["delimiter"], dialect["newline"]
    missing = dialect["missing"] or ("NA" if delimiter == " " else "")

    def line(cells, row_name=()):
        text = io.StringIO()
        # Between spaces a tab is a separator too, so it needs quotes.
        has_tab = delimiter == " " and any("\t" in cell for cell in cells)
        quoting = csv.QUOTE_ALL if has_tab else dialect["quoting"]
        writer = csv.writer(text, delimiter=delimiter, quoting=quoting, lineterminator="")
        writer.writerow([*row_name, *(cells[i] for i in dialect["order"])])
        return text.getvalue()

    def number(value):
        return missing if value is None else repr(value).replace(".", dialect["decimal"])

    lines = [*dialect["above"], line(["gène", "logFC", dialect["name"], "FDR"])]
    for i, (gene, change, p) in enumerate(rows):
        row_name = [f"r{i}"] * dialect["row_names"]
        lines += [line([gene, number(change), number(p), number(0.5)], row_name)]
        lines += ["", delimiter * 3] * (dialect["empty_rows"] and i % 3 == 0)
    content = (newline.join(lines) + newline * dialect["last_newline"]).encode(dialect["encoding"])
    return gzip.compress(content) if dialect["gzip"] else content


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("dialects") / "table"


@settings(derandomize=True, deadline=None, database=None, max_examples=150)
@given(ROWS, DIALECTS)
@pytest.mark.slow
def test_pvalues_groups_and_cells_survive_any_dialect(path, rows, dialect):
    path.write_bytes(written(rows, dialect))
    with (
        patch.object(streams, "BLOCK_BYTES", dialect["block_bytes"]),
        open_families(Request([path], texts={"id": "gène"})) as study,
    ):
        (family,), table = study.families, study.sources[0].table
        cells = [row.cells[table.position_of("gène")] for row in table.rows()]
    genes, _, pvalues = zip(*rows, strict=True)
    assert family.column_name == dialect["name"]
    assert_array_equal(family.pvalues, np.array(pvalues, dtype=float))
    assert list(family.carried["id"]) == cells == list(genes)
    assert study.sources[0].notes == []
