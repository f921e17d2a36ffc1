"""The checks of a study that change no number. Each is a function from the evidence to notes.

To add one, write it and put it in `_CHECKS`. If a reader must see its note before any figure, put
the note's kind in the report's `ALARMS` too.
"""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from skmultitest._data.kinds import holds_numbers
from skmultitest._data.matrix import as_dense
from skmultitest._data.samples import indicators
from skmultitest._shared.labels import some
from skmultitest._shared.types import Array
from skmultitest._shared.warnings import Note, option, spelled
from skmultitest._study.comparison import terms_of
from skmultitest._study.contrasts import StudyQuestion
from skmultitest._study.corrections import LEAST_VALUES, values_by_class
from skmultitest._study.samples import Samples
from skmultitest._study.unused import unused_columns
from skmultitest._study.values import TestedValues
from skmultitest._study.variances import residuals_about, sample_variances
from skmultitest._study.wording import few
from skmultitest.scores._design import nuisance_basis

# A sample is named if it has this many times the median variance, or this much less than the
# median depth.
_NOISY = 6
_SHALLOW = 20
# Two samples that agree in this many informative features, to so many decimals, are copies.
_FEWEST_FOR_COPIES = 20
_DECIMALS = 9
# Depth matters if one side is this many times deeper, and if this share of the features has a mean
# count below `_LOW_COUNT` on the other side.
_DEEPER = 1.8
_MANY_LOW = 0.1
_LOW_COUNT = 10
# Rows with a lower mean count than this are cells. Pools of that many hardly depend on their size.
_MOST_IN_A_CELL = 10
_MANY_CELLS = 100
# Pairing is pointed out if no more than this share of the subjects has samples on both sides.
_FEW_PAIRED = 2 / 3
_CONTROL = re.compile(
    r"(?<![^\W\d_])(controls?|ctr?l|untreated|unstim(ulated)?|uninfected|wt|wild([ _-]?type)?"
    r"|normal|healthy|vehicle|mock|baseline|placebo|dmso|sham|none)(?![^\W\d_])",
    re.IGNORECASE,
)


@dataclass(frozen=True)
class Evidence:
    """What the checks look at. There are n samples, and k features in the values' probe."""

    samples: Samples
    values: TestedValues
    questions: list[StudyQuestion]
    # Whether the user has named the class that is subtracted.
    has_reference: bool

    @cached_property
    def basis_without_y(self) -> Array:
        """An orthonormal basis of the mean, the covariates and any subjects: (n, parameters)."""
        return nuisance_basis(len(self.samples.names), *terms_of(self.samples).values())

    @cached_property
    def basis(self) -> Array:
        """An orthonormal basis of the whole design, with y."""
        y = self.samples.y
        if y is None:
            return self.basis_without_y
        if holds_numbers(y):
            columns = y.to_numpy()[:, np.newaxis]
        else:
            columns = indicators(y.cat.codes.to_numpy(np.intp), "y", "give them as floats")
        return nuisance_basis(len(y), self.basis_without_y, columns)

    @cached_property
    def residuals(self) -> Array:
        """What the whole design leaves of the probe, with 0 in a gap: shape (n, k)."""
        return residuals_about(self.basis, self.values.probe.values)

    @cached_property
    def variances(self) -> Array:
        """Each sample's variance without y in the model, or NaN if too few features can tell."""
        variances = sample_variances(self.values.probe, self.basis_without_y)
        return np.full(len(self.samples.names), np.nan) if variances is None else variances

    @cached_property
    def flags(self) -> Array:
        """For each sample "noisy", "shallow", or "" if nothing is odd about it."""
        is_noisy = self.variances > _NOISY * np.median(self.variances)
        if is_noisy.any():
            # The samples of a small class that really differs are not at fault.
            with_y = sample_variances(self.values.probe, self.basis)
            if with_y is not None:
                is_noisy &= with_y > _NOISY * np.median(with_y)
        flags = np.where(is_noisy, "noisy", "")
        depths = self.values.depths
        if depths is None:
            return flags
        return np.where(depths < np.median(depths) / _SHALLOW, "shallow", flags)


def notes_of_checks(evidence: Evidence) -> list[Note]:
    return [note for check in _CHECKS for note in check(evidence)]


