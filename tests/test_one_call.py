"""`adjust` and `reject`, on the arrays that users have."""

import warnings

import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from statsmodels.stats.multitest import multipletests

from skmultitest import BHController, NSEController, adjust, reject
from skmultitest._methods import METHODS, PRESETS
from tests.catalog import CONTROLLERS, DEFAULTS, each, extra_input, fit, mixture, notes_of

CUBE = np.random.default_rng(0).random((3, 4, 5)) ** 4
GRID = xr.DataArray(CUBE, dims=("time", "lat", "lon"), coords={"lat": [9, 8, 7, 6]}, name="p")
PAIRWISE = stats.spearmanr(np.random.default_rng(0).normal(size=(30, 6)).cumsum(axis=1)).pvalue
bh = stats.false_discovery_control


@pytest.mark.parametrize("shape", [(3, 4, 5), (1, 4, 5), (1, 1, 1), (3, 1, 1), (0, 4, 5)])
@pytest.mark.parametrize("axis", [None, 0, 1, 2, -1, -3])
@pytest.mark.parametrize("method", ["bh", "by"])
def test_every_axis_agrees_with_scipy(shape, axis, method):
    p = CUBE[tuple(map(slice, shape))]
    expected = bh(p, axis=axis, method=method).reshape(shape)
    adjusted = adjust(p, method, axis=axis)
    assert (adjusted.shape, adjusted.dtype) == (shape, np.float64)
    assert_allclose(adjusted, expected)
    assert_array_equal(reject(p, method, axis=axis), expected <= 0.05, strict=True)


@pytest.mark.parametrize("p", [0.25, [0.25], [], np.array(0.01)], ids=repr)
def test_one_value_or_none_agrees_with_scipy(p):
    assert_array_equal(adjust(p), bh(p), strict=True)
    assert_array_equal(reject(p, "bh", axis=0), bh(p) <= 0.05, strict=True)


def test_a_tuple_of_axes_or_of_dimensions_is_one_family():
    expected = np.stack([bh(CUBE[:, j], axis=None).reshape(3, 5) for j in range(4)], axis=1)
    assert_allclose(adjust(CUBE, axis=(2, 0)), expected)
    xr.testing.assert_allclose(adjust(GRID, axis=("time", "lon")), GRID.copy(data=expected))
    xr.testing.assert_identical(
        reject(GRID, "bh", axis=("time", 2)), GRID.copy(data=expected <= 0.05)
    )


def test_a_null_map_is_one_family():
    maps = np.random.default_rng(0).random((400, 30, 40))
    assert 0.02 < np.mean([reject(p, "bh").any() for p in maps]) < 0.05 + 3 * 0.011


_ALIASES = {name: row.aliases for name, row in METHODS.items() if row.aliases}


@pytest.mark.parametrize("name", [*_ALIASES, *(a for names in _ALIASES.values() for a in names)])
def test_statsmodels_names_give_its_answers(name):
    own = next(own for own, aliases in _ALIASES.items() if name == own or name in aliases)
    theirs = name if name not in (own, "fdr") else _ALIASES[own][own == "bh"]
    rejected, adjusted = multipletests(mixture(), 0.1, theirs)[:2]
    assert_allclose(adjust(mixture(), name.upper(), alpha=0.1), adjusted)
    assert_array_equal(reject(mixture(), name, alpha=0.1), rejected)


def test_every_controller_has_a_name():
    named = {row.controller for row in (*METHODS.values(), *PRESETS.values())}
    assert {type(controller).__name__ for controller in DEFAULTS} == named


@pytest.mark.filterwarnings("ignore::skmultitest.MultipleTestingWarning")
@each(CONTROLLERS)
def test_every_controller_runs_along_an_axis_with_its_side_inputs(controller):
    columns = np.c_[mixture(), mixture(seed=1)]
    inputs = extra_input(controller, columns)
    moved = {n: np.swapaxes(v, -1, -2) if np.ndim(v) > 1 else v for n, v in inputs.items()}
    rejected = reject(columns.T, controller, axis=1, **moved)
    assert_array_equal(rejected.T, fit(controller, columns).rejected_)
    assert not hasattr(controller, "rejected_")


