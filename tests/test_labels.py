"""The one home of matching labels, and that of symmetry."""

import numpy as np
import pandas as pd

from skmultitest._shared.labels import differ, is_reordered, labels_of, positions
from skmultitest._shared.symmetry import is_symmetric


def test_a_default_index_labels_nothing():
    frame = pd.DataFrame({"a": [1, 2, 3]})
    assert labels_of(frame) is labels_of(frame["a"], 1) is labels_of(frame.to_numpy()) is None
    assert list(labels_of(frame, 1)) == ["a"]
    assert list(labels_of(frame[1:])) == [1, 2]
    assert not is_reordered(labels_of(frame), labels_of(frame[::-1]))


def test_labels_in_another_order_may_repeat_or_be_numbers_as_text():
    index = pd.Index(["1", "1", "2"])
    assert is_reordered(index, index[::-1])
    assert not is_reordered(index, index.copy())
    assert not is_reordered(index, pd.Index(["2", "1", "3"]))
    assert not is_reordered(index, pd.Index([2, 1, 1]))
    assert is_reordered(index, pd.Index([2, 1, 1]), as_ids=True)
    assert differ(index, pd.Index([1, 1, 2]))
    assert not differ(index, pd.Index([1, 1, 2]), as_ids=True)


def test_names_that_r_changed_match_only_when_asked():
    names, header = ["1-a", "b", "c"], ["b", "X1.a"]
    assert positions(names, header).tolist() == [-1, 0, -1]
    assert positions(names, header, loosely=True).tolist() == [1, 0, -1]


def test_symmetry_allows_for_rounding_and_for_gaps_when_asked():
    assert is_symmetric(np.array([[1, 0.12344], [0.1234, 1]]))
    assert not is_symmetric(np.array([[1, 0.12344], [0.1234, 1]]), rtol=1e-6)
    assert is_symmetric(np.array([[1, 1e-20], [1e-30, 1]]))
    assert not is_symmetric(np.array([[1, 1e-20], [1e-30, 1]]), atol=0)
    assert not is_symmetric(np.array([[1, 1e-20], [0, 1]]))
    assert not is_symmetric(np.array([[1, 0.5], [np.nan, 1]]))
    assert is_symmetric(np.array([[1, 0.5], [np.nan, 1]]), gaps_agree=True)
