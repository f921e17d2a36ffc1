"""What a study says of its samples, its filter and its contrasts."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from skmultitest import MultipleTestingWarning, Study
from skmultitest._study.study import report_of
from tests.study.studies import Quick, counts, notes_of, quiet

X, SHEET = counts(n=8, m=300)
Y = SHEET["class"]


def test_a_clean_study_has_nothing_to_note():
    study = Study().fit(X, Y)
    assert not notes_of(study)
    table = study.samples_
    assert list(table) == ["class", "n_rows", "depth", "scale", "variance", "weight", "flag"]
    assert table["class"].to_dict() == Y.to_dict()
    assert set(table["flag"]) == {""}
    assert set(table["weight"]) == set(table["n_rows"]) == {1}


@pytest.mark.parametrize("flag", ["shallow", "noisy"])
def test_a_bad_sample_is_named_first_and_weighed_down(flag):
    rng, bad = np.random.default_rng(0), X.copy()
    own = X.loc["s3"].to_numpy()
    bad.loc["s3"] = rng.binomial(own, 0.005) if flag == "shallow" else rng.permutation(own)
    with pytest.warns(MultipleTestingWarning):
        study = Study().fit(bad, Y)
    flags = study.samples_["flag"]
    assert flags[flags != ""].to_dict() == {"s3": flag}
    assert report_of(study).alarms()[0] == notes_of(study)["odd_samples"]
    assert "'s3'" in notes_of(study)["odd_samples"]
    with pytest.warns(MultipleTestingWarning):
        unweighted = Study(weigh_samples=False).fit(bad, Y)
    without = Study().fit(X.drop("s3"), Y.drop("s3"))
    worst, found, best = (s.results_["n_rejected"].item() for s in (unweighted, study, without))
    assert found - worst > 2 * (best - found)


@quiet
def test_a_small_class_that_really_differs_is_not_named():
    y = np.repeat([0, 1], [20, 2])
    values = np.random.default_rng(0).normal(size=(22, 200)) + np.outer(y, np.resize([9, -9], 200))
    table = Quick().fit(values, y).samples_
    assert table["variance"].max() > 6 * table["variance"].median()
    assert set(table["flag"]) == {""}


@quiet
def test_labels_that_read_alike_are_pointed_out_in_y_too():
    assert "labels_alike" in notes_of(Study().fit(X.iloc[:, :40], np.resize(["ko", "KO"], 8)))


def test_infinity_is_refused_before_any_check():
    with pytest.raises(ValueError, match="infinity"):
        Study().fit(np.log(X + 1).mask(X.iloc[0, 0] == X, -np.inf), Y)


def test_copies_of_a_sample_are_refused():
    copied = X.copy()
    copied.loc["s5"] = X.loc["s1"]
    with pytest.raises(ValueError, match="'s1', 's5' are copies"):
        Study().fit(copied, Y)


@quiet
@pytest.mark.parametrize(("mean", "is_warned"), [(30, True), (3000, False)])
def test_unequal_depth_matters_only_in_low_counts(mean, is_warned):
    rng, y = np.random.default_rng(0), np.repeat([0, 1], 4)
    drawn = rng.poisson(np.outer(np.where(y, 1, 0.2), mean * np.geomspace(0.3, 10, 300)))
    study = Study(data="counts").fit(drawn, y)
    assert ("unequal_depth" in notes_of(study)) == is_warned
    if is_warned:
        advised = int(notes_of(study)["unequal_depth"].split("=")[-1].rstrip("."))
        assert "unequal_depth" not in notes_of(Study(min_count=advised).fit(drawn, y))


@quiet
@pytest.mark.parametrize(
    ("n_rows", "mean", "is_warned"), [(5, 5, True), (15, 5, False), (5, 500, False)]
)
def test_unequal_pools_of_cells_are_warned_of_whatever_the_filter(n_rows, mean, is_warned):
    subjects = np.repeat(np.arange(6), [n_rows] * 3 + [20] * 3)
    cells = np.random.default_rng(0).poisson(mean, (len(subjects), 50))
    study = Study(data="counts", min_count=30).fit(cells, subjects >= 3, subjects=subjects)
    assert ("unequal_depth" in notes_of(study)) == is_warned


@quiet
@pytest.mark.parametrize(("n_pairs", "is_noted"), [(2, True), (4, False)])
def test_subjects_that_add_nothing_are_pointed_out(n_pairs, is_noted):
    subjects = np.where(np.arange(8) < 2 * n_pairs, np.arange(8) // 2, np.arange(8) + 10)
    study = Study().fit(X, Y, subjects=subjects)
    assert ("few_pairs" in notes_of(study)) == is_noted


@quiet
@pytest.mark.parametrize(
    ("labels", "is_noted"),
    [
        (("Case", "Control"), True),
        (("treated", "untreated"), True),
        (("KO_day3", "WT_day3"), True),
        (("control", "treated"), False),
        (("abnormal", "uncontrolled"), False),
        (("KO ctrl", "drug ctrl"), False),
    ],
)
def test_a_control_that_is_not_subtracted_is_pointed_out(labels, is_noted):
    y = np.resize(labels, 8)
    study = Study().fit(X.iloc[:, :40], y)
    assert ("direction" in notes_of(study)) == is_noted
    turned = Study(reference=labels[1]).fit(X.iloc[:, :40], y)
    assert not notes_of(turned)
    assert_allclose(turned.to_frame(labels)["effect"], -study.to_frame()["effect"])


def test_a_reference_is_subtracted_from_each_other_class():
    many, sheet = counts(n=9, m=40, n_classes=3)
    for contrasts, names in [
        (None, ["a vs b", "c vs b"]),
        ("pairs", ["a vs b", "c vs b", "c vs a"]),
    ]:
        study = Study(contrasts=contrasts, reference="b").fit(many, sheet["class"])
        assert list(study.results_.index) == names


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"reference": "z"}, "no class 'z'"),
        ({"reference": "a", "contrasts": [("a", "b")]}, "leave reference out"),
        ({"contrasts": "interaction"}, "two columns"),
        ({"normalize": "tmm"}, "normalize must be one of"),
        ({"weigh_samples": "yes"}, "weigh_samples must be"),
        ({"min_effect": -1}, "0 or more"),
        ({"min_count": 5, "data": "intensities"}, "filters counts"),
    ],
)
def test_options_that_cannot_be_met_say_so(options, message):
    with pytest.raises(ValueError, match=message):
        Study(**options).fit(X, Y)


def test_a_filter_that_drops_most_features_says_so_and_can_be_lowered():
    rng = np.random.default_rng(0)
    taxa = pd.DataFrame(rng.poisson([*[200] * 10, *[4] * 30], (8, 40)), Y.index)
    assert "30 of 40" in notes_of(Study().fit(taxa, Y))["most_dropped"]
    lowered = Study(min_count=1).fit(taxa, Y)
    assert len(lowered.to_frame()) == 40
    assert not notes_of(lowered)