def test_labels_and_types_are_kept():
    frame = pd.DataFrame(CUBE[:, 0], index=list("abc"), columns=list("vwxyz"))
    flat = bh(CUBE[:, 0], axis=None).reshape(3, 5)
    pd.testing.assert_frame_equal(adjust(frame), frame * 0 + flat)
    pd.testing.assert_frame_equal(adjust(frame, axis="index"), BHController().adjust(frame))
    pd.testing.assert_series_equal(reject(frame.v, "bh"), BHController().adjust(frame.v) <= 0.05)
    assert_allclose(adjust(pl.from_pandas(frame)).select("w").to_numpy(), flat[:, [1]])
    assert adjust(pl.Series("p", [0.01, None, 0.5])).equals(pl.Series("p", [0.02, None, 0.5]))
    assert adjust(np.ma.masked_equal([0.01, -9, 0.5], -9)).tolist() == [0.02, None, 0.5]
    assert adjust(CUBE.astype(np.float32), axis=1).dtype == np.float32


def test_families_without_tests_give_nan_and_false():
    p = np.where(np.arange(5) == 2, np.nan, CUBE)
    expected = np.where(np.isnan(p), np.nan, bh(CUBE, axis=0))
    assert_allclose(adjust(p, axis=0), expected)
    assert_array_equal(reject(p, "bh", axis=0), expected <= 0.05)
    assert not reject(p * np.nan).any()


@pytest.mark.parametrize("axis", [None, "lat"])
def test_a_chunked_xarray_stays_lazy(axis):
    rejected = reject(GRID.chunk(lat=2), "bh", axis=axis)
    assert rejected.chunks
    xr.testing.assert_identical(rejected.compute(), reject(GRID, "bh", axis=axis))
    with pytest.raises(ValueError, match=r"compute\(\)"):
        adjust(GRID.chunk(lat=2))


def test_controllers_fit_a_chunked_xarray_and_reject_takes_a_dask_series():
    p = mixture()
    expected = NSEController().fit(p).rejected_
    assert_array_equal(NSEController().fit(xr.DataArray(p).chunk(30)).rejected_, expected)
    assert_array_equal(reject(dd.from_dask_array(da.from_array(p, 30))).compute(), expected)


@pytest.mark.parametrize("placeholder", [None, 0, 1, np.nan])
@pytest.mark.parametrize("flip", [False, True])
def test_each_pair_counts_once(placeholder, flip):
    upper, p = np.triu_indices(6, 1), PAIRWISE.copy()
    if placeholder is not None:
        p[np.tril_indices(6)] = placeholder
    expected = np.full((6, 6), np.nan)
    expected[upper] = expected.T[upper] = bh(PAIRWISE[upper])
    assert_allclose(adjust(p.T if flip else p, pairs=True), expected)
    assert_array_equal(reject(p.T if flip else p, "bh", pairs=True), expected <= 0.05)


def test_rs_pairwise_table_has_pairs_on_its_diagonal():
    table = pd.DataFrame(PAIRWISE).where(np.tri(6, k=-1, dtype=bool)).iloc[1:, :-1]
    with pytest.raises(ValueError, match=r"not the same items.*leave pairs=True out"):
        adjust(table, pairs=True)
    with notes_of("pairs_on_diagonal"):
        adjust(table.to_numpy(), pairs=True)
    adjusted = adjust(table).to_numpy()[np.tril_indices(5)]
    assert_allclose(adjusted, bh(PAIRWISE[np.tril_indices(6, -1)]))


@pytest.mark.parametrize("p", [PAIRWISE, np.triu(PAIRWISE), pd.DataFrame(np.tril(PAIRWISE))])
def test_a_matrix_of_pairs_without_the_keyword_is_warned_of(p):
    with notes_of("looks_pairwise"):
        reject(p, "bh")
    with warnings.catch_warnings(action="error"):
        adjust(p, pairs=True), adjust(CUBE[0, :, :4]), adjust(np.ones((4, 4)))


