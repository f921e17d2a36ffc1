"""Side inputs: what a procedure takes besides the p-values.

The table of methods names them, and this layer validates them and aligns them with the family. A
new kind is a subclass of `SideInput`, or of `PerTest` if it has one value for each test.
"""

from skmultitest._side_inputs.per_test import (
    Coded,
    Covariate,
    Groups,
    NullProbabilities,
    PerTest,
    SideInput,
    Weights,
)
from skmultitest._side_inputs.permutations import NullPValues, Permutations

__all__ = ["SIDE_INPUTS", "Coded", "NullPValues", "PerTest", "Permutations", "SideInput"]

SIDE_INPUTS: dict[str, SideInput] = {
    kind.name: kind() for kind in (NullPValues, Weights, NullProbabilities, Covariate, Groups)
}
