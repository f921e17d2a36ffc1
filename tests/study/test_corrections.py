"""Each correction does what the manual says, and the count then holds where it did not."""

from functools import partial

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, sparse, stats

from skmultitest import BHController, LogCPM, Study, audit, scores
from skmultitest._resampling.schemes import WithinGroups
from skmultitest._study import values
from skmultitest._study.shift import shift_of
from skmultitest._study.study import report_of
from skmultitest.scores._contrasts import contrast_design
from tests.study.studies import Quick, counts, notes_of, quiet

pytestmark = quiet
M = 500
UNCORRECTED = {"normalize": "none", "weigh_samples": False}


def corrections_of(study):
    [findings] = report_of(study).found.values()
    return findings["corrections"]


def negative_binomial(rng, means):
    return rng.poisson(rng.gamma(25, means / 25))


# Each situation returns X, y, the number of real effects, and the keywords of Study and of fit.


def a_quarter_go_up(rng):
    y = np.repeat([0, 1], 10)
    means = np.exp(rng.normal(5, 1, M)) * (1 + np.outer(y, np.arange(M) < M // 4))
    return negative_binomial(rng, means), y, M // 4, {}, {}


def one_class_is_loaded_higher(rng):
    y = np.repeat([0, 1], 6)
    X = 2 ** (rng.normal(20, 2, M) + rng.normal(0, 0.3, (12, M))) * 1.15 ** y[:, np.newaxis]
    return X, y, 0, {"data": "intensities"}, {}


def the_small_class_is_more_spread(rng):
    y = np.repeat([0, 1], [6, 18])
    return rng.normal(size=(24, M)) * np.where(y, 1, 1.5)[:, np.newaxis], y, 0, {}, {}


def one_replicate_against_four(rng):
    subjects = np.repeat(np.arange(20), [1] * 5 + [4] * 15)
    return rng.normal(size=(65, M)), subjects >= 5, 0, {}, {"subjects": subjects}


def the_variance_rises_along_a_slope(rng):
    y = np.geomspace(0.1, 5, 24)
    return rng.normal(size=(24, M)) * (1 + y[:, np.newaxis] / 2), y, 0, {}, {}


def the_other_classes_are_less_spread(rng):
    y = np.repeat(np.arange(4), [4, 4, 12, 12])
    X = rng.normal(size=(32, M)) * np.where(y < 2, 1.5, 1)[:, np.newaxis]
    X += np.outer(y == 3, rng.normal(0, 3, M))
    return X, y, 0, {"contrasts": [(1, 0)]}, {}


def each_subject_has_its_own_slope(rng):
    subjects, times = np.divmod(np.arange(48), 4)
    X = rng.normal(size=(48, M)) + rng.normal(0, 0.5, (12, M))[subjects] * times[:, np.newaxis]
    return X, times, 0, {"contrasts": "slope"}, {"subjects": subjects}


@pytest.mark.parametrize(
    "situation",
    [
        a_quarter_go_up,
        one_class_is_loaded_higher,
        the_small_class_is_more_spread,
        one_replicate_against_four,
        the_variance_rises_along_a_slope,
        the_other_classes_are_less_spread,
        each_subject_has_its_own_slope,
    ],
)
def test_the_count_holds_where_the_uncorrected_one_does_not(situation):
    """A count at 95% is too high in 3 or more of 6 trials with a chance of 0.2%."""
    rng, n_too_high = np.random.default_rng(0), 0
    for _ in range(6):
        X, y, n_real, options, given = situation(rng)
        n_too_high += Quick(**options).fit(X, y, **given).results_["n_effects"].item() > n_real
    assert n_too_high <= 2
    if situation is each_subject_has_its_own_slope:
        given = {"covariates": given["subjects"].astype(str)}
    plain = Quick(**options, **UNCORRECTED).fit(X, y, **given)
    assert plain.results_["n_effects"].item() > n_real


# Weights


def test_the_variances_follow_their_recipe():
    rng, n = np.random.default_rng(0), 9
    age, y = rng.normal(size=n), np.arange(n) % 2
    X = rng.normal(size=(n, 150)) * np.geomspace(0.5, 2, n)[:, np.newaxis]
    v, Z = np.ones(n), np.c_[np.ones(n), age]
    for _ in range(8):
        weighted = Z / np.sqrt(v)[:, np.newaxis]
        hat = weighted @ np.linalg.pinv(weighted)
        squares = ((np.eye(n) - hat) @ (X / np.sqrt(v)[:, np.newaxis])) ** 2
        v *= (squares / squares.mean(axis=0)).mean(axis=1) / (1 - np.diag(hat))
        v /= np.exp(np.log(v).mean())
    study = Study(weigh_samples=True).fit(X, y, covariates=age)
    # The study stops early, once no round changes a variance by 1%.
    assert_allclose(study.samples_["variance"], v, rtol=0.02)
    assert_allclose(study.samples_["weight"], 1 / v, rtol=0.02)


def test_the_weights_do_not_depend_on_the_labels():
    X, y, *_ = the_small_class_is_more_spread(np.random.default_rng(0))
    first, second = (Quick(weigh_samples=True).fit(X, labels) for labels in (y, np.roll(y, 7)))
    assert_allclose(first.samples_["weight"], second.samples_["weight"])
    # Variances of 2.25 and 1, with 6 against 18, give (2.25 / 6 + 1 / 18) / (4 / 18) / 1.3125.
    assert corrections_of(first)["variance_ratio"] == pytest.approx(1.476, abs=0.05)


def test_a_permutation_moves_the_labels_and_leaves_the_weights():
    rng, y, batch = np.random.default_rng(0), np.arange(12) % 2, np.arange(12) // 6
    weights, terms = rng.uniform(0.2, 3, 12), {"batch": batch[:, np.newaxis] * 1.0}
    design = contrast_design(y, None, 12, terms, "two-sided").weighted(weights)
    scheme = WithinGroups(batch)
    [draws] = scheme.draws(0, 5, 5)
    assert design.is_exact_under(scheme)
    [drawn] = design.under(scheme).drawn(scheme, draws).at(slice(None))
    roots = np.sqrt(weights)[:, np.newaxis]
    for column, draw in zip(drawn, draws, strict=True):
        expected = np.linalg.qr(np.c_[np.ones(12), batch, y[draw]] * roots)[0][:, -1]
        assert abs(column @ expected) == pytest.approx(1)


def test_real_effects_in_a_small_class_call_for_no_weights():
    y = np.repeat([0, 1], [4, 20])
    X = np.random.default_rng(0).normal(size=(24, M)) + np.outer(y, np.resize([4, -4, 0, 0], M))
    assert not notes_of(Quick().fit(X, y))


def test_any_difference_is_weighed_if_one_of_its_contrasts_needs_it():
    y = np.repeat(np.arange(4), 4)
    X = np.random.default_rng(0).normal(size=(16, M)) * np.where(y, 1, 2)[:, np.newaxis]
    # The first class against the rest has the variance (4 · 3 + 1) / 4, and the mean is 7 / 4.
    found = corrections_of(Quick(contrasts="any").fit(X, y))
    assert found["weighted"]
    assert found["variance_ratio"] == pytest.approx(13 / 7, abs=0.1)


def test_a_failed_check_that_is_not_corrected_is_the_first_thing_said():
    X, y, *_ = the_small_class_is_more_spread(np.random.default_rng(0))
    study = Quick(weigh_samples=False).fit(X, y)
    assert report_of(study).alarms()[0] == notes_of(study)["unequal_variances"]
    assert "unequal variance" in study.methods()
    assert f"{corrections_of(study)['variance_ratio']:.2f} times" in report_of(study).alarms()[0]
    assert_allclose(study.to_frame()["pvalue"], scores.t_contrast(X, y, moderated=True)[1])


@pytest.mark.parametrize(("n_copies", "is_weighted"), [(1, False), (10, True)])
def test_a_slight_excess_of_variance_counts_only_among_many_features(n_copies, is_weighted):
    """The variances 1.16 and 1, with 4 against 12, give a ratio of 1.077.

    Four of its standard errors are 0.16 for 100 features, and 0.05 for 1,000.
    """
    y = np.repeat([0, 1], [4, 12])
    X = np.random.default_rng(0).normal(size=(16, 100))
    for _ in range(20):  # until every sample and every feature has the same mean square
        X = stats.zscore(X, axis=0)
        X /= np.sqrt((X**2).mean(axis=1, keepdims=True))
    X = np.tile(X * np.where(y, 1, 1.16**0.5)[:, np.newaxis], n_copies)
    found = corrections_of(Quick(min_effect=1).fit(X, y))
    assert found["variance_ratio"] == pytest.approx(1.077, abs=0.025)
    assert found["weighted"] == is_weighted


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
def test_features_that_half_the_samples_lack_do_not_judge_the_samples(form, monkeypatch):
    monkeypatch.setattr(values, "_MOST_DENSE_VALUES", 10)
    rng = np.random.default_rng(0)
    X = rng.uniform(1, 2, (10, 300)) * rng.permuted(np.tile([[0], [1]], (5, 300)), axis=0)
    study = Quick(data="values", min_effect=1).fit(form(X), np.arange(10) % 2)
    assert study.samples_["variance"].isna().all()


def test_with_few_features_nothing_is_corrected_and_the_report_says_so():
    X, y, *_ = the_small_class_is_more_spread(np.random.default_rng(0))
    study = Quick().fit(X[:, :99] + y[:, np.newaxis], y)
    assert not notes_of(study)
    assert "not checked" in " ".join(study.summary().split())
    assert notes_of(Quick().fit(X[:, :100] + y[:, np.newaxis], y)).keys() == {
        "weighted",
        "common_shift",
    }
    with pytest.raises(ValueError, match="need 100 features"):
        Quick(weigh_samples=True).fit(X[:, :99], y)


# The shift, and the scaling


def test_the_shift_is_the_highest_mode_and_its_error_is_its_spread():
    rng = np.random.default_rng(0)
    s = rng.uniform(0.1, 0.4, 300)
    means = np.where(np.arange(300) < 130, 2, 0.3)
    b = rng.normal(means, s)
    best = optimize.minimize_scalar(
        lambda mode: -np.sum(np.exp(-(((b - mode) / s) ** 2) / 2) / s), bounds=(-1, 1)
    )
    assert shift_of(b, s).mode == pytest.approx(best.x, abs=1e-4)
    shifts = [shift_of(rng.normal(means, s), s) for _ in range(100)]
    spread = np.std([shift.mode for shift in shifts])
    assert np.mean([shift.error for shift in shifts]) == pytest.approx(spread, rel=0.25)


@pytest.mark.parametrize(
    ("y", "contrasts", "column"),
    [
        ([0, 1] * 4, None, [0, 1] * 4),
        ([0, 1, 2] * 3, [(2, 0)], [0, 5, 1] * 3),
        ([0, 1, 2] * 3, [1], [0, 1, 0] * 3),
        ([0, 1, 2] * 3, [{0: -2, 1: 1, 2: 1}], [0, 0, 1] * 3),
        (np.arange(8) / 4, None, np.arange(8) / 4),
        (None, None, [1] * 7),
    ],
)
def test_a_shift_in_values_is_reported_and_taken_out_only_on_request(y, contrasts, column):
    errors = np.random.default_rng(0).normal(size=(len(column), M))
    X = errors + 3 * np.array(column)[:, np.newaxis]
    auto = Quick(contrasts=contrasts, weigh_samples=False).fit(X, y)
    mode = Quick(contrasts=contrasts, weigh_samples=False, normalize="mode").fit(X, y)
    shift = corrections_of(auto)["shift"]
    assert shift == pytest.approx(3, abs=0.25)
    assert report_of(auto).alarms()[0] == notes_of(auto)["common_shift"]
    assert "common_shift" not in notes_of(mode)
    assert "Zhou" in mode.methods()
    assert_allclose(mode.to_frame()["effect"], auto.to_frame()["effect"] - shift, atol=1e-9)


@pytest.mark.parametrize("unit", [1, 1e120])
def test_a_shift_makes_no_effect_in_features_that_lie_on_their_floor(unit):
    y = np.arange(8) % 2
    X = np.random.default_rng(0).normal(size=(8, 200)) + 3 * y[:, np.newaxis]
    X[:, :20], X[2:, 20:40] = 7, 0
    table = Study(data="values", normalize="mode").fit(unit * X, y).to_frame()
    assert table["pvalue"][:20].isna().all()
    assert not table["rejected"].any()


def test_any_difference_loses_the_shift_of_each_class():
    y = np.arange(15) % 3
    X = np.random.default_rng(0).normal(size=(15, M)) + np.array([0, 2, -1])[y, np.newaxis]
    table = Quick(contrasts="any", normalize="mode").fit(X, y).to_frame()
    assert np.ptp(table[["mean_0", "mean_1", "mean_2"]].mean()) < 0.1
    assert table["rejected"].sum() <= 2


def test_each_way_to_scale_counts():
    X, y, *_ = a_quarter_go_up(np.random.default_rng(0))
    auto, scale, none = (Quick(normalize=way).fit(X, y) for way in ("auto", "scale", "none"))
    logs = LogCPM().fit_transform(X, y)
    assert_allclose(scale.to_frame()["effect"], scores.t_contrast(logs, y).to_frame()["effect"])
    assert_allclose(scale.samples_["scale"], LogCPM().fit(X, y).norm_factors_)
    assert_allclose(none.samples_["scale"], 1)
    assert_allclose(none.samples_["depth"], X[:, none.to_frame().index].sum(axis=1))
    assert "common_shift" in notes_of(scale)
    # A quarter of the reads double, so against the totals the others fall to 4 / 5.
    assert none.to_frame()["effect"][M // 4 :].median() == pytest.approx(np.log2(0.8), abs=0.05)
    assert auto.to_frame()["effect"][M // 4 :].median() == pytest.approx(0, abs=0.02)


@pytest.mark.parametrize("data", ["counts", "intensities"])
def test_controls_show_that_most_features_move(data):
    rng, y = np.random.default_rng(0), np.repeat([0, 1], 4)
    means = 500 * rng.uniform(0.5, 2, (8, 1)) * (1 + np.outer(y, np.arange(200) >= 30))
    X = pd.DataFrame(rng.poisson(means)).add_prefix("g")
    study = Study(data=data, normalize=[*X.columns[:30], "absent"]).fit(X, y)
    assert_allclose(study.to_frame()["effect"], np.arange(200) >= 30, atol=0.2)
    assert notes_of(study).keys() == {"controls_absent"}
    if data == "counts":
        assert np.prod(study.samples_["scale"]) == pytest.approx(1)
    with pytest.raises(ValueError, match="None of the features to scale by"):
        Study(data=data, normalize=["absent"]).fit(X, y)


def test_intensities_are_centred_on_their_median_log_ratio():
    X, y, *_ = one_class_is_loaded_higher(np.random.default_rng(0))
    X[::5, ::7] = 0
    logs = np.log2(pd.DataFrame(X).replace(0, np.nan))
    ratios = (logs - logs.mean()).median(axis=1)
    study = Quick(data="intensities").fit(X, y)
    assert_allclose(study.samples_["scale"], 2**ratios)
    assert_allclose(study.samples_["n_missing"], (X == 0).sum(axis=1))
    expected = scores.t_contrast(logs.sub(ratios, axis=0), y, moderated=True, trend=True)
    assert_allclose(study.to_frame()["pvalue"], expected[1])
    assert f"{2 ** ratios.max():.3g}" in study.summary()


def test_intensities_with_too_few_values_shape_no_prior_and_are_named():
    rng, y = np.random.default_rng(0), np.repeat(["a", "b", "c"], 3)
    X = pd.DataFrame(2 ** rng.normal(20, rng.uniform(0.2, 1, 60), (9, 60))).add_prefix("p")
    X.iloc[:3, :2] = X.iloc[3:5, 2] = X.iloc[:6, 3] = X.iloc[0, 4] = 0
    options = {"data": "intensities", "normalize": "none", "contrasts": [("b", "a")]}
    study = Study(**options).fit(X, y)
    table = study.to_frame()
    assert table["pvalue"][:4].isna().all()
    assert_allclose(
        table["pvalue"][4:], Study(**options).fit(X.iloc[:, 4:], y).to_frame()["pvalue"]
    )
    note = notes_of(study)["too_few_values"]
    assert "4 features" in note
    assert note.endswith("'p0', 'p1'.")


# Subjects


def test_two_arms_at_one_visit_are_those_samples_alone():
    mouse, visit = np.divmod(np.arange(24), 2)
    y = pd.DataFrame({"arm": np.where(mouse < 6, "a", "b"), "visit": visit})
    X = np.random.default_rng(0).normal(size=(24, 60))
    study = Quick(contrasts=[("b:1", "a:1")]).fit(X, y, subjects=mouse)
    alone = Quick().fit(X[visit == 1], y["arm"][visit == 1].to_numpy())
    assert_allclose(study.to_frame()["pvalue"], alone.to_frame()["pvalue"])
    assert study.samples_["weight"].tolist() == visit.tolist()
    arms = {"b:0": 1, "b:1": 1, "a:0": -1, "a:1": -1}
    with pytest.raises(ValueError, match="compares different subjects"):
        Quick(contrasts=arms).fit(X, y, subjects=mouse)


def test_own_slopes_are_those_of_least_squares():
    rng = np.random.default_rng(0)
    subjects, times = np.divmod(np.arange(41), 4)  # the last subject has a single sample
    times, dose = times + rng.uniform(0, 0.5, 41), rng.normal(size=41)
    X = rng.normal(size=(41, 30)) + rng.normal(size=(11, 30))[subjects] * times[:, np.newaxis]
    X[[0, 5, 6], 0] = X[[8, 9, 10], 1] = np.nan
    members = np.eye(11)[subjects]
    Z = np.c_[members[:, :10] * times[:, np.newaxis], members, dose]
    slopes = np.transpose(
        [np.linalg.lstsq(Z[~np.isnan(x)], x[~np.isnan(x)], rcond=None)[0][:10] for x in X.T]
    )
    slopes[2, 1] = np.nan
    study = Quick().fit(X, times, covariates=dose, subjects=subjects)
    assert_allclose(
        study.to_frame()["t"], scores.t_contrast(slopes, moderated=True).to_frame()["t"]
    )
    assert "symmetric" in study.methods()
    assert "exchangeable" not in study.methods()


def test_two_subjects_with_their_own_slopes_get_a_warning():
    rng, (subjects, times) = np.random.default_rng(0), np.divmod(np.arange(8), 4)
    X = rng.normal(size=(8, 50)) + rng.normal(size=(2, 50))[subjects] * times[:, np.newaxis]
    assert "two_slopes" in notes_of(Study(contrasts="slope").fit(X, times, subjects=subjects))


def test_subjects_that_share_a_slope_stay_a_covariate():
    subjects, times = np.divmod(np.arange(40), 4)
    X = np.random.default_rng(0).normal(size=(40, 1000))
    study = Quick(contrasts="slope").fit(X, times, subjects=subjects)
    expected = scores.t_contrast(X, times * 1.0, covariates=subjects.astype(str), moderated=True)
    assert_allclose(study.to_frame()["pvalue"], expected[1])


# However the matrix is held, and however its rows are ordered


@pytest.mark.parametrize("data", ["counts", "values"])
def test_large_matrices_are_corrected_as_they_are_read(data, monkeypatch, tmp_path):
    X, sheet = counts(n=14, m=260)
    X = X.to_numpy() * (np.random.default_rng(0).random(X.shape) < np.linspace(0.2, 1.4, 260))
    X = X if data == "counts" else np.log1p(X)
    study = Quick(data=data, normalize="mode", weigh_samples=True)
    y = sheet["class"].to_numpy()
    table, results = study.fit(X, y).to_frame().astype(float), study.results_
    monkeypatch.setattr(values, "_MOST_DENSE_VALUES", 10)
    np.save(tmp_path / "X.npy", X)
    for held in (sparse.csr_array(X), np.load(tmp_path / "X.npy", mmap_mode="r")):
        assert_allclose(study.fit(held, y).to_frame().astype(float), table, atol=1e-8)
        assert study.results_.equals(results)


@pytest.mark.parametrize("design", ["classes", "pairs", "one sample"])
def test_the_order_of_named_samples_changes_nothing(design):
    rng = np.random.default_rng(0)
    sheet = pd.DataFrame({"y": np.arange(20) % 2, "pair": np.arange(20) // 2})
    X = pd.DataFrame(rng.normal(size=(20, 150)) + np.outer(sheet["y"], rng.normal(size=150)))

    def findings(order):
        names = [f"s{i}" for i in order]
        own, y = X.iloc[order].set_axis(names), sheet.iloc[order].set_axis(names)
        subjects = y["pair"] if design == "pairs" else None
        study = Quick().fit(own, None if design == "one sample" else y["y"], subjects=subjects)
        [found] = report_of(study).found.values()
        return found["counts"], found["audit"], study.count_effects(range(50))

    assert findings(rng.permutation(20)) == findings(np.arange(20))


def test_real_effects_do_not_fail_the_audit():
    """These labels lie near several of the seed's shuffles, which then find the real effects."""
    rng, y = np.random.default_rng(0), np.arange(12) % 2
    for _ in range(3):
        X = rng.normal(size=(12, M)) + np.outer(y, np.resize([3, -3, *[0] * 8], M))
        [findings] = report_of(Quick().fit(X, y)).found.values()
        assert findings["audit"]["holds"]
    test = partial(scores.t_contrast, moderated=True)
    assert not audit(X, y, {"BH": BHController()}, score_func=test, random_state=0)["holds"].item()
