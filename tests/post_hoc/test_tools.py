"""PostHocController in the selector, compare and simulate."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_array_equal
from sklearn.feature_selection import f_classif
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline

from skmultitest import PostHocController, SelectSignificant, compare, reject, simulate
from tests.catalog import mixture

METHODS = {name: PostHocController(method=name) for name in ("simes", "exact", "permutation")}
Y = np.arange(30) % 2
# The first five features are beyond doubt.
X = np.random.default_rng(0).standard_normal((30, 40)) + 5 * np.outer(Y, np.arange(40) < 5)
NAMES = [f"gene{number}" for number in range(40)]


@pytest.mark.parametrize("controller", METHODS.values(), ids=METHODS)
@pytest.mark.parametrize("frame", [pd.DataFrame(X, columns=NAMES), pl.DataFrame(X, NAMES)])
def test_a_selectors_subsets_are_named_by_feature(controller, frame):
    selector = SelectSignificant(controller, n_permutations=99, random_state=0).fit(frame, Y)
    post, selected = selector.controller_, selector.get_feature_names_out()
    assert list(selected) == NAMES[:5]
    assert post.count_effects(selected) == post.count_effects(selector.get_support()) == 5
    table = post.count_effects({"mixed": ["gene0", "gene4", "gene20"], "noise": NAMES[5:]})
    assert table["n_effects"].to_dict() == {"mixed": 2, "noise": 0}


def test_features_without_names_are_positions_and_integer_names_are_labels():
    selector = SelectSignificant(PostHocController())
    assert selector.fit(X, Y).controller_.count_effects([0, 1, 39]) == 2
    reversed_ids = pd.DataFrame(X, columns=range(39, -1, -1))
    assert selector.fit(reversed_ids, Y).controller_.count_effects([0, 1, 39]) == 1


def test_a_constant_feature_is_in_no_set():
    frame = pd.DataFrame(X, columns=NAMES).assign(gene1=1.0)
    model = make_pipeline(SelectSignificant(PostHocController()), LogisticRegression())
    table = model.fit(frame, Y)[0].controller_.count_effects({"first": NAMES[:3]})
    assert table.loc["first"].tolist() == [2, 2, 0]


def test_the_selectors_own_permutations_give_the_bounds_of_their_pvalues():
    weak = X - 3.8 * np.outer(Y, np.arange(40) < 5)
    fast, plain = (
        SelectSignificant(METHODS["permutation"], test, n_permutations=39, random_state=0)
        .fit(weak, Y)
        .controller_
        for test in (f_classif, lambda X, y: f_classif(X, y))
    )
    assert fast.n_effects_ > 0
    assert_array_equal(fast.curve_["n_effects"], plain.curve_["n_effects"])


def test_compare_and_reject_give_each_methods_own_numbers():
    p, nulls = mixture(), np.random.default_rng(0).random((99, 80))
    table = compare(p, METHODS, null_pvalues=iter(nulls))
    for name, controller in METHODS.items():
        inputs = {"null_pvalues": nulls} if name == "permutation" else {}
        alone = PostHocController(method=name).fit(p, **inputs)
        assert table.loc[name, "n_effects"] == alone.n_effects_ > 0
        assert table.loc[name, "n_rejected"] == reject(p, controller, **inputs).sum()
        assert table.loc[name, "guarantee"].startswith("all subsets at 0.05, FDP <= 0.1")


def test_simulate_judges_all_the_bounds_together():
    methods = {name: PostHocController(0.2, 0, method=name) for name in METHODS}
    table = simulate(methods, m=40, pi0=0.8, mu=1, n_trials=500, random_state=0)
    assert (table["coverage"] >= 0.8 - 3 * table["coverage_se"]).all()
    # With xi = 0 a false rejection is a bound that fails, though the whole family's may hold.
    assert (table["fwer"] > 0).all()
    assert (1 - table["coverage"] >= table["fwer"] - 1e-12).all()
