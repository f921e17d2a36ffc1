"""The linear model that y and the covariates stand for."""

import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from sklearn.utils.multiclass import type_of_target

from skmultitest._shared.params import check_choice
from skmultitest._shared.types import Array
from skmultitest._shared.warnings import warn
from skmultitest.scores._base import PermutedColumns

# A direction this much shorter than the columns that span it is rounding error.
_COLLINEAR = 1e-7
_SAME_SPAN = 1e-12
# Beyond this many cells, the columns of a factor take gigabytes.
_MOST_INDICATORS = 2**27


@dataclass(frozen=True)
class Design:
    """An orthonormal basis: first of the mean and the covariates, then of what y adds.

    The first `n_fixed` columns are those that the permutations leave as they are.
    """

    basis: Array
    n_nuisance: int
    n_fixed: int

    @property
    def rank(self) -> int:
        return self.basis.shape[1] - self.n_nuisance

    @property
    def residual_df(self) -> int:
        return self.basis.shape[0] - self.basis.shape[1]

    @property
    def n_moving(self) -> int:
        """The number of directions in which the covariates vary within groups."""
        return self.n_nuisance - self.n_fixed

    def within(self, groups: Array) -> "Design":
        """Return the same model, for permutations within these numbered groups."""
        nuisance, contrasts = np.hsplit(self.basis, [self.n_nuisance])
        firsts = np.unique(groups, return_index=True)[1]
        _, lengths, turn = np.linalg.svd(nuisance - nuisance[firsts[groups]], full_matrices=False)
        basis = np.hstack([nuisance @ turn[::-1].T, contrasts])
        return Design(basis, self.n_nuisance, int(np.count_nonzero(lengths <= _COLLINEAR)))

    def permuted(self, orders: Array) -> PermutedColumns:
        """Return the columns that move."""
        return PermutedColumns(self.basis[:, self.n_fixed :], orders)

    def is_restated_by(self, orders: Array) -> Array:
        """Mark the permutations that give the same model, as swapping two equal classes does."""
        k, lost = self.n_moving, []
        for _, rows in self.permuted(orders).batches(1):
            overlap = (rows @ self.basis[:, self.n_fixed :]) ** 2
            kept = overlap[:k, :, :k].sum(axis=(0, 2)) + overlap[k:, :, k:].sum(axis=(0, 2))
            lost.append(len(overlap) - kept)
        return np.concatenate(lost) < _SAME_SPAN


def make_design(target: Array, covariates: Any = None) -> Design:
    """Take y as `target_columns` gives it."""
    n = len(target)
    terms = list(covariate_terms(covariates, n))
    nuisance = nuisance_basis(n, *(term for _, term in terms))
    if nuisance.shape[1] + target.shape[1] >= n:
        raise ValueError(
            f"The design has no residual degrees of freedom: the mean, y and the covariates take "
            f"1 + {target.shape[1]} + {nuisance.shape[1] - 1} parameters, and there are {n} "
            "samples. Use fewer covariates or more samples. If y holds numbers that were taken "
            'for classes, use f_linear with y_type="numbers".'
        )
    contrasts = _added_by(target, nuisance)
    if contrasts.shape[1] < target.shape[1]:
        guilty = [
            name
            for name, term in terms
            if _added_by(target, nuisance_basis(n, term)).shape[1] < target.shape[1]
        ]
        culprit = guilty[0] if guilty else f"the combination of {', '.join(dict(terms))}"
        raise ValueError(
            f"y is confounded with {culprit}: their effects cannot be told apart. Leave that "
            "out of the covariates. If it marks subjects whose samples all share one y, reduce "
            "each subject to one row."
        )
    return Design(np.hstack([nuisance, contrasts]), nuisance.shape[1], nuisance.shape[1])


def nuisance_basis(n: int, *terms: Array) -> Array:
    """Return an orthonormal basis of the mean and the covariates' columns."""
    mean = np.full((n, 1), n**-0.5)
    return np.hstack([mean, _added_by(np.hstack([mean, *terms]), mean)])


def _added_by(columns: Array, basis: Array) -> Array:
    """Return an orthonormal basis of what the columns add to one that spans the mean."""
    centred = columns - columns[0]
    centred -= centred.mean(axis=0)
    lengths = np.linalg.norm(centred, axis=0)
    rest = centred / np.where(lengths > 0, lengths, 1)
    directions, lengths, _ = np.linalg.svd(rest - basis @ (basis.T @ rest), full_matrices=False)
    added = directions[:, lengths > _COLLINEAR]
    # A short direction comes out of the subtraction less than orthogonal.
    return np.linalg.qr(added - basis @ (basis.T @ added))[0] if added.size else added


