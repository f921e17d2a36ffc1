from math import nan

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from numpy.testing import assert_array_equal

from skmultitest import MultipleTestingWarning
from skmultitest.io import read_pvalues
from skmultitest.io._formats import parquet
from tests.io.tables import open_table


@pytest.mark.parametrize("dtype", ["float64", "Float64", "float32", "string"])
def test_column_of_any_type_keeps_its_precision(tmp_path, dtype):
    p = pd.Series([0.05, None, 0.9], dtype="Float64").astype(dtype)
    pd.DataFrame({"padj": 0.5, "pvalue": p}).to_parquet(tmp_path / "table")
    expected = np.array([0.05, nan, 0.9], dtype="float32" if dtype == "float32" else float)
    assert_array_equal(read_pvalues(tmp_path / "table").to_numpy(), expected, strict=True)


def test_folder_is_one_table(tmp_path):
    for part, value in enumerate([2, 0]):
        pd.DataFrame({"LOG10P": [value]}).to_parquet(tmp_path / f"part{part}.parquet")
    assert read_pvalues(tmp_path).tolist() == pytest.approx([0.01, 1])


def test_bad_value_is_reported_with_its_row(tmp_path):
    pd.DataFrame({"p": [0.1, 0.2, 0.3, 7.0]}).to_parquet(tmp_path / "table", row_group_size=2)
    with pytest.raises(ValueError, match=r"Row 4: '7\.0'"):
        read_pvalues(tmp_path / "table")


def test_damaged_file_is_refused(tmp_path):
    (tmp_path / "table").write_bytes(pd.DataFrame({"p": [0.1]}).to_parquet()[:-20])
    with pytest.raises(ValueError, match="damaged"):
        read_pvalues(tmp_path / "table")


@pytest.fixture
def folder(tmp_path):
    """Write each table to its name, in a folder whose own name looks like a pattern."""

    def folder(parts):
        for name, columns in parts.items():
            (path := tmp_path / "run[1]*" / name).parent.mkdir(parents=True, exist_ok=True)
            pq.write_table(pa.table(columns), path, row_group_size=2)
        return tmp_path / "run[1]*"

    return folder


def assert_both_readers_give(path, expected):
    assert_array_equal(read_pvalues(path), expected)
    with open_table(path) as table:
        lazy = table.lazy_column(table.position_of("p"))
    assert_array_equal(lazy.compute(scheduler="synchronous"), expected)


def test_both_readers_take_the_same_files_in_natural_order(folder, monkeypatch):
    monkeypatch.setattr(parquet, "_ROWS_IN_A_TASK", 2)
    names = ["_k=1/a", "chr2/part.2.pq", "chr2/part.10", "chr10/part.1.parquet", "z[0].PARQ"]
    parts = {name: {"p": np.arange(5) / 100 + i / 5} for i, name in enumerate(names)}
    path = folder(parts | {name: {"p": [1.0]} for name in ("_temporary/0", ".copy", "_metadata")})
    assert_both_readers_give(path, np.concatenate([part["p"] for part in parts.values()]))


def test_no_part_loses_precision_to_another(folder):
    path = folder(
        {
            "0": {"p": pa.array([], pa.string())},
            "1": {"p": pa.array([0.05], pa.float32())},
            "2": {"g": ["a"], "p": [1e-60]},
            "3": {"p": [1]},
            "4": {"p": [None]},
        }
    )
    assert_both_readers_give(path, [0.05, 1e-60, 1, nan])


def test_part_with_text_is_read_beside_those_with_numbers(folder):
    path = folder({"1": {"p": [1e-60]}, "2": {"p": ["NA", "0.9"]}})
    assert_array_equal(read_pvalues(path), [1e-60, nan, 0.9])


def test_part_without_the_column_is_pointed_out(folder):
    with pytest.warns(MultipleTestingWarning, match="'p' is not in 1 of.*first 'a'"):
        assert_both_readers_give(folder({"a": {"g": ["x"]}, "b": {"p": [0.9]}}), [nan, 0.9])


@pytest.mark.parametrize(
    ("values", "expected"),
    [
        (["01", "1"], ["01", "1"]),
        (["2", "10", "__HIVE_DEFAULT_PARTITION__"], [2, 10, None]),
        (["a%2Fb"], ["a/b"]),
    ],
)
def test_partitions_keep_their_names(folder, cells, values, expected):
    path = folder({f"id={value}/part": {"p": [0.5]} for value in values})
    assert cells(path) == [["p", "id"], *([0.5, value] for value in expected)]


def test_other_file_in_a_folder_is_named(folder):
    path = folder({"a": {"p": [0.5]}})
    (path / "notes.txt").write_text("p\n0.5\n")
    with pytest.raises(ValueError, match=r"not one of Parquet files alone: 'notes\.txt'"):
        read_pvalues(path)


def test_empty_folder_is_refused(tmp_path):
    with pytest.raises(ValueError, match="no rows of Parquet"):
        read_pvalues(tmp_path)
