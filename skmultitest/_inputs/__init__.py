"""Side inputs: what a procedure takes besides the p-values.

A controller declares them, and this layer validates them and aligns them with the family. A new
kind is a subclass of `SideInput`, or of `PerTest` if it has one value for each test.
"""

from skmultitest._inputs.base import SideInput
from skmultitest._inputs.labels import Coded, Covariate, Groups
from skmultitest._inputs.null_probabilities import NullProbabilities
from skmultitest._inputs.per_test import PerTest
from skmultitest._inputs.permutations import NullPValues, Permutations
from skmultitest._inputs.weights import Weights

__all__ = [
    "Coded",
    "Covariate",
    "Groups",
    "NullPValues",
    "NullProbabilities",
    "PerTest",
    "Permutations",
    "SideInput",
    "Weights",
]
