"""The design of a test: what is compared, what is adjusted for, and the linear model of both.

The *nuisance* is all that the null hypothesis allows: the mean, the covariates, and any effects of
y that are not tested. A linear design is an orthonormal basis whose first columns span the
nuisance, and whose last span what is tested. A feature's sums of squares are then sums of its
squared coordinates in that basis. There are n samples throughout.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np
import pandas as pd

from skmultitest._data.matrix import products
from skmultitest._data.samples import as_numbers, indicators
from skmultitest._resampling.schemes import Scheme, number_rows
from skmultitest._shared.types import Array
from skmultitest._shared.warnings import spelled

# A direction this much shorter than the columns that span it is rounding error.
_COLLINEAR = 1e-7
# Two bases span the same space if no more than this much squared length lies outside it.
_SAME_SPAN = 1e-12
# Rows of a basis that agree to this many decimals belong to samples with the same design.
_DECIMALS = 9
# The statistics of some draws and features, this many in all, stay in the processor's cache.
TILE_VALUES = 2**17
# A matrix product with fewer rows is slow.
_LEAST_ROWS = 32
# A narrower block counts as this wide, so that its batches of draws do not grow without limit.
_LEAST_WIDTH = 256
# Drawn columns with up to this many values are kept. More are made again for each block of X.
_KEPT_VALUES = 2**21


@dataclass(frozen=True)
class Design:
    """What any test compares, which is all that is needed to choose how to resample."""

    # What is tested, for a summary: "2 classes".
    subject: str
    # The values of y, numbered from 0, of shape (n,). A test of one sample has none.
    labels: Array | None
    # 0 for the samples that are compared, and a number of its own for each other class.
    strata: Array
    # The columns of each covariate, of shape (n, columns), by its name.
    covariates: dict[str, Array]
    # Each sample's place in the order in which draws are made. None is the order of the rows.
    ranks: Array | None = field(default=None, kw_only=True)

    @property
    def has_mean(self) -> bool:
        """Whether the mean is adjusted for, as it is unless it is what is tested."""
        return self.labels is not None

    def described(self) -> str:
        text = f"{self.subject} in {len(self.strata):,} samples"
        if self.covariates:
            text += f", adjusted for {', '.join(self.covariates)}"
        return text

    def nuisance(self) -> Array:
        """Return an orthonormal basis of what the null hypothesis allows, with the mean."""
        return nuisance_basis(len(self.strata), *self.covariates.values())

    def n_distinct(self, scheme: Scheme) -> float:
        """Count the scheme's draws that can give different results."""
        assert self.labels is not None
        return scheme.n_distinct(self.labels, can_swap=False)