def test_a_masked_triangle_is_filled_in_and_no_masked_cell_is_a_rejection():
    mask = np.tri(6, dtype=bool)
    mask[0, 1] = True
    p = np.ma.masked_array(PAIRWISE, mask)
    expected = adjust(p.filled(np.nan), pairs=True)
    assert_array_equal(adjust(p, pairs=True).filled(), expected)
    assert_array_equal(reject(p, "bh", pairs=True).filled(), expected <= 0.05)


def test_polars_can_map_it_over_groups():
    frame = pl.DataFrame({"g": [1, 2, 1, 2], "p": [0.01, 0.03, 0.5, None]})
    adjusted = pl.col("p").map_batches(adjust, return_dtype=pl.Float64).over("g")
    assert frame.select(adjusted)["p"].to_list() == [0.02, 0.03, 0.5, None]


def test_tiny_pvalues_beside_placeholder_zeros_are_kept():
    assert adjust([[1, 0], [1e-30, 1]], pairs=True)[0, 1] == 1e-30


def test_parameters_of_the_controller_are_keywords():
    expected = NSEController(0.01, 0.1, method="exact").fit(mixture(), n_tests=90).rejected_
    assert_array_equal(reject(mixture(), "exact", alpha=0.1, gamma=0.01, n_tests=90), expected)


@pytest.mark.parametrize(
    ("p", "params", "message"),
    [
        (CUBE, {"method": "fdr_tsbh"}, "one of 'nse'"),
        (CUBE, {"method": BHController}, "controller instance"),
        (CUBE, {"method": "higher-criticism"}, "no adjusted p-values"),
        (CUBE, {"gamma": 0.1}, "does not take gamma"),
        (CUBE, {"axis": 3}, "3 dimension"),
        (CUBE, {"axis": 1.5}, "integers"),
        (CUBE, {"axis": (0, -3)}, "each once"),
        (GRID, {"axis": "depth"}, "'time', 'lat', 'lon'"),
        (GRID.to_dataset(), {}, "Pass the variable"),
        (np.where(CUBE[2, 1, 3] == CUBE, 7, CUBE), {}, r"position \(2, 1, 3\)"),
        (CUBE[0], {"pairs": True}, "square"),
        (CUBE[0, :, :4], {"pairs": True}, r"not symmetric: cell \(0, 1\)"),
        ([[0, 0], [np.nan, 0]], {"pairs": True}, "not symmetric"),
        (PAIRWISE, {"pairs": True, "axis": 0}, "Leave axis out"),
        (pd.DataFrame(PAIRWISE).iloc[::-1], {"pairs": True}, "different orders"),
        (
            xr.DataArray(PAIRWISE, {"a": range(6), "b": range(5, -1, -1)}),
            {"pairs": True},
            "different orders",
        ),
        (CUBE, {"method": "permutation", "null_pvalues": np.ones((20, 60))}, r"\(3, 4, 5\)"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_bad_input_names_the_cause(p, params, message):
    with pytest.raises(ValueError, match=message):
        adjust(p, **params)


def test_a_dict_of_named_pvalues_gives_a_dict():
    p = {"a": 0.01, ("b", 1): 0.04, 3: None, None: 0.03, "e": 0.6}
    adjusted, rejected = adjust(p), reject(p, "bh", alpha=0.06)
    assert list(adjusted) == list(p)
    assert_allclose(list(adjusted.values()), np.insert(bh([0.01, 0.04, 0.03, 0.6]), 2, np.nan))
    assert rejected == {"a": True, ("b", 1): True, 3: False, None: True, "e": False}
    assert (type(adjusted["a"]), type(rejected["a"])) == (float, bool)
    assert adjust({}) == reject({}) == {}
    with pytest.raises(ValueError, match=r"p\['b'\] holds several"):
        adjust({"a": 0.1, "b": [0.2, 0.3]})


@pytest.mark.parametrize(
    "weights", [[3, 1], {"z": 9, "b": 1, "a": 3}, pd.Series({"b": 1, "a": 3})], ids=type
)
def test_a_side_input_of_a_dict_is_matched_by_name_if_it_has_names(weights):
    p = {"a": 0.03, "b": 0.02}
    assert adjust(p, "bonferroni", weights=weights) == pytest.approx({"a": 0.04, "b": 0.08})
    with pytest.raises(ValueError, match="weights has no value for 'b'"):
        adjust(p, weights={"a": 1})
