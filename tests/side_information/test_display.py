"""The display of IHW's weights."""

import numpy as np
import pytest
from matplotlib import pyplot
from numpy.testing import assert_allclose
from sklearn.exceptions import NotFittedError

from skmultitest import BHController, IHWController
from skmultitest.plotting import WeightsDisplay
from tests.side_information.drawing import with_covariate

P, _, X = with_covariate(4000)


@pytest.fixture
def ax():
    return pyplot.subplots()[1]


def test_the_steps_are_the_weights_of_the_tests_in_each_bin(ax):
    x = np.where(np.arange(4000) < 500, np.nan, X)
    fitted = IHWController(n_bins=5, random_state=0).fit(P, covariate=x)
    display = WeightsDisplay.from_estimator(fitted, ax)
    by_bin = fitted.weights_[np.argsort(x)[:3500]].reshape(5, -1)
    *folds, mean = (steps.get_data().values for steps in ax.patches)
    for drawn, weights in zip(np.transpose(folds), by_bin, strict=True):
        assert set(drawn) == set(weights)
    assert_allclose(mean, np.mean(folds, axis=0))
    assert display.ax_.get_xticklabels()[-1].get_text() == "missing"


def test_categories_are_named_points(ax):
    fitted = IHWController(random_state=0).fit(P, covariate=np.where(X > 0.5, "deep", "shallow"))
    WeightsDisplay.from_estimator(fitted, ax)
    assert [label.get_text() for label in ax.get_xticklabels()] == ["deep", "shallow"]
    deep, shallow = ax.lines[-1].get_ydata()
    assert deep > 1 > shallow


def test_what_cannot_be_drawn_is_refused():
    with pytest.raises(ValueError, match="fitted IHWController"):
        WeightsDisplay.from_estimator(BHController().fit(P))
    with pytest.raises(NotFittedError):
        WeightsDisplay.from_estimator(IHWController())
    with pytest.raises(ValueError, match="one family"):
        WeightsDisplay.from_estimator(IHWController().fit(np.c_[P, P], covariate=X))
    with pytest.raises(ValueError, match="3 bins, but edges and names describe 2"):
        WeightsDisplay([[1, 1, 1]], edges=[0, 1, 2]).plot()
