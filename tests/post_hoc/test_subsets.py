"""How count_effects reads a subset."""

import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_array_equal
from sklearn.exceptions import NotFittedError

from skmultitest import PostHocController
from tests.catalog import notes_of

# The first three are beyond doubt, so a subset's bound is the number of those that it holds.
P = np.array([1e-9, 1e-8, 1e-7, 0.5, 0.9, np.nan])
NAMES = list("abcdef")
MASK = np.array([True, True, False, True, False, True])


def fitted(index=None):
    return PostHocController().fit(P if index is None else pd.Series(P, index))


def sizes_and_bounds(post, sets):
    return post.count_effects(sets)[["size", "n_effects"]].to_numpy().tolist()


CONTAINERS = [list, tuple, iter, np.array, pd.Series, pd.Index, pl.Series, pd.array, pd.Categorical]


@pytest.mark.parametrize("container", CONTAINERS)
@pytest.mark.parametrize(
    ("index", "subset"),
    [(None, [0, 1, 3]), (NAMES, ["a", "b", "d"]), (None, MASK.tolist())],
    ids=["positions", "labels", "mask"],
)
def test_any_container_names_a_subset(container, index, subset):
    bound = fitted(index).count_effects(container(subset))
    assert (bound, type(bound)) == (2, int)


def test_other_forms_of_a_subset():
    post = fitted(NAMES)
    assert [post.count_effects(s) for s in ({"a", "d"}, "a", [], (), MASK)] == [1, 1, 0, 0, 2]
    assert [fitted().count_effects(s) for s in (range(2), 2, np.uint8([0, 4]))] == [2, 1, 1]
    assert fitted().count_effects(np.where(MASK)) == 2


def test_integers_are_labels_on_a_series():
    post = fitted([5, 4, 3, 2, 1, 0])
    assert (post.count_effects([0, 1, 2]), post.count_effects([3, 4, 5])) == (0, 3)
    with pytest.raises(ValueError, match=r"None of the ids.*'0', '1'.*'a', 'b'.*are labels"):
        fitted(NAMES).count_effects([0, 1])


@pytest.mark.parametrize("ids", [[7, 8], ["7", "8"], [7.0, 8.0], [7, "8"], [b"7", np.int8(8)]])
@pytest.mark.parametrize(
    "index",
    [
        range(7, 13),
        list("789xyz"),
        [7, 8, 9, 10, 11, np.nan],
        pd.array([7, 8, 9, 10, 11, None]),
        pd.CategoricalIndex(range(7, 13)),
    ],
)
def test_ids_match_as_text(index, ids):
    assert fitted(index).count_effects(ids) == 2


def test_text_must_match_exactly_and_a_missing_id_matches_nothing():
    post = fitted([7, "Actb", None, "x", "y", "z"])
    sets = {"other": ["07", "ACTB", None, np.nan, "None", "nan"], "same": ["7", "Actb"]}
    assert sizes_and_bounds(post, sets) == [[0, 0], [2, 2]]


def test_tuples_dates_and_huge_integers_are_labels():
    assert fitted(pd.MultiIndex.from_product([[1, 2], list("abc")])).count_effects([(1, "b")]) == 1
    dates = pd.date_range("2020-01-01", periods=6, unit="ns")
    assert [fitted(dates).count_effects(s) for s in (dates[:2], dates.to_numpy()[:2])] == [2, 2]
    assert fitted([2**70 + i for i in range(6)]).count_effects([str(2**70)]) == 1


def test_a_collection_gives_a_row_for_each_set_with_the_tests_that_were_found():
    sets = {"z": ["a", "b", "d", "f", "other"], "absent": ["x"], "empty": [], "mask": MASK}
    expected = pd.DataFrame(
        {"size": [3, 0, 0, 3], "n_effects": [2, 0, 0, 2], "max_fdp": [1 / 3, None, None, 1 / 3]},
        index=pd.Index(list(sets), name="set"),
    )
    pd.testing.assert_frame_equal(fitted(NAMES).count_effects(sets), expected)
    assert fitted(NAMES).count_effects({}).shape == (0, 3)


def test_a_long_collection_may_mix_numbers_and_text():
    sets = {number: [number % 6, 4] if number < 150 else [str(number % 6)] for number in range(250)}
    bounds = fitted(range(6)).count_effects(sets)["n_effects"]
    assert_array_equal(bounds, np.arange(250) % 6 < 3)


def test_ids_that_are_not_found_are_counted():
    with notes_of("ids_not_found") as notes:
        assert fitted(NAMES).count_effects(["a", "x", "d", "a"]) == 1
    assert "2 of the 3" in notes[0]
    assert "'x'" in notes[0]
    with notes_of("ids_not_found"):
        fitted(NAMES).count_effects({"mostly other": ["a", *map(chr, range(65, 91))]})