@dataclass(frozen=True)
class LinearDesign(Design):
    """A design with its orthonormal basis, whose columns are in this order:

    - `n_fixed` columns of the nuisance that no draw changes, such as the mean;
    - `n_moving` columns of the nuisance that the draws change, such as an age;
    - `rank` columns that are tested.

    Until `under` is told the scheme, the whole nuisance counts as fixed.
    """

    # Of shape (n, n_nuisance + rank).
    basis: Array
    n_nuisance: int
    n_fixed: int
    # For a contrast, the effect is this times the coefficient of the last column.
    scale: float | None = None
    # Whether only a positive coefficient speaks against the null.
    is_one_sided: bool = False
    # In a weighted design, the root of each sample's weight, of shape (n, 1). The rows of the basis
    # are multiplied by it, and so must be those of X.
    roots: Array | None = None

    @property
    def ignores_shifts(self) -> bool:
        """Whether a constant may be taken from a feature, as the nuisance holds the constants."""
        return self.has_mean and self.roots is None

    @property
    def rank(self) -> int:
        """The degrees of freedom of what is tested."""
        return self.basis.shape[1] - self.n_nuisance

    @property
    def residual_df(self) -> int:
        return self.basis.shape[0] - self.basis.shape[1]

    @property
    def n_moving(self) -> int:
        return self.n_nuisance - self.n_fixed

    def nuisance(self) -> Array:
        if self.has_mean:
            return self.basis[:, : self.n_nuisance]
        # In a test of one sample, the mean is the column that is tested.
        return self.basis[:, : self.n_nuisance + 1]

    def weighted(self, weights: Array) -> Self:
        """Return the same model for least squares with these weights, of shape (n,)."""
        roots = np.sqrt(weights)[:, np.newaxis]
        # Q keeps the columns in their order, so the first still span the nuisance.
        basis, triangle = np.linalg.qr(self.basis * roots)
        scale = None if self.scale is None else self.scale / float(triangle[-1, -1])
        return replace(self, basis=basis, scale=scale, roots=roots)

    def is_exact_under(self, scheme: Scheme) -> bool:
        """Whether the scheme's draws leave the whole nuisance as it is."""
        nuisance = self.basis[:, : self.n_nuisance]
        if self.roots is not None:
            nuisance = nuisance / self.roots
        changes = scheme.disturbed(nuisance)
        return bool(np.linalg.norm(changes, axis=0).max(initial=0) <= _COLLINEAR)

    def under(self, scheme: Scheme) -> Self:
        """Return the same model, with the columns that the scheme leaves alone first."""
        if not scheme.keeps_lengths or self.roots is not None or not self.n_nuisance:
            return self
        nuisance, tested = np.hsplit(self.basis, [self.n_nuisance])
        # The singular vectors order the nuisance's directions from the most changed to the least.
        _, changes, directions = np.linalg.svd(scheme.disturbed(nuisance), full_matrices=False)
        fixed_first = nuisance @ directions[::-1].T
        n_fixed = int(np.count_nonzero(changes <= _COLLINEAR))
        return replace(self, basis=np.hstack([fixed_first, tested]), n_fixed=n_fixed)

    def drawn(self, scheme: Scheme, draws: Array) -> "DrawnColumns":
        """Return the moving and the tested columns under draws of shape (n_draws, n)."""
        fixed, moving = np.hsplit(self.basis, [self.n_fixed])

        def make(some: slice) -> Array:
            if self.roots is not None:
                # The labels move, and the weights stay with the samples.
                labels = scheme.apply((moving / self.roots).T, draws[some])
                return orthonormal_beside(fixed, labels * self.roots.T)
            rows = scheme.apply(moving.T, draws[some])
            return rows if scheme.keeps_lengths else orthonormal_beside(fixed, rows)

        return DrawnColumns(make, (moving.shape[1], *draws.shape))

    def is_restated_by(self, scheme: Scheme, draws: Array) -> Array:
        """Mark the draws that give the observed model, as swapping two equal classes does.

        Such a draw keeps the moving nuisance within its own span, and the tested columns in theirs.
        """
        k = self.n_moving
        marks = []
        for _, rows in self.drawn(scheme, draws).batches(1):
            # Of shape (drawn columns, draws, observed columns).
            overlap = products(rows, self.basis[:, self.n_fixed :])
            squares = overlap**2
            kept_of_nuisance = squares[:k, :, :k].sum(axis=(0, 2))
            kept_of_tested = squares[k:, :, k:].sum(axis=(0, 2))
            # Each drawn column has length 1, so this is the squared length that left its span.
            lost = len(rows) - (kept_of_nuisance + kept_of_tested)
            is_same = lost < _SAME_SPAN
            if self.is_one_sided:
                is_same &= overlap[-1, :, -1] >= 0
            marks.append(is_same)
        return np.concatenate(marks)

    def n_distinct(self, scheme: Scheme) -> float:
        if self.labels is None:
            return scheme.n_distinct(self.strata, can_swap=not self.is_one_sided)
        if self.n_moving:
            # Samples differ if their rows of the drawn columns do. Adding 0 turns -0.0 into 0.0.
            rows = number_rows(self.basis[:, self.n_fixed :].round(_DECIMALS) + 0.0)
            # The classes that are not compared would otherwise add draws that change no effect.
            return scheme.n_distinct(np.where(self.strata, 0, rows), can_swap=False)
        n_compared = len(np.unique(self.labels[self.strata == 0]))
        tests_every_difference = self.rank == n_compared - 1
        return scheme.n_distinct(self.labels, tests_every_difference and not self.is_one_sided)


