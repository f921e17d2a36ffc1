"""The battery of awkward input. Every exported controller takes it."""

import warnings
from itertools import product

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn.base import clone

from skmultitest import (
    BHController,
    IHWController,
    MultipleTestingWarning,
    NSEController,
)
from skmultitest._controllers.interface import result_of
from tests.catalog import (
    BY_THRESHOLD,
    CONTROLLERS,
    adjust,
    each,
    extra_input,
    fit,
    method_of,
    mixture,
    notes_of,
    numbers,
    permutes,
    row_input,
)

P = mixture()
# The base class reads and checks the input. So each way to write it, and each fault, is tried on
# one controller of each kind: plain, by a side input for each row, and by permutations.
KINDS = [
    NSEController(),
    next(c for c in CONTROLLERS if row_input(c) == "weights"),
    next(c for c in CONTROLLERS if permutes(c)),
]
ADJUSTING = [c for c in CONTROLLERS if hasattr(c, "adjust")]
ESTIMATING = [
    c
    for c in CONTROLLERS
    if getattr(c, "pi0_estimator", None) in ("storey", "smoother", "bootstrap")
]
COUNTING = [c for c in BY_THRESHOLD if hasattr(fit(c, P), "n_significant_")]
# IHW says that it cannot learn from so few tests.
QUIET = [c for c in CONTROLLERS if not isinstance(c, IHWController)]


def assert_same_answer(first, second, rtol=1e-12):
    for name, value in numbers(first).items():
        assert_allclose(getattr(second, name), value, rtol=rtol, err_msg=name)


@each(CONTROLLERS)
def test_fitted_numbers_are_python_scalars_that_describe_the_mask(controller):
    fitted = fit(controller, P)
    assert 0 < fitted.n_rejected_ == fitted.rejected_.sum() < len(P)
    assert fitted.threshold_ == P[fitted.rejected_].max()
    for name, value in numbers(fitted).items():
        assert type(value) is (int if name.startswith("n_") else float), name
    assert f"Rejected {fitted.n_rejected_} of 80" in fitted.summary()


@each(CONTROLLERS)
def test_nothing_rejected_gives_minus_infinity(controller):
    fitted = fit(controller, np.linspace(0.6, 0.99, 30))
    assert (fitted.n_rejected_, fitted.threshold_, fitted.fdr_, fitted.power_) == (0, -np.inf, 0, 0)
    others = extra_input(controller, [0.0, 0.5]) if row_input(controller) else {}
    assert not fitted.transform([0.0, 0.5], **others).any()


@each(CONTROLLERS)
def test_missing_values_are_not_tests(controller):
    check_gaps(controller, lambda p: np.array([np.nan, *p, np.nan]))


@each(KINDS)
@pytest.mark.parametrize(
    "with_gaps",
    [
        lambda p: [None, *p, None],
        lambda p: [pd.NA, *p, pd.NA],
        lambda p: pd.Series([None, *p, None], dtype="Float64"),
        lambda p: pl.Series([None, *p, None]),
        lambda p: np.ma.masked_array([0.0, *p, -9.0], [True, *[False] * len(p), True]),
    ],
    ids=["None", "pd.NA", "nullable", "polars", "masked"],
)
def test_each_mark_of_a_missing_value_is_read(controller, with_gaps):
    check_gaps(controller, with_gaps)


def check_gaps(controller, with_gaps):
    clean, gappy = fit(controller, P), fit(controller, with_gaps(P))
    assert_same_answer(clean, gappy)
    assert gappy.n_missing_ == 2
    assert_array_equal(gappy.rejected_, [False, *clean.rejected_, False])
    if hasattr(controller, "adjust"):
        assert_allclose(adjust(controller, with_gaps(P)), [np.nan, *adjust(controller, P), np.nan])


@each(KINDS)
@pytest.mark.parametrize(
    ("X", "message"),
    [
        ([], "empty"),
        ([np.nan, np.nan], "All the p-values are missing"),
        (np.full((2, 2), np.nan), "All the p-values are missing"),
        ([0.1, 3.5, -1], r"2 value\(s\) outside.*3\.5, at position 1.*-log10.*SelectSignificant"),
        ([0.1, np.inf], "inf, at position 1"),
        ([-1e-300, 0.1], "position 0"),
        ([0.1, 1 + 1e-8], "outside"),
        ([[0.1, 0.2], [0.3, 7]], r"position \(1, 1\)"),
        ([[0.1, 0.2, 0.3]], r"shape \(1, 3\).*ravel"),
        (np.full((2, 2, 2), 0.1), r"shape \(2, 2, 2\).*ravel"),
        (["0.1", "gene"], "array of numbers"),
        ([True, False], "booleans"),
    ],
)
def test_bad_input_names_the_cause(controller, X, message):
    with pytest.raises(ValueError, match=message):
        fit(controller, X)


