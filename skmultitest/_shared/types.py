"""Types shared by the layers.

A name that ends in "Like" is for what a user may pass. Code behind the checks uses the real class.
"""

from collections.abc import Callable, Hashable, Iterable, Mapping
from typing import Any, Protocol, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]


class HasShape(Protocol):
    """Any library's array, series or frame, a sparse matrix, or an AnnData."""

    @property
    def shape(self) -> Any: ...


class HasIloc(HasShape, Protocol):
    """A pandas Series or DataFrame. Without pandas' stubs, mypy takes anything for those."""

    @property
    def iloc(self) -> object: ...


class HasPValue(Protocol):
    """The result of a SciPy test."""

    @property
    def pvalue(self) -> object: ...


# Data of shape (n_samples, n_features).
MatrixLike: TypeAlias = HasShape | Iterable[Iterable[object]]
# P-values of shape (m,) or (m, k), or the result of a SciPy test that holds them.
PValuesLike: TypeAlias = HasShape | HasPValue | Iterable[object]
# What comes with the p-values: a weight, a covariate or a group for each, or rows of permutations.
SideInputLike: TypeAlias = HasShape | Iterable[object]
# What is known of each sample, such as y, the covariates or the groups: a vector, a table, or a
# dict of vectors.
Targets: TypeAlias = HasShape | Iterable[object]
# One class against the rest, a pair of classes, or a weight for each class.
Contrast: TypeAlias = Hashable | tuple[Hashable, Hashable] | Mapping[Any, float]
# A `random_state`.
Seed: TypeAlias = int | np.integer | np.random.Generator | np.random.RandomState | None

# One number for each family: a NumPy scalar for 1-D input, shape (k,) for k columns. Formulas
# broadcast over it, and over any leading axis of ranks or of gammas.
PerFamily: TypeAlias = Any

Elementwise: TypeAlias = Callable[[Array], Array]


def scalar_if_single(value: PerFamily) -> PerFamily:
    """Return a Python scalar for one family, and the array for several."""
    return value if value.ndim else value.item()


def any_of(flags: PerFamily) -> bool:
    """Return whether a flag is set for any family. On a scalar, `any` itself is slow."""
    return bool(flags.any() if flags.ndim else flags)