class DrawnColumns:
    """Some columns of a design under each draw, of shape (columns, draws, n).

    `make` gives that array for a slice of the draws. If the whole is small, it is made only once.
    """

    def __init__(self, make: Callable[[slice], Array], shape: tuple[int, ...]):
        self.shape = shape
        self._make = make
        self._kept = make(slice(None)) if np.prod(shape) <= _KEPT_VALUES else None

    def at(self, some: slice) -> Array:
        return self._make(some) if self._kept is None else self._kept[:, some]

    def batches(self, width: int, copies: int = 1) -> Iterator[tuple[int, Array]]:
        """Yield the number of a batch's first draw, and the columns under the batch's draws.

        A batch is so small that `copies` of its products with a block of X of this width stay in
        the cache.
        """
        n_columns, n_draws, n = self.shape
        n_rows = max(TILE_VALUES // max(width, n, _LEAST_WIDTH), _LEAST_ROWS)
        rows_per_draw = n_columns * max(copies, 1)
        size = max(n_rows // rows_per_draw, 1)
        for start in range(0, n_draws, size):
            yield start, self.at(slice(start, start + size))


def orthonormal_beside(fixed: Array, rows: Array) -> Array:
    """Make each draw's columns orthonormal, and orthogonal to the fixed ones (Gram and Schmidt).

    `rows` has the shape (columns, draws, n), and `fixed` (n, n_fixed). A column that adds no new
    direction becomes 0.
    """
    rows = rows - products(products(rows, fixed), fixed.T)
    for i, row in enumerate(rows):
        for earlier in rows[:i]:
            overlap = np.einsum("bn,bn->b", row, earlier)
            row -= overlap[:, np.newaxis] * earlier
        lengths = np.linalg.norm(row, axis=1, keepdims=True)
        row /= np.where(lengths > _COLLINEAR, lengths, np.inf)
    return rows


# From y and the covariates to a design


def design_of(y: pd.Series, as_classes: bool, covariates: dict[str, Array]) -> LinearDesign:
    """Return the design that tests all that y adds to the covariates."""
    labels = pd.factorize(y)[0]
    if as_classes:
        subject = f"{labels.max() + 1:,} classes"
        target = indicators(labels, "y", 'pass y_type="numbers" to f_linear')
    else:
        subject = "the slope on y"
        target = as_numbers(y)[:, np.newaxis]
    design = Design(subject, labels, strata=np.zeros_like(labels), covariates=covariates)
    return linear_design(design, target)


def linear_design(design: Design, target: Array, allowed: Array | None = None) -> LinearDesign:
    """Give a design the basis that tests the columns of `target`, of shape (n, rank).

    The null hypothesis allows the mean, the covariates, and any columns in `allowed`.
    """
    n, rank = target.shape
    effects_of_y = [] if allowed is None else [allowed]
    nuisance = nuisance_basis(n, *effects_of_y, *design.covariates.values())
    n_nuisance = nuisance.shape[1]
    check_residual_df(n, n_nuisance + rank)
    tested = _added_by(target, nuisance)
    if tested.shape[1] < rank:
        culprit = _confounder(target, effects_of_y, design.covariates)
        raise ConfoundedError(
            f"y is confounded with {culprit}: their effects cannot be told apart. Leave that "
            "out of the covariates. If it marks subjects whose samples all share one y, give it "
            "as the selector's groups, or as the subjects of a Study.",
            culprit,
        )
    basis = np.hstack([nuisance, tested])
    return LinearDesign(**vars(design), basis=basis, n_nuisance=n_nuisance, n_fixed=n_nuisance)


def _confounder(target: Array, effects_of_y: list[Array], covariates: dict[str, Array]) -> str:
    """Name the first covariate that alone takes a direction from the target, or else them all."""
    n, rank = target.shape
    for name, term in covariates.items():
        if _added_by(target, nuisance_basis(n, *effects_of_y, term)).shape[1] < rank:
            return name
    return f"the combination of {', '.join(covariates)}"


class ConfoundedError(ValueError):
    """What is tested cannot be told from the covariates, which `culprit` names."""

    def __init__(self, message: str, culprit: str = ""):
        super().__init__(message)
        self.culprit = culprit


def check_residual_df(n: int, n_parameters: int) -> None:
    if n_parameters >= n:
        on_kinds = spelled(
            "A covariate of numbers must not be text. If y holds numbers that were taken for "
            'classes, use f_linear with y_type="numbers".',
            "If a column holds amounts that were taken for classes, name it with --number.",
        )
        raise ValueError(
            f"The design has no residual degrees of freedom: the mean, y and the covariates take "
            f"{n_parameters} parameters, and there are {n} samples. Use fewer covariates or more "
            f"samples. {on_kinds}"
        )


def nuisance_basis(n: int, *terms: Array) -> Array:
    """Return an orthonormal basis of the mean, which comes first, and of the terms' columns."""
    mean = np.full((n, 1), n**-0.5)
    if not terms:
        return mean
    return np.hstack([mean, _added_by(np.hstack([mean, *terms]), mean)])


def _added_by(columns: Array, basis: Array) -> Array:
    """Return an orthonormal basis of what the columns add to a basis that spans the mean.

    All three have n rows. The result has fewer columns than `columns` if those are collinear.
    """
    # Each column is centred and given length 1, so that neither its offset nor its unit matters.
    # It is first brought near 0 and near 1 in size, or its mean and its length would lose digits.
    centred = columns - columns[0]
    centred /= np.where(centred.any(axis=0), np.abs(centred).max(axis=0), 1)
    centred -= centred.mean(axis=0)
    lengths = np.linalg.norm(centred, axis=0)
    unit = centred / np.where(lengths > 0, lengths, 1)

    directions, sizes, _ = np.linalg.svd(project_out(basis, unit), full_matrices=False)
    added = directions[:, sizes > _COLLINEAR]
    if not added.size:
        return added
    # Rounding leaves a short direction not quite orthogonal to the basis, so it is projected again.
    return np.linalg.qr(project_out(basis, added))[0]


def project_out(basis: Array, columns: Array) -> Array:
    """Return the residuals of the columns about an orthonormal basis. Both have n rows."""
    return columns - basis @ (basis.T @ columns)
