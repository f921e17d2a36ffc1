"""Type aliases shared by the layers."""

from collections.abc import Callable
from typing import Any, TypeAlias

from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]

# One number for each family: a NumPy scalar for 1-D input, shape (k,) for k columns. Formulas
# broadcast over it, and over any leading axis of ranks or of gammas.
PerFamily: TypeAlias = Any

Elementwise: TypeAlias = Callable[[Array], Array]
