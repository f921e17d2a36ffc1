"""Whatever takes a controller takes its name."""

import inspect
from typing import get_args

import pandas as pd
import pytest
from numpy.testing import assert_array_equal

import skmultitest
from skmultitest import (
    BHController,
    NSEController,
    NSEGridController,
    StratifiedNSEController,
    _pi0,
    adjust,
    compare,
    nse_path,
    reject,
    simulate,
)
from skmultitest._methods import METHODS, PRESETS, TABLE, rows_of
from skmultitest.datasets import make_pvalues
from skmultitest.testing import check_controller

P = make_pvalues(600, 0.6, 1.2, random_state=0)[0]
MEANINGS = {
    "nse": NSEController(),
    "nse-geometric": NSEGridController("geometric"),
    "adaptive-bh": BHController(pi0_estimator="storey"),
    "exact": NSEController(method="exact"),
    "BH": BHController(),
}


@pytest.mark.parametrize(("name", "controller"), MEANINGS.items())
def test_a_name_is_its_controller_in_one_call(name, controller):
    assert_array_equal(reject(P, name, alpha=0.1), reject(P, controller, alpha=0.1))
    if hasattr(controller, "adjust"):
        assert_array_equal(adjust(P, name), controller.adjust(P))
    else:
        with pytest.raises(ValueError, match="no adjusted p-values"):
            adjust(P, name)


@pytest.mark.parametrize("names", [list(MEANINGS), {name: name for name in MEANINGS}])
def test_compare_and_simulate_take_a_list_or_a_dict_of_names(names):
    pd.testing.assert_frame_equal(compare(P, names), compare(P, MEANINGS))
    model = {"m": 100, "pi0": 0.8, "mu": 1, "n_trials": 5, "random_state": 0}
    pd.testing.assert_frame_equal(simulate(names, **model), simulate(MEANINGS, **model))


def test_a_path_takes_the_name_of_a_rule_that_has_one():
    by_instance = nse_path(P, [0.01, 0.1], MEANINGS["exact"])
    pd.testing.assert_frame_equal(nse_path(P, [0.01, 0.1], "exact"), by_instance)
    with pytest.raises(ValueError, match="or the name of one; got 'bh'"):
        nse_path(P, [0.01], "bh")


def test_strata_take_the_name_of_an_nse_rule():
    covariate = ["a", "b"] * 300
    by_name = StratifiedNSEController("exact").set_params(controller__gamma=0.1)
    by_instance = StratifiedNSEController(NSEController(0.1, method="exact"))
    pd.testing.assert_frame_equal(
        by_name.fit(P, covariate=covariate).strata_, by_instance.fit(P, covariate=covariate).strata_
    )
    with pytest.raises(ValueError, match="or the name of one; got 'bh'"):
        StratifiedNSEController("bh").fit(P, covariate=covariate)


def test_the_common_checks_take_a_name():
    check_controller("adaptive-bh")


def test_an_unknown_name_is_told_the_known_ones():
    with pytest.raises(ValueError, match=r"controllers\['a'\] must be .* 'nse-geometric'"):
        compare(P, {"a": "geometric"})


def spelled_in(annotation):
    """Return the strings that a Literal, or a union with some, allows."""
    if isinstance(annotation, str):
        return {annotation}
    return {name for part in get_args(annotation) for name in spelled_in(part)}


def allowed(function, parameter):
    return spelled_in(inspect.signature(function).parameters[parameter].annotation)


@pytest.mark.parametrize("name", sorted({row.controller for row in TABLE if row.variant}))
def test_the_type_of_a_controllers_method_lists_its_rows_in_the_table(name):
    assert allowed(getattr(skmultitest, name), "method") == set(rows_of(name))


@pytest.mark.parametrize(
    ("function", "parameter"),
    [
        (adjust, "method"),
        (reject, "method"),
        (compare, "controllers"),
        (simulate, "controllers"),
        (nse_path, "controller"),
        (check_controller, "controller"),
    ],
)
def test_the_type_of_a_name_lists_the_names_in_the_table(function, parameter):
    aliases = {alias for row in TABLE for alias in row.aliases}
    assert allowed(function, parameter) == {*METHODS, *PRESETS, *aliases, "BH", "BY"}


def test_the_type_of_a_pi0_estimator_lists_the_estimators():
    assert allowed(NSEController, "pi0_estimator") == set(_pi0._BY_NAME)