def test_sparse_input_is_refused():
    with pytest.raises(ValueError, match="sparse"):
        NSEController().fit(sparse.csr_array(np.eye(3)))


@each(CONTROLLERS)
def test_a_hair_above_one_is_one(controller):
    assert_same_answer(fit(controller, [*P, 1.0]), fit(controller, [*P, 1 + 2**-52]))
    if hasattr(controller, "adjust"):
        assert_array_equal(adjust(controller, [*P, 1 + 2**-52]), adjust(controller, [*P, 1.0]))


@each(CONTROLLERS)
def test_zero_and_tiny_values_are_rejected(controller):
    assert fit(controller, [0.0, -0.0, 1e-300, *P]).rejected_[:3].all()


@each([c for c in ADJUSTING if not (hasattr(fit(c, P), "n_significant_") or permutes(c))])
def test_tiny_adjusted_values_keep_their_precision(controller):
    zero, tiny = adjust(controller, [0.0, 1e-300, *P])[:2]
    assert zero == 0
    assert 1e-300 < tiny < 1e-297


@each(KINDS)
@pytest.mark.parametrize(
    "convert",
    [list, tuple, pd.Series, pl.Series, lambda p: np.repeat(p, 2)[::2], lambda p: p.astype(">f8")],
    ids=["list", "tuple", "pandas", "polars", "strided", "big-endian"],
)
def test_any_container_gives_the_same_answer(controller, convert):
    assert_same_answer(fit(controller, P), fit(controller, convert(P)))


@each(KINDS)
def test_integers_are_pvalues(controller):
    p = np.tile([0, 1, 1], 10)
    assert_same_answer(fit(controller, p.astype(float)), fit(controller, p))


@each(CONTROLLERS)
def test_float32_is_compared_in_its_own_precision(controller):
    p = np.array([0.05, 0.01, 0.5, *P])
    double = fit(controller, p)
    for dtype in ("float32", "Float32"):
        single = fit(controller, pd.Series(p, dtype=dtype))
        assert_same_answer(double, single, rtol=1e-5)
        assert_array_equal(single.rejected_, double.rejected_)


@each(CONTROLLERS)
def test_the_input_is_never_changed(controller):
    p = np.array([*P, np.nan, 1 + 2**-52])
    before = p.copy()
    p.flags.writeable = False
    fit(controller, p)
    if hasattr(controller, "adjust"):
        adjust(controller, p)
    assert_array_equal(p, before)


@each(COUNTING)
def test_a_tied_group_that_the_bound_would_split_is_left_out_with_a_warning(controller):
    p = np.tile([0.0099, 0.0099, 0.0099, 0.0099, 0.6], 20)
    with notes_of("ties"):
        fitted = clone(controller).fit(p, **extra_input(controller, p))
    assert fitted.n_rejected_ == 0 < fitted.n_effects_
    assert not fitted.transform(p).any()
    assert "tied" in fitted.summary()


@each(QUIET)
def test_clean_input_gives_no_warning(controller):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        clone(controller).fit(P, **extra_input(controller, P))
    assert not caught


@each(ESTIMATING)
def test_no_pvalue_above_lambda_warns_once_and_takes_pi0_as_one(controller):
    p = P * 0.4
    with pytest.warns(MultipleTestingWarning) as caught:
        fitted = clone(controller).fit(p, **extra_input(controller, p))
    assert [warning.filename for warning in caught] == [__file__]
    assert [note.kind for note in result_of(fitted).notes] == ["no_pi0"]
    assert fitted.pi0_ == 1
    if method_of(controller) != "exact":
        assert_same_answer(fit(clone(controller).set_params(pi0_estimator="constant"), p), fitted)


@pytest.mark.parametrize("target", ["actual", "expected"])
def test_a_pvalue_of_one_under_dalmasso_gives_the_rule_for_pi0_one(target):
    with notes_of("no_pi0"):
        fitted = NSEController(pi0_estimator="dalmasso", target=target).fit([*P, 1])
    assert_same_answer(NSEController(pi0_estimator="constant", target=target).fit([*P, 1]), fitted)


