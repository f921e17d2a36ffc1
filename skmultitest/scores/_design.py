"""The design of a test: what is compared, what is adjusted for, and the linear model of both."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd

from skmultitest._data.matrix import products
from skmultitest._data.samples import as_numbers, indicators
from skmultitest._resampling.schemes import Scheme, number_rows
from skmultitest._shared.types import Array

# A direction this much shorter than the columns that span it is rounding error.
_COLLINEAR = 1e-7
_SAME_SPAN = 1e-12
TILE_VALUES = 2**17
_LEAST_ROWS, _LEAST_WIDTH = 32, 256
_KEPT_VALUES = 2**21


@dataclass(frozen=True)
class Design:
    # What is tested, for a summary: "2 classes".
    subject: str
    # The values of y, numbered from 0. A test of one sample has none.
    labels: Array | None
    # 0 for the samples that are compared, and a number of its own for each other class.
    strata: Array
    # The columns of each covariate, by its name.
    covariates: dict[str, Array]

    @property
    def has_mean(self) -> bool:
        """Whether the mean is adjusted for, as it is unless it is what is tested."""
        return self.labels is not None

    def described(self) -> str:
        adjusted = f", adjusted for {', '.join(self.covariates)}" * bool(self.covariates)
        return f"{self.subject} in {len(self.strata):,} samples{adjusted}"

    def nuisance(self) -> Array:
        """Return an orthonormal basis of what the null hypothesis allows, with the mean."""
        return nuisance_basis(len(self.strata), *self.covariates.values())

    def n_distinct(self, scheme: Scheme) -> float:
        assert self.labels is not None
        return scheme.n_distinct(self.labels, can_swap=False)


@dataclass(frozen=True)
class LinearDesign(Design):
    """An orthonormal basis: first of what the null allows, and then of what is tested.

    The first `n_fixed` columns are those that a scheme's draws leave as they are.
    """

    basis: Array
    n_nuisance: int
    n_fixed: int
    # For a contrast, the effect is this times the coefficient of the last column.
    scale: float | None = None
    # Whether only a positive coefficient speaks against the null.
    is_one_sided: bool = False

    @property
    def rank(self) -> int:
        return self.basis.shape[1] - self.n_nuisance

    @property
    def residual_df(self) -> int:
        return self.basis.shape[0] - self.basis.shape[1]

    @property
    def n_moving(self) -> int:
        """The number of directions of the nuisance that the draws change."""
        return self.n_nuisance - self.n_fixed

    def nuisance(self) -> Array:
        return self.basis[:, : self.n_nuisance + (not self.has_mean)]

    def is_exact_under(self, scheme: Scheme) -> bool:
        moved = scheme.disturbed(self.basis[:, : self.n_nuisance])
        return bool(np.linalg.norm(moved, axis=0).max(initial=0) <= _COLLINEAR)

    def under(self, scheme: Scheme) -> Self:
        """Return the same model, with the columns that the scheme leaves alone first."""
        if not (scheme.keeps_lengths and self.n_nuisance):
            return self
        nuisance, tested = np.hsplit(self.basis, [self.n_nuisance])
        _, lengths, turn = np.linalg.svd(scheme.disturbed(nuisance), full_matrices=False)
        basis = np.hstack([nuisance @ turn[::-1].T, tested])
        return replace(self, basis=basis, n_fixed=int(np.count_nonzero(lengths <= _COLLINEAR)))

    def drawn(self, scheme: Scheme, draws: Array) -> "DrawnColumns":
        """Return the columns that move, under each draw."""
        fixed, moving = np.hsplit(self.basis, [self.n_fixed])

        def make(some: slice) -> Array:
            rows = scheme.apply(moving.T, draws[some])
            return rows if scheme.keeps_lengths else _orthonormal(rows, fixed)

        return DrawnColumns(make, (moving.shape[1], *draws.shape))

    def is_restated_by(self, scheme: Scheme, draws: Array) -> Array:
        """Mark the draws that give the same model, as swapping two equal classes does."""
        k, marks = self.n_moving, []
        for _, rows in self.drawn(scheme, draws).batches(1):
            overlap = products(rows, self.basis[:, self.n_fixed :])
            squares = overlap**2
            kept = squares[:k, :, :k].sum(axis=(0, 2)) + squares[k:, :, k:].sum(axis=(0, 2))
            is_reversed = self.is_one_sided & (overlap[-1, :, -1] < 0)
            marks.append((len(rows) - kept < _SAME_SPAN) & ~is_reversed)
        return np.concatenate(marks)

    def n_distinct(self, scheme: Scheme) -> float:
        if self.labels is None:
            return scheme.n_distinct(self.strata, can_swap=not self.is_one_sided)
        if self.n_moving:
            rows = number_rows(self.basis[:, self.n_fixed :].round(9) + 0.0)
            # The classes that are not compared would otherwise add draws that change no effect.
            return scheme.n_distinct(np.where(self.strata, 0, rows), can_swap=False)
        n_compared = len(np.unique(self.labels[self.strata == 0]))
        return scheme.n_distinct(self.labels, self.rank == n_compared - 1 and not self.is_one_sided)


class DrawnColumns:
    """Columns under each draw, of shape (columns, draws, samples). If few, they are made once."""

    def __init__(self, make: Callable[[slice], Array], shape: tuple[int, ...]):
        self.shape, self._make = shape, make
        self._kept = make(slice(None)) if np.prod(shape) <= _KEPT_VALUES else None

    def at(self, some: slice) -> Array:
        return self._make(some) if self._kept is None else self._kept[:, some]

    def batches(self, width: int, copies: int = 1) -> Iterator[tuple[int, Array]]:
        """Yield some draws' columns, after the number of the first.

        That many copies of their products with a block of this width stay in the cache.
        """
        n_columns, n_draws, n = self.shape
        n_rows = max(TILE_VALUES // max(width, n, _LEAST_WIDTH), _LEAST_ROWS)
        size = max(n_rows // (n_columns * max(copies, 1)), 1)
        for start in range(0, n_draws, size):
            yield start, self.at(slice(start, start + size))


def _orthonormal(rows: Array, fixed: Array) -> Array:
    """Take each draw's columns in turn, less the fixed ones and those before. A lost one is 0."""
    rows = rows - products(products(rows, fixed), fixed.T)
    for i, row in enumerate(rows):
        for earlier in rows[:i]:
            row -= np.einsum("bn,bn->b", row, earlier)[:, np.newaxis] * earlier
        lengths = np.linalg.norm(row, axis=1, keepdims=True)
        row /= np.where(lengths > _COLLINEAR, lengths, np.inf)
    return rows


