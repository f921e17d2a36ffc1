"""Feather and npy."""

import io
from math import nan

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from numpy.testing import assert_array_equal
from pyarrow import feather

from skmultitest.io._bytes import limits

TABLE = pa.table({"gene": ["a", "b", "c"], "padj": [0.5] * 3, "p": [0.01, None, 0.9]})


def as_feather(table=TABLE, **options):
    feather.write_feather(table, file := io.BytesIO(), **options)
    return file.getvalue()


def as_stream():
    with pa.ipc.new_stream(file := io.BytesIO(), TABLE.schema) as writer:
        writer.write_table(TABLE, max_chunksize=2)
    return file.getvalue()


def as_npy(array):
    np.save(file := io.BytesIO(), array)
    return file.getvalue()


@pytest.mark.parametrize(
    "content",
    [as_feather(), as_feather(compression="zstd", chunksize=1), as_stream()],
    ids=["lz4", "zstd", "stream"],
)
def test_feather_is_read_whole_or_not_at_all(read, saved, cells, content):
    assert_array_equal(read(content), [0.01, nan, 0.9])
    assert cells(saved(content))[2] == ["b", 0.5, None]
    for damaged in (content[:-20], content[:100]):
        with pytest.raises(ValueError, match="Feather file is damaged or cut short"):
            read(damaged)


@pytest.mark.filterwarnings("ignore:.*Feather")
def test_first_version_of_feather(read):
    assert_array_equal(read(as_feather(version=1)), [0.01, nan, 0.9])


def test_second_table_in_a_stream_is_not_lost(read):
    with pytest.raises(ValueError, match="more follows"):
        read(as_stream() * 2)


def test_feather_that_unpacks_too_far_is_refused(read, monkeypatch):
    monkeypatch.setattr(limits, "ANY_RATIO_BYTES", 1000)
    with pytest.raises(ValueError, match="limit of 200 times"):
        read(as_feather(pa.table({"p": np.ones(2**16)}), compression="zstd"))


@pytest.mark.parametrize("shape", [(3,), (3, 1), (1, 3)])
@pytest.mark.parametrize("dtype", ["<f8", ">f8", "<f4", ">f4", "U5", "S5"])
def test_npy_list_keeps_its_precision(read, shape, dtype):
    p = read(as_npy(np.array([0.05, nan, 0.9]).astype(dtype).reshape(shape)))
    expected = np.array([0.05, nan, 0.9], "f4" if dtype.endswith("f4") else float)
    assert_array_equal(p.to_numpy(), expected, strict=True)


def test_npy_with_columns(read, saved, cells):
    matrix = np.array([[3, 0.01], [4, 0.9], [5, 0.5]])
    for stored in (matrix, np.asfortranarray(matrix)):
        assert read(as_npy(stored), "V2").tolist() == [0.01, 0.9, 0.5]
    records = np.array([("a", 0.05), ("b", 0.9)], [("gène", "U3"), ("pvalue", "f4")])
    assert cells(saved(as_npy(records))) == [["gène", "pvalue"], ["a", 0.05], ["b", 0.9]]


def test_npz_is_an_archive(saved, cells):
    np.savez_compressed(file := io.BytesIO(), t=[3.0], p=[0.5])
    assert cells(saved(file.getvalue()), member="p") == [["V1"], [0.5]]


class Trap:
    def __reduce__(self):
        return pytest.fail, ("The array was unpickled.",)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (as_npy(np.array([Trap()])), "pickled objects"),
        (as_npy(pd.DataFrame({"g": ["a"], "p": [0.5]}).to_records()), "pickled objects"),
        (as_npy(np.ones((2, 2, 2))), r"shape \(2, 2, 2\)"),
        (as_npy(np.ones(0)), "empty"),
        (as_npy(np.ones(5))[:-1], "cut short"),
        (as_npy(np.ones(5))[:20], "damaged"),
        (as_npy(np.ones(5)) * 2, "several arrays"),
        (as_npy(np.ones(5)).replace(b"(5,), }" + b" " * 12, b"(5000000000000,), }"), "cut short"),
        (as_npy(np.ones((2, limits.COLUMNS + 1), "i1")), "limit of 100,000 columns"),
        (as_npy(np.r_[np.full(300, 0.5), 7]), "Row 301: '7.0'"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_unusable_npy_is_refused_with_the_cause(read, content, cause):
    with pytest.raises(ValueError, match=cause):
        read(content)
