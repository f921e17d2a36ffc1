"""Selection of groups, and of tests within them."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special, stats

from skmultitest import GroupedFDRController, adjust
from tests.catalog import mixture, notes_of
from tests.side_information.drawing import assert_between, fdp

bh = stats.false_discovery_control


def in_two_steps(p, groups, alpha):
    labels = np.unique(groups)
    selected = labels[bh([bh(p[groups == label]).min() for label in labels]) <= alpha]
    rejected = np.zeros(len(p), dtype=bool)
    for label in selected:
        rejected[groups == label] = bh(p[groups == label]) <= alpha * len(selected) / len(labels)
    return selected, rejected


@pytest.mark.parametrize("m", [1, 2, 5, 12, 30])
def test_it_equals_the_two_steps_done_by_hand(m):
    rng = np.random.default_rng(m)
    for _ in range(8):
        p = rng.choice(np.r_[0, 1, rng.random(m) ** 4], m)
        groups = rng.choice(list("abcdef"), m)
        fitted = GroupedFDRController(0.11).fit(p, groups=groups)
        selected, rejected = in_two_steps(p, groups, 0.11)
        assert fitted.selected_groups_.tolist() == selected.tolist()
        assert_array_equal(fitted.rejected_, rejected)
        for test, level in enumerate(fitted.adjust(p)[:5]):
            assert level == 1 or in_two_steps(p, groups, level * (1 + 1e-9))[1][test]
            assert level == 0 or not in_two_steps(p, groups, level * (1 - 1e-9))[1][test]


@pytest.mark.parametrize("groups", [np.zeros(80), np.arange(80)], ids=["one", "each its own"])
def test_the_extremes_are_bh(groups):
    assert_allclose(adjust(mixture(), "grouped-fdr", groups=groups), bh(mixture()))


@pytest.mark.parametrize("rho", [0, 0.5])
def test_both_rates_hold(rho):
    rng, shape = np.random.default_rng(0), (40, 5, 500)
    is_effect = np.zeros(shape, dtype=bool)
    is_effect[:8, :2] = True
    z = np.sqrt(rho) * rng.normal(size=(40, 1, 500)) + np.sqrt(1 - rho) * rng.normal(size=shape)
    p = special.ndtr(-z - 3 * is_effect).reshape(200, -1)
    rejected = GroupedFDRController(0.1).fit_transform(p, groups=np.arange(200) // 5).reshape(shape)
    selected = rejected.any(axis=1)
    assert_between(fdp(selected, is_effect.any(axis=1)), 0.07, 0.08)
    within = fdp(rejected.swapaxes(0, 1), is_effect.swapaxes(0, 1))
    assert_between(within.sum(axis=0) / np.maximum(selected.sum(axis=0), 1), 0.08, 0.1)


def test_the_rate_over_all_tests_is_not_controlled_as_the_summary_says():
    # Ten lone effects, and ten large null groups, within each of which the p-values are equal.
    by_group = np.r_[np.zeros((10, 300)), np.random.default_rng(0).random((10, 300))]
    groups = np.repeat(np.arange(20), [1] * 10 + [30] * 10)
    fitted = GroupedFDRController().fit(by_group[groups], groups=groups)
    assert fdp(fitted.rejected_, (groups < 10)[:, np.newaxis]).mean() > 0.1
    assert "all the tests together is not controlled" in fitted.summary()


@pytest.mark.parametrize(
    ("groups", "selected"),
    [
        ([7, 7, 3], [7]),
        (pd.Series(["x", "x", "y"], dtype="category"), ["x"]),
        (pd.MultiIndex.from_tuples([(1, "a"), (1, "a"), (1, "b")]), [(1, "a")]),
        (np.array([1, 1, "b"], dtype=object), [1]),
    ],
)
def test_labels_come_back_as_they_were_given(groups, selected):
    fitted = GroupedFDRController().fit([0.001, 0.5, 0.9], groups=groups)
    assert fitted.selected_groups_.tolist() == selected


def test_a_test_needs_a_group_and_a_group_without_tests_does_not_count():
    with pytest.raises(ValueError, match=r"groups is missing for 1 test.*row 1"):
        GroupedFDRController().fit([0.01, 0.2], groups=["a", None])
    adjusted = adjust([0.04, np.nan, np.nan], "grouped-fdr", groups=["a", "b", None])
    assert_array_equal(adjusted, [0.04, np.nan, np.nan])


def test_other_rows_are_held_to_their_own_group():
    fitted = GroupedFDRController().fit([0.001, 0.02, 0.03, 0.9], groups=list("aabb"))
    with notes_of("not_fitted"):
        assert fitted.predict([0.01] * 3, groups=list("bac")).tolist() == [False, True, False]
