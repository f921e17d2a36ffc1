"""The corrections of one contrast, in their order.

Each is a function from a comparison to a comparison. It runs its check, and changes nothing unless
that fails.
"""

from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from skmultitest._shared.types import Array
from skmultitest._shared.warnings import Note, option, spelled
from skmultitest._study.comparison import NO_CORRECTIONS, Comparison, Settings
from skmultitest._study.contrasts import StudyQuestion, Word
from skmultitest._study.record import Corrections, Kind
from skmultitest._study.samples import Samples
from skmultitest._study.shift import without_shift
from skmultitest._study.subjects import between_subjects, by_own_slopes
from skmultitest._study.values import TestedValues
from skmultitest._study.variances import with_weights
from skmultitest._study.wording import few, range_of
from skmultitest.scores._design import ConfoundedError

# An intensity is tested only if each class that is compared has this many values.
LEAST_VALUES = 2


def corrected(
    question: StudyQuestion, samples: Samples, values: TestedValues, settings: Settings
) -> Comparison:
    """Return the comparison that answers the question, with each correction that it needs."""
    comparison = Comparison(
        question,
        samples,
        values,
        settings,
        means=values.means,
        has_trend=values.kind != "values",
        places=np.arange(len(samples.names)),
        corrections=NO_CORRECTIONS.copy(),
    )
    try:
        for correct in (between_subjects, _testable, with_weights, without_shift, by_own_slopes):
            comparison = correct(comparison)
    except ConfoundedError as error:
        raise ValueError(_confounded(question, samples, error.culprit)) from None
    return comparison


def values_by_class(question: StudyQuestion, samples: Samples, logs: Array) -> Array:
    """Count each feature's values in each class that is compared: shape (classes, features).

    For a mean or a slope, all the samples are one class.
    """
    y, is_present = samples.y, ~np.isnan(logs)
    if y is None or question.contrast is None:
        return is_present.sum(axis=0, keepdims=True)
    if question.contrast is Word.ANY or isinstance(question.contrast, tuple | dict):
        members = [y == label for label in y[question.compared(y)].unique()]
    else:
        members = [y == question.contrast, y != question.contrast]
    return np.array([is_present[is_member.to_numpy()].sum(axis=0) for is_member in members])


def _testable(comparison: Comparison) -> Comparison:
    """Keep the intensities with too few values out of the test, and so out of the prior."""
    values = comparison.values
    if values.kind != "intensities":
        return comparison
    n_values = values_by_class(comparison.question, comparison.samples, values.source)
    is_testable = comparison.question.is_testable(n_values >= LEAST_VALUES)
    if is_testable.all():
        return comparison
    if not is_testable.any():
        raise ValueError(
            f"No feature has {LEAST_VALUES} values in each class of {comparison.question.name}, so "
            "none can be tested. Check that the zeros and the empty cells are really missing."
        )
    blanked = np.where(is_testable, values.source, np.nan)
    return replace(comparison, values=replace(values, source=blanked))


def _confounded(question: StudyQuestion, samples: Samples, culprit: str) -> str:
    subjects = samples.subjects
    if subjects is not None and culprit == f"covariate {str(subjects.name)!r}":
        return (
            f"{question.name} compares different subjects, but some of those have several of its "
            "samples. Compare two classes of which each subject has at most one, such as two arms "
            "at one visit. Or test alone the column that tells the subjects apart, which pools "
            "each subject's samples."
        )
    message = (
        f"{samples.targets.columns[0]!r} is confounded with {culprit}: their effects cannot be "
        f"told apart. Leave that out of {spelled('covariates', '--adjust')}, and know that any "
        "difference may then be due to it."
    )
    if subjects is None:
        message += (
            " If it marks subjects that each have one class, give it as "
            f"{spelled('subjects', '--subject')} instead."
        )
    return message


# Saying what was found and done


def notes_on_corrections(records: Mapping[str, Corrections], kind: Kind) -> Iterator[Note]:
    """Yield a note for each correction, and for each failed check that was left as it is.

    `records` has each contrast's record, by its name.
    """
    yield from _on_subjects(records)
    yield from _on_weights(records)
    yield from _on_shifts(records, kind)


def _on_subjects(records: Mapping[str, Corrections]) -> Iterator[Note]:
    if names := [name for name, own in records.items() if own["subjects"] == "as samples"]:
        yield Note(
            "between_subjects",
            f"No subject has both sides of {few(names)}. So only the samples of those classes are "
            "compared, with each subject as one sample.",
        )
    if any(own["subjects"] == "own slopes" for own in records.values()):
        yield Note(
            "own_slopes",
            "The subjects have slopes of their own, which one slope for all would take for a "
            "trend. So each subject's slope is fitted, and their mean is tested.",
        )


def _on_weights(records: Mapping[str, Corrections]) -> Iterator[Note]:
    weighted = [name for name, own in records.items() if own["weighted"]]
    if weighted:
        yield Note(
            "weighted",
            f"In {few(weighted)}, each sample is weighed by 1 over its variance, which is "
            f"estimated without the labels. {harm_without_weights(records, weighted)}To weigh all "
            f"alike, give {_weigh_samples(False)}.",
        )
    unequal = [name for name, own in records.items() if own["variances_matter"]]
    if left := [name for name in unequal if name not in weighted]:
        yield Note(
            "unequal_variances",
            f"In {few(left)}, the samples differ in variance. {harm_without_weights(records, left)}"
            f"The count and the list may then be too high. Give {_weigh_samples(True)}.",
        )


def harm_without_weights(records: Mapping[str, Corrections], names: list[str]) -> str:
    """Return a sentence and a space, if the plain test of these contrasts would be too liberal."""
    ratios = [records[n]["variance_ratio"] or 1.0 for n in names if records[n]["variances_matter"]]
    if not ratios:
        return ""
    return (
        f"Without weights, the effects have up to {max(ratios):.2f} times the variance that the "
        "test assumes. "
    )


def _weigh_samples(choice: bool) -> str:
    return spelled(f"weigh_samples={choice}", f"--weigh-samples {'yes' if choice else 'no'}")


def _on_shifts(records: Mapping[str, Corrections], kind: Kind) -> Iterator[Note]:
    def found(names: list[str]) -> str:
        shifts = range_of((records[name]["shift"] or 0.0 for name in names), "+.2g")
        errors = range_of((abs(records[name]["shift_in_errors"] or 0.0) for name in names), ".2f")
        return (
            f"In {few(names)}, the bulk of the features share an effect of {shifts}, which is "
            f"{errors} of the median standard error."
        )

    removed = [name for name, own in records.items() if own["shift_removed"]]
    if removed:
        keep = option("normalize", "auto" if kind == "values" else "scale")
        yield Note(
            "shift_removed",
            f"{found(removed)} That shift was taken out, so the study finds the features that "
            f"differ from the bulk. To keep it, give {keep}.",
        )
    large = [name for name, own in records.items() if own["shift_matters"]]
    if left := [name for name in large if name not in removed]:
        yield Note(
            "common_shift",
            f"{found(left)} If that comes from how the samples were loaded or scaled, the count "
            f"and the list are too high: take it out with {option('normalize', 'mode')}.",
        )
