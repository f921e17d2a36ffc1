"""A sign that the rows are not independent samples: neighbours are alike, as in a time series."""

import numpy as np
import pandas as pd
from scipy import special

from skmultitest._data.matrix import Features, some_columns, take_columns
from skmultitest._shared.types import Array
from skmultitest._shared.warnings import Note
from skmultitest.scores._design import LinearDesign

# Warn if the tests understate their variance by more than this factor.
_MOST_INFLATION = 1.5
# The chance that one feature of independent rows shows so much autocorrelation.
_CHANCE = 0.01
_FEATURES_SEEN = 64
# What is this much shorter than the column that it came from is rounding error.
_ROUNDING = 1e-7

ROWS_IN_ORDER = Note(
    "rows_in_order",
    "Neighbouring rows are alike, as in a time series or a table sorted by batch, and y follows "
    "their order. That makes the p-values too small, and no permutation or audit of the rows mends "
    "it. Use rows that lie far apart, or average them in blocks, or pass the batch as covariates.",
    brief="Neighbouring rows are alike, as in a time series, and y follows their order. So the "
    "p-values are too small, even with permutations. Thin the rows, or average blocks of them.",
)


def doubts_of_order(X: Features, design: LinearDesign, groups: Array | None = None) -> list[Note]:
    """Point out rows that depend on their neighbours enough to make the tests too liberal.

    Let a be the median feature's autocorrelation at lag 1, in its residuals, and b that of the
    tested part of y. For errors that follow an AR(1) process, a test then understates its variance
    by a factor of about (1 + ab) / (1 - ab).

    `groups` numbers each sample's group from 0. What the rows of a group share is left out, as the
    permutations allow for that.
    """
    nuisance, tested = np.hsplit(_within(design.basis, groups), [design.n_nuisance])
    nuisance = _orthonormal(nuisance)
    tested = _orthonormal(tested - nuisance @ (nuisance.T @ tested))
    basis = np.hstack([nuisance, tested])
    n_groups = 0 if groups is None else groups.max() + 1
    residual_df = len(basis) - basis.shape[1] - n_groups
    if tested.size == 0 or residual_df < 1:
        return []
    b = _lagged_products(tested).mean()
    least_product = (_MOST_INFLATION - 1) / (_MOST_INFLATION + 1)
    if abs(b) <= least_product:  # no a would be enough, so X need not be read
        return []
    autocorrelations = _residual_autocorrelations(X, basis, groups)
    if not autocorrelations.size:
        return []

    # Residuals of independent rows are correlated too, by the fit: those of a pair are opposite.
    fitted_away = _lagged_products(basis).sum()
    if groups is not None:
        has_next_in_group = groups[:-1] == groups[1:]
        fitted_away += np.sum(has_next_in_group / np.bincount(groups)[groups[:-1]])
    a = np.median(autocorrelations) + fitted_away / residual_df
    # The features may all move together, so their median is no surer than one of them.
    is_beyond_chance = abs(a) * np.sqrt(residual_df) > -special.ndtri(_CHANCE)
    return [ROWS_IN_ORDER] if is_beyond_chance and a * b > least_product else []


def _residual_autocorrelations(X: Features, basis: Array, groups: Array | None) -> Array:
    """Return the autocorrelation at lag 1 of some features' residuals about an orthonormal basis.

    A feature that the basis explains entirely, such as a constant, is left out.
    """
    seen = take_columns(X, some_columns(X.shape[1], _FEATURES_SEEN))
    dense = seen if isinstance(seen, np.ndarray) else seen.toarray()
    values = _within(dense.astype(np.float64), groups)
    is_present = ~np.isnan(values)
    values = np.where(is_present, values, 0)
    coefficients = basis.T @ values
    for column in np.flatnonzero(~is_present.all(axis=0) & is_present.any(axis=0)):
        rows = is_present[:, column]
        coefficients[:, column] = np.linalg.lstsq(basis[rows], values[rows, column], rcond=None)[0]
    # In units of each feature's largest value, no square overflows.
    largest = np.abs(values).max(axis=0)
    residuals = is_present * (values - basis @ coefficients) / np.where(largest > 0, largest, 1)
    residuals = residuals[:, np.abs(residuals).max(axis=0) > _ROUNDING]
    return _lagged_products(residuals) / np.sum(residuals**2, axis=0)


def _lagged_products(columns: Array) -> Array:
    """Return Σ x[i] x[i + 1] for each column. For one of length 1, that is its autocorrelation."""
    return np.sum(columns[:-1] * columns[1:], axis=0)


def _within(columns: Array, groups: Array | None) -> Array:
    """Return the columns less their means in each group. Missing cells stay missing."""
    if groups is None:
        return columns
    return columns - pd.DataFrame(columns).groupby(groups).transform("mean").to_numpy()


def _orthonormal(columns: Array) -> Array:
    """Return an orthonormal basis of columns that had the length 1 before a part was taken out."""
    if columns.size == 0:
        return columns
    directions, lengths, _ = np.linalg.svd(columns, full_matrices=False)
    return directions[:, lengths > _ROUNDING]
