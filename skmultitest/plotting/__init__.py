"""Displays in scikit-learn's manner. Drawing needs matplotlib, from the extra ``plot``.

A display holds numbers. Its ``plot`` draws them on an axis, and sets ``figure_`` and ``ax_``.
"""

from skmultitest.plotting._comparison import ComparisonDisplay
from skmultitest.plotting._discovery_curve import DiscoveryCurveDisplay
from skmultitest.plotting._histogram import PValueDisplay
from skmultitest.plotting._path import NSEPathDisplay
from skmultitest.plotting._selection import SelectionDisplay
from skmultitest.plotting._sensitivity import SensitivityDisplay
from skmultitest.plotting._volcano import VolcanoDisplay
from skmultitest.plotting._weights import WeightsDisplay

__all__ = [
    "ComparisonDisplay",
    "DiscoveryCurveDisplay",
    "NSEPathDisplay",
    "PValueDisplay",
    "SelectionDisplay",
    "SensitivityDisplay",
    "VolcanoDisplay",
    "WeightsDisplay",
]