# From y and the covariates to a design


def design_of(y: pd.Series, as_classes: bool, covariates: dict[str, Array]) -> LinearDesign:
    """Test all that y adds to the covariates."""
    labels = pd.factorize(y)[0]
    if as_classes:
        subject = f"{labels.max() + 1:,} classes"
        target = indicators(labels, "y", 'pass y_type="numbers" to f_linear')
    else:
        subject, target = "the slope on y", as_numbers(y)[:, np.newaxis]
    return linear_design(Design(subject, labels, np.zeros_like(labels), covariates), target)


def linear_design(design: Design, target: Array, allowed: Array | None = None) -> LinearDesign:
    """Test the columns of the target. The null allows the mean, the covariates and `allowed`."""
    n, own = len(target), [] if allowed is None else [allowed]
    nuisance = nuisance_basis(n, *own, *design.covariates.values())
    check_residual_df(n, nuisance.shape[1] + target.shape[1])
    tested = _added_by(target, nuisance)
    if tested.shape[1] < target.shape[1]:
        guilty = [
            name
            for name, term in design.covariates.items()
            if _added_by(target, nuisance_basis(n, *own, term)).shape[1] < target.shape[1]
        ]
        culprit = guilty[0] if guilty else f"the combination of {', '.join(design.covariates)}"
        raise ConfoundedError(
            f"y is confounded with {culprit}: their effects cannot be told apart. Leave that "
            "out of the covariates. If it marks subjects whose samples all share one y, give it "
            "as the selector's groups, or as the subjects of a Study.",
            culprit,
        )
    k = nuisance.shape[1]
    return LinearDesign(
        **vars(design), basis=np.hstack([nuisance, tested]), n_nuisance=k, n_fixed=k
    )


class ConfoundedError(ValueError):
    def __init__(self, message: str, culprit: str = ""):
        super().__init__(message)
        self.culprit = culprit


def check_residual_df(n: int, n_parameters: int) -> None:
    if n_parameters >= n:
        raise ValueError(
            f"The design has no residual degrees of freedom: the mean, y and the covariates take "
            f"{n_parameters} parameters, and there are {n} samples. Use fewer covariates or more "
            "samples. A covariate of numbers must not be text. If y holds numbers that were taken "
            'for classes, use f_linear with y_type="numbers".'
        )


def nuisance_basis(n: int, *terms: Array) -> Array:
    """Return an orthonormal basis of the mean and the covariates' columns."""
    mean = np.full((n, 1), n**-0.5)
    return np.hstack([mean, _added_by(np.hstack([mean, *terms]), mean)]) if terms else mean


def _added_by(columns: Array, basis: Array) -> Array:
    """Return an orthonormal basis of what the columns add to one that spans the mean."""
    centred = columns - columns[0]
    centred /= np.where(centred.any(axis=0), np.abs(centred).max(axis=0), 1)
    centred -= centred.mean(axis=0)
    lengths = np.linalg.norm(centred, axis=0)
    rest = centred / np.where(lengths > 0, lengths, 1)
    directions, lengths, _ = np.linalg.svd(rest - basis @ (basis.T @ rest), full_matrices=False)
    added = directions[:, lengths > _COLLINEAR]
    # A short direction comes out of the subtraction less than orthogonal.
    return np.linalg.qr(added - basis @ (basis.T @ added))[0] if added.size else added
