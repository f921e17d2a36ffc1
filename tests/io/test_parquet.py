from math import nan

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from skmultitest.io import read_pvalues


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
