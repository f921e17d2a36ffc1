"""Side inputs on their way through the tools: each must stay with its own test."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
import sklearn
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse, stats
from sklearn.base import clone
from sklearn.model_selection import KFold, cross_val_score
from sklearn.pipeline import make_pipeline

from skmultitest import (
    BHController,
    FWERController,
    GBSController,
    GroupedFDRController,
    IHWController,
    LocalFDRController,
    NSEController,
    SelectSignificant,
    StratifiedNSEController,
    adjust,
    compare,
    reject,
    rms_correlation,
)
from tests.side_information.drawing import with_covariate

P, IS_EFFECT, X = with_covariate(2000)
GENES = pd.Index([f"g{i}" for i in range(2000)])
CASES = {
    "BH": (BHController(), "weights", X),
    "Holm": (FWERController(), "weights", X),
    "IHW": (IHWController(n_folds=2, random_state=0), "covariate", X),
    "strata": (StratifiedNSEController(), "covariate", X),
    "grouped": (GroupedFDRController(), "groups", (X * 100).astype(int)),
}
cases = pytest.mark.parametrize(("controller", "name", "side"), CASES.values(), ids=list(CASES))
CUBE, WEIGHTS = P[:24].reshape(2, 3, 4) ** 3, X[:24].reshape(2, 3, 4)
FRAME = pd.DataFrame(CUBE[0], list("abc"), list("wxyz"))


def fitted(controller, name, side, p=P):
    return clone(controller).fit(p, **{name: side})


def weighted_bh(p, w, axis=None):
    ratios = np.minimum(p / w * w.mean(axis, keepdims=True), 1)
    return stats.false_discovery_control(ratios, axis=axis).reshape(p.shape)


@cases
def test_a_series_must_share_the_index(controller, name, side):
    p, side = pd.Series(P, GENES), pd.Series(side, GENES)
    expected = fitted(controller, name, side.to_numpy()).rejected_
    pd.testing.assert_series_equal(
        reject(p, controller, **{name: side}), pd.Series(expected, GENES)
    )
    calls = [
        clone(controller).fit,
        controller.adjust,
        lambda p, **side: reject(p, controller, **side),
        lambda p, **side: compare(p, {"one": controller}, **side),
    ]
    for call in calls:
        for other in (side[::-1], side.reset_index(drop=True)):
            with pytest.raises(ValueError, match=f"{name} has another index"):
                call(p, **{name: other})


@cases
def test_other_rows_need_their_own_side_input(controller, name, side):
    model = fitted(controller, name, side)
    assert_array_equal(model.transform(P), model.rejected_)
    assert_array_equal(model.to_frame(P)["adjusted"] <= 0.05, model.rejected_)
    assert_array_equal(model.transform(P[::2], **{name: side[::2]}), model.rejected_[::2])
    assert np.isnan([model.fdr_, model.power_]).all()
    assert "those with p <=" not in model.summary()
    for call in (model.transform, model.predict, model.to_frame, model.adjust):
        with pytest.raises(ValueError, match=f"pass their {name} too"):
            call(P[::-1])


@cases
def test_a_partial_list_is_refused(controller, name, side):
    with pytest.raises(ValueError, match="of all the tests"):
        clone(controller).fit(P, n_tests=5000, **{name: side})


@cases
def test_each_family_along_an_axis_is_fitted_alone(controller, name, side):
    p = np.array([P, np.full(2000, np.nan), P**2])
    expected = [fitted(controller, name, side, row).adjust(row) for row in p[::2]]
    for given in (side, np.tile(side, (3, 1))):
        adjusted = adjust(p, controller, axis=1, **{name: given})
        assert_allclose(adjusted[::2], expected)
        assert_array_equal(reject(p, controller, axis=1, **{name: given}), adjusted <= 0.05)


@pytest.mark.parametrize("axis", [None, 0, 1, 2])
def test_weights_follow_their_tests_through_any_axis(axis):
    assert_allclose(adjust(CUBE, axis=axis, weights=WEIGHTS), weighted_bh(CUBE, WEIGHTS, axis))


def test_weights_in_the_shape_of_a_family_of_two_axes():
    expected = [weighted_bh(CUBE[:, i], WEIGHTS[:, 0]) for i in range(3)]
    assert_allclose(adjust(CUBE, axis=(0, 2), weights=WEIGHTS[:, 0]), np.stack(expected, axis=1))
    with pytest.raises(ValueError, match=r"shape \(2, 3, 4\) or \(2, 4\); got \(4,\)"):
        adjust(CUBE, axis=(0, 2), weights=WEIGHTS[0, 0])


def test_an_xarray_is_matched_by_its_dimensions():
    p, w = xr.DataArray(FRAME), xr.DataArray(FRAME * 0 + WEIGHTS[0])
    assert_allclose(adjust(p, axis="dim_1", weights=w.T), weighted_bh(CUBE[0], WEIGHTS[0], 1))


@pytest.mark.parametrize(
    ("p", "weights"),
    [
        (FRAME, FRAME[list("zyxw")]),
        (FRAME, FRAME[::-1]),
        (FRAME, FRAME.w[::-1]),
        (pl.from_pandas(FRAME), pl.from_pandas(FRAME[list("zyxw")])),
        (xr.DataArray(FRAME), xr.DataArray(FRAME[::-1])),
        (xr.DataArray(FRAME), FRAME[::-1]),
        (xr.DataArray(FRAME.w), xr.DataArray(FRAME.w[::-1])),
        (xr.DataArray(FRAME.w), FRAME.w[::-1]),
        (FRAME.w, xr.DataArray(FRAME.w[::-1])),
    ],
)
def test_labels_in_another_order_are_refused_in_any_container(p, weights):
    for call in (BHController().fit, lambda p, weights: adjust(p, axis=0, weights=weights)):
        with pytest.raises(ValueError, match=r"weights has .*other"):
            call(p, weights=weights)


@pytest.mark.parametrize(
    "groups",
    [[["a", "b"], ["a", np.nan]], np.ma.masked_equal([["a", "b"], ["a", "?"]], "?")],
    ids=["nan", "masked"],
)
def test_a_missing_label_stays_missing_in_a_matrix(groups):
    with pytest.raises(ValueError, match="groups is missing for 1 test"):
        reject(CUBE[0, :2, :2], "grouped-fdr", groups=groups)


def test_numbered_categories_stay_categories_in_a_frame():
    labels = pd.Categorical((X * 6).astype(int))
    expected = StratifiedNSEController().fit(P, covariate=labels).rejected_
    for axis in (None, 0):
        p, covariate = pd.DataFrame({"a": P}), pd.DataFrame({"a": labels})
        assert_array_equal(reject(p, "stratified-nse", axis=axis, covariate=covariate).a, expected)


@pytest.mark.parametrize("p_form", ["both", "rounded", "upper", "lower"])
def test_a_pair_gets_its_one_weight_from_whichever_triangle_holds_it(p_form):
    upper, p, w = np.triu_indices(4, 1), np.zeros((4, 4)), np.zeros((4, 4))
    p[upper], w[upper] = P[:6] / 10, X[:6]
    p = {"both": p + p.T, "rounded": p + p.T * (1 + 1e-12), "upper": p, "lower": p.T}[p_form]
    for weights in (w + w.T, w, w.T, np.where(w > 0, w, np.nan)):
        adjusted = adjust(p, pairs=True, weights=weights)
        assert_allclose(adjusted[upper], weighted_bh(P[:6] / 10, X[:6]))
    if p_form == "both":
        with pytest.raises(ValueError, match="weights is not symmetric"):
            adjust(p, pairs=True, weights=w + 2 * w.T)


def test_pairs_take_labels_too():
    p, groups = [[0, 0.01, 0.04], [0.01, 0, 0.9], [0.04, 0.9, 0]], ["-aa", "a-b", "ab-"]
    groups = np.array(list(map(list, groups)))
    assert_allclose(adjust(p, "grouped-fdr", pairs=True, groups=groups)[0], [np.nan, 0.04, 0.08])
    with pytest.raises(ValueError, match="groups is not symmetric"):
        adjust(p, "grouped-fdr", pairs=True, groups=groups[::-1])


def test_compare_hands_each_input_to_those_that_use_it():
    controllers = {key: case[0] for key, case in CASES.items()} | {"GBS": GBSController()}
    inputs = {name: side for _, name, side in CASES.values()}
    table = compare(P, controllers, truth=IS_EFFECT, **inputs)
    for key, case in CASES.items():
        rejected = fitted(*case).rejected_
        assert table.loc[key, "n_rejected"] == rejected.sum()
        assert table.loc[key, "fdp"] == (rejected & ~IS_EFFECT).sum() / rejected.sum()
    assert table["guarantee"].str.contains("weighted").tolist() == [1, 1, 0, 0, 0, 0]
    with pytest.raises(ValueError, match="None of the controllers uses covariate"):
        compare(P, {"BH": BHController()}, covariate=X)


def test_compare_adds_the_procedures_for_a_covariate_and_groups_to_its_defaults():
    plain, table = compare(P), compare(P, covariate=X, groups=CASES["grouped"][2])
    pd.testing.assert_frame_equal(table[: len(plain)], plain)
    assert table.index[len(plain) :].tolist() == ["IHW", "NSE in strata", "Grouped FDR"]
    assert table.loc["NSE in strata", "n_effects"] == fitted(*CASES["strata"]).n_effects_


@cases
def test_routing_brings_the_side_input_to_every_method(controller, name, side):
    p, expected = P[:, np.newaxis], fitted(controller, name, side).rejected_
    with sklearn.config_context(enable_metadata_routing=True):
        pipeline = make_pipeline(clone(controller))
        assert_array_equal(pipeline.fit_transform(p, **{name: side})[:, 0], expected)
        for call in (pipeline.transform, pipeline.predict):
            assert_array_equal(call(p[:500], **{name: side[:500]})[:, 0], expected[:500])
        scores = cross_val_score(controller, P, IS_EFFECT, params={name: side}, cv=KFold(2))
        renamed = clone(controller).set_fit_request(**{name: "own"})
        assert_array_equal(make_pipeline(renamed).fit(p, own=side)[0].rejected_[:, 0], expected)
    trained = fitted(controller, name, side[1000:], P[1000:])
    assert scores[0] == trained.score(P[:1000], IS_EFFECT[:1000], **{name: side[:1000]})


@pytest.fixture(scope="module")
def samples():
    rng, y = np.random.default_rng(0), np.arange(24) % 2
    values = rng.normal(size=(24, 2000)) + 2 * np.outer(y, X * IS_EFFECT)
    return pd.DataFrame(values, columns=GENES), y, stats.ttest_ind(values[::2], values[1::2]).pvalue


@cases
def test_the_selector_matches_a_series_to_the_features(controller, name, side, samples):
    frame, y, p = samples
    expected, side = fitted(controller, name, side, p).rejected_, pd.Series(side, GENES)[::-1]
    selector = SelectSignificant(controller).fit(frame, y, **{name: side})
    assert_array_equal(selector.get_support(), expected)
    with sklearn.config_context(enable_metadata_routing=True):
        pipeline = make_pipeline(SelectSignificant(controller)).fit(frame, y, **{name: side})
    assert_array_equal(pipeline[0].get_support(), expected)


@pytest.mark.parametrize("controller", [GBSController(), LocalFDRController()], ids=repr)
def test_the_selector_takes_the_procedures_without_side_inputs(controller, samples):
    frame, y, p = samples
    assert_array_equal(
        SelectSignificant(controller).fit(frame, y).get_support(), reject(p, controller)
    )


@pytest.mark.parametrize("container", [np.asarray, sparse.csr_array])
def test_the_selector_measures_the_correlation_of_the_most_correlated_stratum(container):
    rng, in_cluster = np.random.default_rng(0), np.arange(400) % 4 == 0
    values = rng.normal(size=(40, 400)) + rng.normal(size=(40, 1)) * in_cluster
    values[:, 1] = 1
    controller = StratifiedNSEController(NSEController(method="correlated"))
    selector = SelectSignificant(controller, min_features=1)
    selector.fit(container(values), np.arange(40) % 2, covariate=in_cluster)
    assert selector.controller_.correlation_ == pytest.approx(
        rms_correlation(values[:, in_cluster])
    )
    assert selector.controller_.correlation_ > 3 * rms_correlation(values)
    assert controller.controller.correlation is None
    with pytest.raises(ValueError, match="needs covariate"):
        selector.fit(values, np.arange(40) % 2)
