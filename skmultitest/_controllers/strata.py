"""The strata of a covariate in one family, and the place of other rows in them."""

from typing import Any, NamedTuple, Self

import numpy as np

from skmultitest._inputs import Coded
from skmultitest._rules.strata import quantile_cuts
from skmultitest._shared.types import Array


class Strata(NamedTuple):
    """Bins of numbers or else categories, and then perhaps one stratum for missing values.

    Bin i lies above `edges[i]`, up to and with `edges[i + 1]`. The outer edges only describe the
    fitted values. A fitted controller keeps this as a plain tuple.
    """

    edges: Array | None
    categories: list[Any]
    has_missing: bool
    # Whether one stratum, after the categories, takes all the others.
    has_others: bool = False

    @classmethod
    def of(cls, covariate: Coded, n_bins: int, most_categories: int | None = None) -> Self:
        missing = np.isnan(covariate.values)
        known, has_missing = np.sort(covariate.values[~missing]), bool(missing.any())
        if covariate.labels is not None or not known.size:
            labels, (codes, sizes) = covariate.labels or [], np.unique(known, return_counts=True)
            has_others = most_categories is not None and len(codes) > most_categories
            if most_categories and has_others:
                codes = np.sort(codes[np.argsort(-sizes, kind="stable")[: most_categories - 1]])
            return cls(None, [labels[int(code)] for code in codes], has_missing, has_others)
        return cls(np.r_[known[0], quantile_cuts(known, n_bins), known[-1]], [], has_missing)

    @property
    def n_bins(self) -> int:
        """The number of strata that are in order."""
        return 0 if self.edges is None else len(self.edges) - 1

    @property
    def size(self) -> int:
        return self.n_bins + len(self.categories) + self.has_others + self.has_missing

    @property
    def names(self) -> list[Any]:
        names = list(self.categories)
        if self.edges is not None:
            ends = _distinct_texts(self.edges)
            names = [f"{'(' if i else '['}{ends[i]}, {ends[i + 1]}]" for i in range(self.n_bins)]
        added = ["others"] * self.has_others + ["missing"] * self.has_missing
        return names + [f"<{name}>" if name in names else name for name in added]

    def place(self, covariate: Coded) -> Array:
        """Return the stratum of each test, or -1 where there is none for it."""
        if self.edges is None:
            found = np.nan_to_num(covariate.positions_in(self.categories)).astype(np.intp)
            found[found < 0] = len(self.categories) if self.has_others else -1
        elif covariate.labels is None:
            found = np.searchsorted(self.edges[1:-1], covariate.values)
        else:
            raise ValueError("covariate held numbers in the fit, but holds categories now.")
        found[np.isnan(covariate.values)] = self.size - 1 if self.has_missing else -1
        return found


def _distinct_texts(numbers: Array) -> list[str]:
    for digits in range(4, 18):
        texts = [f"{number:.{digits}g}" for number in numbers]
        if len(set(texts)) == len(set(numbers)):
            break
    return texts