def _copies(evidence: Evidence) -> Iterator[Note]:
    """Refuse samples that are copies of one another, as they would pass for precise replicates."""
    probe, names = evidence.values.probe, evidence.samples.names
    # Where half the samples are copies of one, no feature counts as informative.
    are_varied = all(len(np.unique(row)) >= _FEWEST_FOR_COPIES for row in probe.values)
    if are_varied or np.count_nonzero(probe.is_informative) >= _FEWEST_FOR_COPIES:
        rounded = np.nan_to_num(probe.values.round(_DECIMALS) + 0.0)
        contents = pd.Series([row.tobytes() for row in rounded])
        is_copy = contents.duplicated(keep=False) & rounded.any(axis=1)
        if is_copy.any():
            first = contents == contents[is_copy].iloc[0]
            raise ValueError(
                f"Samples {some(names[first.to_numpy()])} are copies of one another, and in all "
                f"{is_copy.sum():,} samples have a copy. Copies are no replicates: they make every "
                "difference look certain. Keep one of each, or check how the matrix was made."
            )
    yield from ()


def _unused_columns(evidence: Evidence) -> Iterator[Note]:
    if not evidence.samples.unused.empty:
        yield from unused_columns(evidence.samples, evidence.residuals, evidence.basis)


def _odd_samples(evidence: Evidence) -> Iterator[Note]:
    samples, depths, variances = evidence.samples, evidence.values.depths, evidence.variances
    odd = np.flatnonzero(evidence.flags != "")
    if not len(odd):
        return
    worst_first = odd[np.argsort(-np.nan_to_num(variances[odd]), kind="stable")]
    described = []
    for i in worst_first:
        signs = []
        if depths is not None and evidence.flags[i] == "shallow":
            signs.append(f"{depths[i]:,.0f} counts, against a median of {np.median(depths):,.0f}")
        if variances[i] > _NOISY * np.median(variances):
            signs.append(f"{variances[i] / np.median(variances):,.0f} times the median variance")
        described.append(f"{str(samples.names[i])!r} ({'; '.join(signs)})")
    stands_out = "One sample stands out" if len(odd) == 1 else f"{len(odd):,} samples stand out"
    yield Note(
        "odd_samples",
        f"{stands_out}: {few(described)}. Check what went wrong there. "
        f"{_how_to_leave_out(samples, worst_first[0])}",
    )


def _how_to_leave_out(samples: Samples, position: int) -> str:
    if samples.subjects is not None and samples.n_rows.max() > 1:
        unit, column, name = "subject", samples.subjects.name, samples.subjects.iloc[position]
    else:
        unit, column, name = "sample", samples.names.name or "sample", samples.names[position]
    condition = f"{column}!={name}"
    how = spelled("drop its rows from X and y", f"give {option('where', condition)}")
    return f"To leave that {unit} out, {how}."


def _unequal_depth(evidence: Evidence) -> Iterator[Note]:
    """The log of a low count, or of a few cells' sum, has a bias that no scaling undoes."""
    samples, values = evidence.samples, evidence.values
    if values.depths is None:
        return
    totals = np.ravel(values.source.sum(axis=0))
    shares = totals[values.kept] / values.depths.sum()
    pools_cells = totals.mean() < _MOST_IN_A_CELL * samples.n_rows.sum()
    of_cells, of_counts = {}, {}
    for question in evidence.questions:
        for _, column in question.directions(samples.y, len(samples.names)):
            fewer, more = _medians_of_sides(samples.n_rows, column)
            low, high = _medians_of_sides(values.depths, column)
            if pools_cells and more >= _DEEPER * fewer and fewer < _MANY_CELLS:
                of_cells[question.name] = more / fewer
            elif high >= _DEEPER * low and np.mean(shares * low < _LOW_COUNT) >= _MANY_LOW:
                of_counts[question.name] = high / low
    if of_cells:
        yield Note(
            "unequal_depth",
            f"In {few(list(of_cells))}, the samples of one side pool up to "
            f"{max(of_cells.values()):.1f} times as many cells as those of the other. Small pools "
            "then differ by their size alone, so the count and the list may be too high. Take "
            "about equally many cells from each subject and class.",
        )
    if of_counts:
        ratio = max(of_counts.values())
        # The filter is scaled to the median library, and must leave few low counts in the shallow.
        min_count = _LOW_COUNT * int(np.ceil(ratio))
        yield Note(
            "unequal_depth",
            f"In {few(list(of_counts))}, one side has up to {ratio:.1f} times the counts of the "
            "other, and many of the tested counts are low. Low counts then differ by depth alone, "
            "so the count and the list may be too high. Test only the well expressed features, "
            f"with {option('min_count', min_count)}.",
        )