def test_a_collection_of_which_nothing_matches_is_refused():
    with pytest.raises(ValueError, match=r"None of the ids.*like 'A', 'B'.*like 'a', 'b', 'c'"):
        fitted(NAMES).count_effects({"one": ["A"], "two": ["B"]})


def test_an_id_that_a_set_repeats_counts_once():
    assert sizes_and_bounds(fitted(), {"s": [0, 0, 3, 0], "t": [0]}) == [[2, 1], [1, 1]]
    assert sizes_and_bounds(fitted(range(6)), {"s": [0, "0", 0.0]}) == [[1, 1]]


def test_an_id_of_several_rows_stands_for_them_all():
    post = fitted(["a", "b", "a", "a", None, "b"])
    with notes_of("repeated_ids"):
        table = sizes_and_bounds(post, {1: ["a", "a"], 2: ["b"], 3: ["b", "a"]})
    assert table == [[3, 2], [1, 1], [4, 3]]
    assert post.count_effects(pd.Series(MASK, ["a", "b", "a", "a", None, "b"])) == 2


def test_a_mask_is_aligned_by_its_index():
    post, mask = fitted(NAMES), pd.Series(MASK, NAMES)
    longer = pd.concat([pd.Series({"x": True}), mask])
    assert [post.count_effects(m) for m in (mask[::-1], mask[1:], longer)] == [2, 1, 2]
    for other in (pd.Series(MASK), pd.Series(MASK, list("abcdex")), pd.Series(MASK, ["a"] * 6)):
        with pytest.raises(ValueError, match="another index"):
            post.count_effects(other)


def test_a_missing_mark_is_false():
    marks = [None, True, True, False, False, None]
    masked = np.ma.masked_array([True, True, True, False, False, True], pd.isna(marks))
    for mask in (marks, pd.array(marks), pd.Series(marks), pl.Series(marks), masked):
        assert fitted().count_effects(mask) == 2


@pytest.mark.parametrize(
    ("subset", "message"),
    [
        (MASK[:5], "one mark for each of the 6"),
        (MASK.astype(int), "pass it as booleans"),
        (MASK.astype(float), "pass it as booleans"),
        ([6], "from 0 to 5; got '6'"),
        ([-1], "from 0 to 5"),
        (["a"], "no labels.*fit a pandas Series"),
        ([0.5], "integer positions"),
        ([[0, 1], [2]], "flat"),
        (np.zeros((2, 2), dtype=int), "one dimension"),
        (pd.DataFrame({"p": P, "q": P}), "one dimension"),
        (None, "got NoneType"),
        (slice(2), "got slice"),
        ({"set": {"inner": [0]}}, "got dict"),
    ],
)
def test_a_bad_subset_names_the_cause(subset, message):
    with pytest.raises(ValueError, match=message):
        fitted().count_effects(subset)


def test_each_family_has_its_own_bounds():
    frame = pd.DataFrame({"x": P, "y": P[::-1]}, NAMES)
    post = PostHocController().fit(frame)
    assert_array_equal(post.count_effects(["a", "b", "f"]), [2, 1])
    assert_array_equal(post.count_effects(post.rejected_), [3, 3])
    assert_array_equal(post.count_effects(frame[::-1] < 1e-8), [1, 1])
    with pytest.raises(ValueError, match="fitted columns"):
        post.count_effects(frame[["y", "x"]] < 0.05)
    for name, column in frame.items():
        alone, sets = PostHocController().fit(column), {"s": NAMES[:4]}
        assert post.count_effects(sets).loc[name].equals(alone.count_effects(sets))
        assert post.curve_.loc[name].equals(alone.curve_)


def test_the_answers_outlast_changes_to_the_input_and_the_parameters():
    p = pd.Series(P.copy(), pd.Index(NAMES, dtype=object))
    post = PostHocController().fit(p).set_params(alpha=1e-20, method="exact")
    p.iloc[:] = 1.0
    assert post.count_effects(NAMES) == post.curve_["n_effects"].max() == 3


def test_a_refit_forgets_the_labels():
    post = fitted(NAMES)
    assert post.count_effects("a") == 1
    assert post.fit(pd.Series(P, NAMES[::-1])).count_effects("a") == 0
    assert post.fit(P).count_effects(0) == 1


def test_a_pickle_holds_no_pandas_object_and_no_helper():
    post = fitted(NAMES)
    post.count_effects("a")
    stored = pickle.dumps(post)
    assert (b"pandas" in stored, stored.count(b"skmultitest")) == (False, 1)
    assert pickle.loads(stored).count_effects(["a", "d"]) == 1


def test_use_before_fit_is_refused():
    with pytest.raises(NotFittedError):
        PostHocController().count_effects([0])
    assert not hasattr(PostHocController(), "curve_")
