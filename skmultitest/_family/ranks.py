"""The p-values at given ranks."""

from functools import partial

import numpy as np

from skmultitest._family import Family, MemoryFamily
from skmultitest._family.narrowing import Cells, Search
from skmultitest._shared.types import Array


def at_ranks(family: Family, ranks: Array) -> Array:
    """Return the p-values at ranks of shape (n, *batch), from 1; NaN beyond a family's last."""
    if isinstance(family, MemoryFamily):
        rows = family.smallest(int(ranks.max()))
        found = np.take_along_axis(rows, np.minimum(ranks, len(rows)) - 1, axis=0)
        return np.where(ranks <= family.n_listed, found, np.nan)
    values = np.full(ranks.shape, np.nan)
    for row, *column in np.ndindex(ranks.shape):
        search = Search(family.ask, family.dtype, next(iter(column), None), family._gather_limit)
        if cell := search.find(partial(_holds, ranks[row, *column]), 1.0, largest=False):
            values[row, *column] = cell.value
    return values


def _holds(rank: int, cells: Cells) -> tuple[Array, Array]:
    holds = (cells.before < rank) & (rank <= cells.through)
    return holds, holds
