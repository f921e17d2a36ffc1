import sys

import numpy as np
import pytest
from matplotlib import pyplot
from numpy.testing import assert_allclose, assert_array_equal

from skmultitest import BHController, NSEController, NSEGridController, compare, nse_path
from skmultitest.datasets import make_pvalues
from skmultitest.plotting import ComparisonDisplay, NSEPathDisplay, PValueDisplay
from tests.figures import legend

P, IS_EFFECT = make_pvalues(2000, 0.8, 1.0, random_state=0)


def test_the_paths_differ_without_colour():
    ax = pyplot.subplots()[1]
    display = NSEPathDisplay.from_pvalues(P, ax=ax)
    assert display.ax_ is ax
    assert len({line.get_marker() for line in display.lines_}) == 5
    assert_array_equal(
        display.lines_[0].get_ydata(), nse_path(P, display.lines_[0].get_xdata())["n_effects"]
    )


def test_a_grid_shows_simultaneous_beside_pointwise():
    grid = NSEGridController().fit(P)
    display = NSEPathDisplay.from_estimator(grid)
    assert_array_equal(display.lines_[0].get_ydata(), grid.path_["n_effects"])
    assert_array_equal(display.lines_[1].get_ydata(), grid.path_["n_effects_pointwise"])
    assert legend(display) == [
        "Exact, simultaneous",
        "Exact, pointwise",
        f"best: {grid.n_effects_} at γ = {grid.best_gamma_}",
    ]


def test_the_histogram_marks_pi0_gamma_and_the_threshold():
    fitted = NSEController().fit(P)
    ax = PValueDisplay.from_estimator(fitted, [*P, np.nan]).ax_
    level, gamma, threshold = ax.lines
    assert (level.get_ydata()[0], gamma.get_xdata()[0], threshold.get_xdata()[0]) == (
        fitted.pi0_,
        0.05,
        fitted.threshold_,
    )
    assert_allclose(
        [bar.get_height() for bar in ax.patches], np.histogram(P, 40, (0, 1), density=True)[0]
    )


def test_the_histogram_of_a_partial_list_keeps_the_scale_of_all_the_tests():
    display = PValueDisplay.from_estimator(
        BHController().fit([0.01, 0.02], n_tests=100), [0.01, 0.02]
    )
    assert display.ax_.patches[0].get_height() == pytest.approx(2 / 100 * 40)
    assert legend(display) == ["nulls: π0 = 1", "nothing rejected"]


def test_the_comparison_shows_rejections_false_ones_and_guarantees():
    table = compare(P, truth=IS_EFFECT)
    ax = ComparisonDisplay.from_pvalues(P, truth=IS_EFFECT).ax_
    widths = [*table["n_rejected"], *(table["n_rejected"] * table["fdp"])]
    assert_allclose([bar.get_width() for bar in ax.patches], widths)
    assert table["guarantee"].iloc[0] in ax.get_yticklabels()[0].get_text()


@pytest.mark.parametrize(
    ("draw", "message"),
    [
        (lambda: NSEPathDisplay.from_pvalues(np.c_[P, P]), "one family"),
        (lambda: NSEPathDisplay.from_estimator(NSEController().fit(P)), "from_pvalues"),
        (lambda: PValueDisplay.from_estimator(BHController().fit(np.c_[P, P]), P), "one family"),
        (lambda: ComparisonDisplay(P).plot(), "compare"),
    ],
)
def test_bad_input_names_the_cause(draw, message):
    with pytest.raises(ValueError, match=message):
        draw()


def test_without_matplotlib_the_error_names_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    with pytest.raises(ImportError, match=r"\[plot\]"):
        PValueDisplay(P).plot()


@pytest.mark.parametrize("display", [NSEPathDisplay, ComparisonDisplay])
@pytest.mark.parametrize("name", [r"$\nse$ or $_^$", "_first"])
def test_a_name_is_drawn_as_typed(display, name):
    drawn = display.from_pvalues([0.0] * 20 + [0.7] * 20, controllers={name: NSEController()})
    drawn.figure_.canvas.draw()
    texts = drawn.ax_.get_legend().get_texts() if drawn.ax_.get_legend() else []
    assert name in [text.get_text().split("\n")[0] for text in texts or drawn.ax_.get_yticklabels()]
