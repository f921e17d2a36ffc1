"""Bounds on the effects by their size and their direction."""

import numpy as np
import pytest
from scipy import stats

from skmultitest import Study
from skmultitest._study.study import report_of
from tests.study.studies import Quick, counts, in_one_line

SIDES = {None: np.abs, "up": np.positive, "down": np.negative}


def by_simes(table, n_tests, size, direction, alpha):
    """Count the intervals at level k alpha / m that lie beyond the size. At most k - 1 miss."""
    best = 0
    for k in range(1, n_tests + 1):
        margin = stats.t.isf(k * alpha / n_tests / 2, table["df"]) * table["se"]
        best = max(best, np.sum(SIDES[direction](table["effect"]) - margin >= size) - (k - 1))
    return best


@pytest.mark.parametrize(("size", "direction"), [(0, "up"), (0, "down"), (0.5, None), (0.3, "up")])
def test_a_small_design_counts_intervals_by_simes_for_all_the_features(size, direction):
    X, sheet = counts(n=8, m=90)
    study = Study(alpha=0.1).fit(X, sheet["class"])
    table, asked = study.to_frame(), {"min_effect": size, "direction": direction}
    in_all = by_simes(table, len(table), size, direction, 0.1)
    in_some = by_simes(table[:40], len(table), size, direction, 0.1)
    assert study.count_effects(**asked) == in_all > in_some > 0
    assert study.count_effects(table.index[:40], **asked) == in_some


def test_the_results_and_each_set_have_the_counts_up_and_down():
    X, sheet = counts()
    study = Quick().fit(X, sheet["class"])
    up, down = (study.count_effects(direction=side) for side in ("up", "down"))
    assert study.results_.iloc[0, -2:].to_dict() == {"n_effects_up": up, "n_effects_down": down}
    # Forty genes were raised by 1.44 in log2, and forty lowered.
    assert 20 < min(up, down) <= max(up, down) <= 40
    assert study.count_effects(min_effect=1.45) == 0 < study.count_effects(min_effect=0.6)
    raised = study.to_frame().index.intersection(X.columns[::5])
    row = study.count_effects({"raised": iter(raised)}).loc["raised"]
    assert (row["n_effects_down"], row["n_effects_up"]) == (0, row["n_effects"])
    header, cells = report_of(study).size_table()
    by_size = dict(zip(header, cells, strict=True))
    assert by_size["over 1.5-fold"] == str(study.count_effects(min_effect=np.log2(1.5)))
    assert "vouches for no size" in in_one_line(study.summary())


def test_values_in_any_unit_are_reported_at_round_sizes_below_their_largest_effects():
    y = np.arange(6) % 2
    X = np.random.default_rng(0).normal(size=(6, 40)) + np.outer(y, np.linspace(-300, 300, 40))
    report = report_of(Study().fit(X, y))
    assert report.sizes_to_show() == [50, 100, 200]
    assert report.size_table()[0][3:] == ["over 50", "over 100", "over 200"]


def test_a_least_effect_is_the_floor_of_every_count():
    X, sheet = counts()
    plain, sized = (Quick(min_effect=size).fit(X, sheet["class"]) for size in (0, 0.6))
    for asked in (0, 0.8):
        expected = plain.count_effects(min_effect=max(asked, 0.6), direction="up")
        assert sized.count_effects(min_effect=asked, direction="up") == expected
    assert sized.results_["n_effects"].item() == plain.count_effects(min_effect=0.6)
    assert sized.results_["n_rejected"].item() < plain.results_["n_rejected"].item()


@pytest.mark.parametrize("n", [8, 16], ids=["by Simes", "by permutation"])
def test_the_bounds_hold_with_every_effect_right_at_the_size(n):
    """At 95% they fail in 5 or more of 20 trials with a chance of 0.3%."""
    rng, y, n_failures = np.random.default_rng(0), np.arange(n) % 2, 0
    for _ in range(20):
        X = rng.normal(size=(n, 1)) * rng.normal(0, 0.5, 80) + rng.normal(size=(n, 80))
        X += np.outer(y, np.resize([8, -8], 80))
        study = Study(min_effect=4, n_permutations=39).fit(X, y)
        n_failures += study.count_effects(min_effect=8) > 0
    assert n_failures <= 4
    assert study.count_effects() > 40


@pytest.mark.parametrize("asked", [{"min_effect": -1}, {"direction": "both"}])
def test_a_size_and_a_direction_are_checked(asked):
    X, sheet = counts(n=6, m=40)
    with pytest.raises(ValueError, match=next(iter(asked))):
        Study().fit(X, sheet["class"]).count_effects(**asked)