@each([c for c in BY_THRESHOLD if method_of(c) != "westfall-young"])
def test_unlisted_tests_count_as_not_significant(controller):
    top = np.sort(P)[:30]
    partial = fit(controller, top, n_tests=80)
    is_oracle = getattr(controller, "pi0_estimator", None) == 0.9
    assert (partial.n_tests_, partial.pi0_) == (80, 0.9 if is_oracle else 1)

    whole, padded = clone(controller), [*top, *[1.0] * 50]
    if hasattr(whole, "pi0_estimator") and not is_oracle:
        whole.set_params(pi0_estimator="constant")
    if method_of(controller) == "discrete":
        whole.fit(padded, null_probabilities=[0.04] * 30 + [0.05] * 50)
    else:
        whole = fit(whole, padded)
    assert_array_equal(partial.rejected_, whole.rejected_[:30])
    if hasattr(controller, "adjust"):
        expected = adjust(whole, padded)[:30]
        assert_allclose(adjust(clone(controller), top, n_tests=80), expected)
        assert_allclose(partial.to_frame(top)["adjusted"], expected)


@each(KINDS)
@pytest.mark.parametrize("n_tests", [10, 0, 80.5, np.nan, "80"])
def test_a_bad_n_tests_is_refused(controller, n_tests):
    with pytest.raises(ValueError, match="n_tests"):
        clone(controller).fit(P, n_tests=n_tests, **extra_input(controller, P))


@each(CONTROLLERS)
def test_every_bad_parameter_is_named_at_fit(controller):
    for name, bad in product(controller.get_params(deep=False), [np.nan, -1, 1.5, "wrong", True]):
        with pytest.raises(ValueError, match=name):
            fit(clone(controller).set_params(**{name: bad}), P)


@each(KINDS)
def test_a_failed_fit_leaves_the_earlier_one_whole(controller):
    fitted = fit(controller, P)
    with pytest.raises(ValueError, match="outside"):
        fitted.fit([[0.1, 2], [0.1, 0.2]], **extra_input(controller, [[0.1, 2], [0.1, 0.2]]))
    assert_array_equal(fitted.transform(P), fitted.rejected_)


@each(KINDS)
def test_a_fit_that_fails_on_a_warning_changes_nothing(controller):
    fitted = fit(controller, pd.DataFrame({"a": P}))
    before, frame = dict(vars(fitted)), pd.DataFrame({"b": P, "c": np.nan})
    with warnings.catch_warnings():
        warnings.simplefilter("error", MultipleTestingWarning)
        with pytest.raises(MultipleTestingWarning):
            fitted.fit(frame, **extra_input(controller, frame))
    assert vars(fitted).keys() == before.keys()
    assert all(vars(fitted)[name] is value for name, value in before.items())


@each(CONTROLLERS)
def test_a_column_without_tests_warns_and_leaves_the_others_alone(controller):
    X = np.c_[P, np.full(80, np.nan)]
    with notes_of("no_tests"):
        fitted = clone(controller).fit(X, **extra_input(controller, X))
    for name, value in numbers(fit(controller, P)).items():
        assert_allclose(getattr(fitted, name)[0], value, err_msg=name)
    assert (fitted.n_tests_[1], fitted.n_rejected_[1], fitted.threshold_[1]) == (0, 0, -np.inf)
    assert not fitted.rejected_[:, 1].any()
    if hasattr(controller, "adjust"):
        assert_allclose(adjust(controller, X), np.c_[adjust(controller, P), X[:, 1]])


@each(ADJUSTING)
def test_adjust_takes_a_family_without_tests(controller):
    assert controller.adjust([]).shape == (0,)
    assert_array_equal(controller.adjust([None, np.nan]), [np.nan, np.nan])


def test_adjust_transforms_groups_of_which_one_is_all_missing():
    table = pd.DataFrame({"g": list("aabb"), "p": [0.01, 0.04, np.nan, np.nan]})
    adjusted = table.groupby("g").p.transform(BHController().adjust)
    assert_allclose(adjusted, [0.02, 0.04, np.nan, np.nan])


@each(COUNTING)
def test_a_bound_that_splits_the_exact_zeros_rejects_them_all(controller):
    p = np.random.default_rng(0).permutation(np.r_[np.zeros(100), np.linspace(0.11, 1, 900)])
    fitted, untied = fit(controller, p), fit(controller, p + 1e-300 * np.arange(1000))
    assert fitted.n_effects_ == untied.n_effects_ > 0
    assert_array_equal(fitted.rejected_, p == 0)
    assert ("exactly 0" in fitted.summary()) == (fitted.n_effects_ < 100)
    if hasattr(controller, "adjust") and isinstance(controller, NSEController):
        assert_array_equal(adjust(controller, p) <= 0.05, p == 0)