def _medians_of_sides(amounts: Array, column: Array) -> list[float]:
    """Return the samples' median amount on each side of a contrast's column, the lower first."""
    return sorted(float(np.median(amounts[side])) for side in (column > 0, column < 0))


def _few_pairs(evidence: Evidence) -> Iterator[Note]:
    """With the subjects as a covariate, one with a single sample adds nothing to the contrast."""
    y, subjects = evidence.samples.y, evidence.samples.subjects
    if y is None or subjects is None:
        return
    shares = {}
    for question in evidence.questions:
        n_samples = pd.Series(pd.factorize(subjects[question.compared(y)])[0]).value_counts()
        n_paired = int((n_samples > 1).sum())
        if 0 < n_paired <= _FEW_PAIRED * len(n_samples):
            shares[question.name] = f"{n_paired:,} of {len(n_samples):,} in {question.name}"
    if shares:
        yield Note(
            "few_pairs",
            f"Few subjects of {subjects.name!r} have samples on both sides: "
            f"{few(list(shares.values()))}. The others add nothing to the comparison. To use them, "
            "keep one sample of each subject.",
        )


def _control_is_not_subtracted(evidence: Evidence) -> Iterator[Note]:
    if evidence.has_reference:
        return
    for question in evidence.questions:
        if not isinstance(question.contrast, tuple):
            continue
        first, second = map(str, question.contrast)
        if len(_CONTROL.findall(first)) > len(_CONTROL.findall(second)):
            yield Note(
                "direction",
                f"The effect is {first} less {second}, so up means higher in {first}, which looks "
                f"like the control. For the other way, give {option('reference', first)} in place "
                f"of any {spelled('contrasts', '--contrast')}.",
            )
            return


def _most_dropped(evidence: Evidence) -> Iterator[Note]:
    values, n_features = evidence.values, len(evidence.samples.features)
    if values.min_count and 2 * len(values.kept) < n_features:
        yield Note(
            "most_dropped",
            f"The filter dropped most of the features, {n_features - len(values.kept):,} of "
            f"{n_features:,}, as too few samples have a count of {values.min_count:g} in them. To "
            f"keep more, lower {option('min_count')}.",
        )


def _too_few_values(evidence: Evidence) -> Iterator[Note]:
    """Name the intensities that only one class has, which may be the largest effects of all."""
    samples, values = evidence.samples, evidence.values
    if values.kind != "intensities":
        return
    for question in evidence.questions:
        n_values = values_by_class(question, samples, as_dense(values.source))
        n_untested = np.count_nonzero(~question.is_testable(n_values >= LEAST_VALUES))
        if not n_untested:
            continue
        text = (
            f"In {question.name}, {n_untested:,} features are not tested, as they lack "
            f"{LEAST_VALUES} values in each class."
        )
        in_one_class = (np.count_nonzero(n_values, axis=0) == 1) & (
            n_values.max(axis=0) >= LEAST_VALUES
        )
        if in_one_class.any():
            fullest_first = np.argsort(-n_values.max(axis=0)[in_one_class], kind="stable")
            names = samples.features[in_one_class][fullest_first]
            text += (
                f" Of those, {len(names):,} are seen in only one class, and so may differ most of "
                f"all: {some(names, 20)}."
            )
        yield Note("too_few_values", text)


_CHECKS: tuple[Callable[[Evidence], Iterator[Note]], ...] = (
    _copies,
    _unused_columns,
    _odd_samples,
    _unequal_depth,
    _few_pairs,
    _control_is_not_subtracted,
    _most_dropped,
    _too_few_values,
)