def check_target(y: Any, n_samples: int) -> Array:
    labels = np.asarray(y.toarray() if hasattr(y, "toarray") else y)
    if labels.shape not in ((n_samples,), (n_samples, 1)):
        raise ValueError(
            f"y must have one value for each of the {n_samples} samples, which are the rows of "
            f"X; got shape {labels.shape}."
        )
    labels = pd.Series(labels.ravel()).infer_objects().to_numpy()
    if pd.isna(labels).any() or (labels.dtype.kind == "f" and np.isinf(labels).any()):
        raise ValueError("y has missing or infinite values. Leave those samples out.")
    if (labels == labels[0]).all():
        raise ValueError("y has only one class or value: there is nothing to test against.")
    return labels


def are_classes(y: Array, y_type: str = "auto") -> bool:
    if check_choice("y_type", y_type, ("auto", "classes", "numbers")) != "auto":
        return y_type == "classes"
    if y.dtype.kind != "f":
        return True
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return bool(type_of_target(y) != "continuous")


def number_classes(y: Array) -> Array:
    return pd.factorize(y)[0]


def target_columns(y: Array, as_classes: bool) -> Array:
    if as_classes:
        return _indicators(number_classes(y), "y", 'pass y_type="numbers" to f_linear')
    try:
        return y.astype(np.float64)[:, np.newaxis]
    except (TypeError, ValueError) as error:
        raise ValueError(f"y must be numbers for a regression: {error}.") from error


def check_classes(y: Array, name: str) -> Array:
    """Number the classes, for a test that compares nothing else."""
    classes = number_classes(y)
    if classes.max() + 1 == len(y):
        raise ValueError(
            f"Each sample is a class of its own, and {name} compares classes. For a continuous y "
            "use f_linear."
        )
    warn_of_many_classes(y, name, "for a continuous y use f_linear")
    return classes


def warn_of_many_classes(y: Array, name: str, fix: str) -> None:
    if len(pd.unique(y)) > max(len(y) / 2, 2):
        warn(f"Most values of y are distinct, and {name} takes each as a class: {fix}.")


def _indicators(codes: Array, name: str, fix: str) -> Array:
    if len(codes) * int(codes.max()) > _MOST_INDICATORS:
        raise ValueError(
            f"There are {codes.max() + 1:,} distinct values in {name}: too many to take each as a "
            f"class. If they are numbers, {fix}."
        )
    return (codes[:, np.newaxis] == np.arange(1, codes.max() + 1)).astype(np.float64)


def covariate_terms(covariates: Any, n_samples: int) -> Iterator[tuple[str, Array]]:
    """Yield each covariate's name, and its columns: its numbers, or indicators of its levels."""
    if covariates is None:
        return
    for place, (label, column) in enumerate(_as_frame(covariates, n_samples).items()):
        name = f"covariate {label!r}" if isinstance(label, str) else f"covariate {place}"
        column = column.infer_objects()
        is_number = pd.api.types.infer_dtype(column) in (
            ("integer", "floating", "mixed-integer-float", "decimal")
        )
        if column.isna().any() or (is_number and np.isinf(column.astype(np.float64)).any()):
            raise ValueError(
                f"There are missing or infinite values in {name}. Fill them in, or leave those "
                "samples out."
            )
        if column.dtype.kind in "mM":
            raise ValueError(
                f"There are dates or durations in {name}. Give them as text if they mark batches, "
                "or as numbers for a trend."
            )
        if is_number:
            _warn_of_numbered_labels(name, column)
            yield name, column.to_numpy(np.float64)[:, np.newaxis]
        else:
            yield name, _indicators(pd.factorize(column)[0], name, "give it a numeric type")


def _warn_of_numbered_labels(name: str, column: pd.Series) -> None:
    sizes = column.value_counts()
    if column.dtype.kind in "iu" and len(sizes) > 2 and sizes.min() > 1:
        warn(
            f"The {len(sizes):,} integers that recur in {name} are taken as a linear trend. If "
            "they label batches or subjects, give them as text or categories; if not, as floats."
        )


def _as_frame(covariates: Any, n_samples: int) -> pd.DataFrame:
    if sparse_form := getattr(covariates, "toarray", None):
        covariates = sparse_form()
    elif hasattr(covariates, "columns") and not isinstance(covariates, pd.DataFrame):
        covariates = {str(name): np.asarray(covariates[name]) for name in covariates.columns}
    elif not isinstance(covariates, pd.DataFrame | pd.Series | pd.Categorical | pd.Index | dict):
        # As objects, the numbers in a list of mixed rows do not turn into text.
        covariates = np.asarray(covariates, dtype=object if isinstance(covariates, list) else None)
    shaped = isinstance(covariates, dict) or covariates.ndim in (1, 2)
    frame = pd.DataFrame(covariates) if shaped else None
    if frame is None or len(frame) != n_samples:
        raise ValueError(
            f"covariates must have one row for each of the {n_samples} samples; got shape "
            f"{np.shape(covariates if frame is None else frame)}."
        )
    return frame
