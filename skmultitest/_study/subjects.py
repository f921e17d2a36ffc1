"""Subjects with several samples, where taking the subject as a covariate would not do."""

from dataclasses import replace

import numpy as np
import pandas as pd

from skmultitest._data.kinds import holds_numbers
from skmultitest._data.matrix import column_blocks, dense_blocks, takes_two_values
from skmultitest._shared.types import Array
from skmultitest._shared.warnings import Note, warn
from skmultitest._study.comparison import Comparison
from skmultitest._study.contrasts import StudyQuestion
from skmultitest._study.samples import Samples
from skmultitest._study.values import TestedValues
from skmultitest._study.variances import (
    MOST_UNDERSTATED,
    NEGLIGIBLE_SHARE,
    residuals_about,
    with_weights,
)
from skmultitest.scores._design import ConfoundedError, nuisance_basis, project_out
from skmultitest.scores._own_samples import own_samples

# The correlation between the features cannot be measured from fewer slopes.
_FEWEST_SLOPES = 3


def between_subjects(comparison: Comparison) -> Comparison:
    """Compare classes that no subject shares, such as two arms at one visit.

    The subjects' own levels would take up that difference. So only the samples of those classes
    are used, which are one of each subject.
    """
    samples = comparison.samples
    if samples.y is None or samples.subjects is None or not samples.is_paired:
        return comparison
    rows = np.flatnonzero(comparison.question.compared(samples.y))
    if samples.subjects.iloc[rows].duplicated().any() or _can_be_estimated(comparison):
        return comparison

    places = np.full(len(samples.names), -1)
    places[rows] = np.arange(len(rows))
    corrections = comparison.corrections.copy()
    corrections["subjects"] = "as samples"
    return replace(
        comparison,
        samples=_of_rows(samples, rows),
        values=comparison.values.of_samples(rows),
        places=places,
        corrections=corrections,
    )


def _of_rows(samples: Samples, rows: Array) -> Samples:
    """Return the samples at these positions. They have subjects."""
    assert samples.subjects is not None
    return replace(
        samples,
        X=samples.X[rows],
        names=samples.names[rows],
        targets=samples.targets.iloc[rows].reset_index(drop=True),
        covariates=samples.covariates.iloc[rows].reset_index(drop=True),
        subjects=samples.subjects.iloc[rows].reset_index(drop=True),
        n_rows=samples.n_rows[rows],
        ranks=samples.ranks[rows],
        unused=samples.unused.iloc[rows].reset_index(drop=True),
    )


def _can_be_estimated(comparison: Comparison) -> bool:
    """Subjects that have other classes can link two that no subject shares."""
    try:
        return comparison.design.residual_df > 0
    except ConfoundedError:
        return False


def by_own_slopes(comparison: Comparison) -> Comparison:
    """Test the mean of the subjects' slopes, if each subject has a slope of its own.

    One slope for all would take their differences for a trend, and so would permutations within
    the subjects. The subjects' slopes become the samples, and their signs are flipped.
    """
    samples, y = comparison.samples, comparison.samples.y
    if y is None or not holds_numbers(y) or samples.subjects is None or not samples.is_paired:
        return comparison
    # Only a subject with several samples has a slope. The others get the place -1.
    is_repeated = samples.subjects.duplicated(keep=False)
    places, subjects = pd.factorize(samples.subjects.where(is_repeated))
    is_member = places[:, np.newaxis] == np.arange(len(subjects))
    centred_y = (y - y.groupby(places).transform("mean")).to_numpy()
    own_times = is_member * centred_y[:, np.newaxis]
    full = nuisance_basis(len(y), *comparison.design.covariates.values(), own_times)
    if _excess_of_slopes(comparison, full) <= MOST_UNDERSTATED:
        return comparison
    if len(subjects) < _FEWEST_SLOPES:
        text = (
            "The subjects have slopes of their own, and two are too few to test their mean. So the "
            "count and the list are about these two subjects alone, and say nothing of others."
        )
        warn(Note("two_slopes", text))
        return comparison

    slopes = _slopes(comparison, full, own_times, is_member)
    first_rows = is_member.argmax(axis=0)
    of_subjects = _of_rows(samples, first_rows)
    no_columns = pd.DataFrame(index=pd.RangeIndex(len(subjects)))
    corrections = comparison.corrections.copy()
    corrections["subjects"] = "own slopes"
    # The weights were those of the rows. The slopes get their own below.
    corrections.update({"variance_ratio": None, "variances_matter": False, "weighted": False})
    of_slopes = replace(
        comparison,
        question=StudyQuestion(comparison.question.name, None),
        samples=replace(
            of_subjects,
            targets=no_columns,
            covariates=no_columns,
            ranks=np.array([samples.ranks[members].min() for members in is_member.T]),
        ),
        values=TestedValues("values", slopes, np.arange(slopes.shape[1]), np.zeros(len(subjects))),
        places=places,
        corrections=corrections,
        weights=None,
    )
    return with_weights(of_slopes)


def _excess_of_slopes(comparison: Comparison, full: Array) -> float:
    """Return how much more the subjects' slopes differ than their errors explain: 1 if not at all.

    That is the factor by which one slope for all understates its variance. `full` is a basis of
    the model with a slope for each subject.
    """
    common = comparison.design.basis
    df_of_slopes, df_left = full.shape[1] - common.shape[1], full.shape[0] - full.shape[1]
    values = comparison.values.probe.values
    about_common = (residuals_about(common, values) ** 2).sum(axis=0)
    varies = about_common > NEGLIGIBLE_SHARE * np.nansum(values**2, axis=0)
    if df_of_slopes < 1 or df_left < 1 or not varies.any():
        return 1.0
    about_own = (residuals_about(full, values) ** 2).sum(axis=0)
    share_left = float(np.mean(about_own[varies] / about_common[varies]))
    return ((1 - share_left) / df_of_slopes) / max(share_left / df_left, NEGLIGIBLE_SHARE)


def _slopes(comparison: Comparison, full: Array, own_times: Array, is_member: Array) -> Array:
    """Return each subject's slope in each feature, NaN where it has fewer than two values.

    `own_times` and `is_member` have a column for each subject: its centred y, and its samples.
    """
    terms = nuisance_basis(len(full), *comparison.design.covariates.values())
    # The slopes are the coefficients of the subjects' times, once the other terms are taken out.
    to_slopes = np.linalg.pinv(project_out(terms, own_times))
    X = comparison.values.X
    slopes = np.empty((own_times.shape[1], X.shape[1]))
    for block, stored in column_blocks(X):
        for columns, values in dense_blocks(block, stored, np.ones(len(block), dtype=bool)):
            is_present = ~np.isnan(values)
            # A fitted value in each gap leaves the fit to the other samples as it is.
            filled = values if is_present.all() else _filled(full, values)
            has_slope = is_member.T.astype(float) @ is_present >= 2
            varies = takes_two_values(values)
            slopes[:, columns] = np.where(has_slope, to_slopes @ filled * varies, np.nan)
    return slopes


def _filled(basis: Array, values: Array) -> Array:
    is_present = ~np.isnan(values)
    known = np.where(is_present, values, 0)
    fitted = basis @ own_samples(is_present, basis).coefficients(known)
    return np.where(is_present, values, fitted)
