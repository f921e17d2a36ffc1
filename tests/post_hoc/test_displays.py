"""The confidence curve and the volcano plot."""

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.exceptions import NotFittedError

from skmultitest import BHController, PostHocController
from skmultitest.datasets import make_pvalues
from skmultitest.plotting import DiscoveryCurveDisplay, VolcanoDisplay
from tests.figures import legend

P = make_pvalues(2000, 0.9, 1.6, random_state=0)[0]
POST = PostHocController().fit(P)
# The first four are beyond doubt.
FEW = pd.Series([0, 1e-9, 1e-8, 1e-7, 0.04, 0.9, np.nan], list("abcdefg"))
CHANGES = pd.Series([2, -3, 0.5, np.nan, 1, np.inf, 4], FEW.index)


@pytest.mark.parametrize("y", ["n_effects", "max_fdp"])
def test_the_curve_is_drawn_with_the_rejected_list_marked(y):
    ax, k = pyplot.subplots()[1], POST.n_rejected_
    display = DiscoveryCurveDisplay.from_estimator(POST, ax, y=y, max_k=300)
    [line] = display.lines_
    assert (display.ax_, display.figure_) == (ax, ax.figure)
    assert_array_equal(line.get_xydata(), np.c_[1:301, POST.curve_[y][:300]])
    assert line.get_xdata()[line.get_markevery()].tolist() == [k]
    real = POST.count_effects(POST.rejected_)
    assert legend(display)[0] == f"Simes: {k} rejected,\nat least {real} real"


def test_by_default_the_curve_is_shown_where_it_rises():
    line = DiscoveryCurveDisplay.from_pvalues(P).lines_[0]
    assert POST.n_rejected_ < line.get_xdata()[-1] < 400
    assert line.get_ydata()[-1] >= 0.9 * POST.n_effects_


def test_several_curves_differ_without_colour_and_keep_their_names():
    fits = {"_a$": POST, "b": PostHocController(method="exact").fit(P)}
    display = DiscoveryCurveDisplay.from_estimator(fits)
    display.figure_.canvas.draw()
    assert len({line.get_linestyle() for line in display.lines_}) == 2
    assert [name.split(":")[0] for name in legend(display)] == ["_a$", "b", "all are real"]


@pytest.mark.parametrize("p", [[0.5], np.linspace(0.1, 1, 50)])
def test_a_curve_with_nothing_found_lies_at_0(p):
    display = DiscoveryCurveDisplay.from_pvalues(p)
    assert not display.lines_[0].get_ydata().any()
    assert legend(display)[0] == "Simes"


def test_the_volcano_gives_the_bound_of_its_selection():
    post = PostHocController(0.01).fit(FEW)
    display = VolcanoDisplay.from_estimator(post, CHANGES, min_effect=1)
    assert FEW.index[display.selected].tolist() == ["a", "b", "e"]
    assert display.ax_.get_title() == "At least 2 of the 3 selected are real,\nwith 99% confidence"
    level, left, right = display.ax_.lines
    assert_allclose(level.get_ydata(), -np.log10(0.05))
    assert (left.get_xdata()[0], right.get_xdata()[0]) == (-1, 1)


def test_the_volcano_draws_infinite_values_at_its_edge_and_leaves_out_missing_ones():
    ax = VolcanoDisplay.from_estimator(PostHocController().fit(FEW), CHANGES).ax_
    points = np.concatenate([part.get_offsets() for part in ax.collections])
    x, y = points[np.argsort(-points[:, 1])].T
    assert_array_equal(x[:4], [2, -3, 0.5, 1])
    assert_allclose(y[1:], -np.log10([1e-9, 1e-8, 0.04, 0.9]))
    assert 9 < y[0] < ax.get_ylim()[1]
    assert 3 < x[4] < ax.get_xlim()[1]


def test_a_volcano_takes_any_selection():
    display = VolcanoDisplay(FEW, CHANGES, selected=CHANGES > 1, n_effects=1).plot()
    assert display.ax_.get_title() == "At least 1 of the 2 selected are real"
    nothing = VolcanoDisplay.from_estimator(POST, np.zeros(2000), min_effect=1)
    assert nothing.ax_.get_title() == "Nothing is selected"


def volcano(changes=CHANGES, **cuts):
    return VolcanoDisplay.from_estimator(PostHocController().fit(FEW), changes, **cuts)


curve = DiscoveryCurveDisplay.from_estimator


@pytest.mark.parametrize(
    ("draw", "message"),
    [
        (lambda: curve(BHController().fit(P)), "takes a fitted PostHocController"),
        (lambda: curve(PostHocController().fit(P.reshape(-1, 2))), "one family"),
        (lambda: curve({}), "curve_ of one family"),
        (lambda: curve(POST, y="power"), "'n_effects'"),
        (lambda: curve(POST, max_k=0), "max_k"),
        (lambda: volcano(CHANGES[::-1]), "another index"),
        (lambda: volcano(np.ones(3)), "one value for each p-value"),
        (lambda: volcano(list("abcdefg")), "must be numbers"),
        (lambda: volcano(min_effect=-1), "0 or more"),
        (lambda: volcano(max_pvalue=2), "max_pvalue"),
    ],
)
def test_bad_input_names_the_cause(draw, message):
    with pytest.raises(ValueError, match=message):
        draw()


def test_use_before_fit_is_refused():
    with pytest.raises(NotFittedError):
        curve(PostHocController())
