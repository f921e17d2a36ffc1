"""Types shared by the layers."""

from collections.abc import Callable
from typing import Any, TypeAlias

from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]

# One number for each family: a NumPy scalar for 1-D input, shape (k,) for k columns. Formulas
# broadcast over it, and over any leading axis of ranks or of gammas.
PerFamily: TypeAlias = Any

Elementwise: TypeAlias = Callable[[Array], Array]


def scalar_if_single(value: PerFamily) -> Any:
    """Return a Python scalar for one family, and the array for several."""
    return value if value.ndim else value.item()


def any_of(flags: PerFamily) -> bool:
    """Return whether a flag is set for any family. On a scalar, `any` itself is slow."""
    return bool(flags.any() if flags.ndim else flags)
