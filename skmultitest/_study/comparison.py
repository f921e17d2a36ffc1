"""One question on the samples that serve it: its model, its test, and how its labels may move."""

from collections.abc import Iterator
from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal, NamedTuple, Self

import numpy as np
import pandas as pd

from skmultitest._data.kinds import holds_numbers
from skmultitest._data.matrix import Features
from skmultitest._data.samples import as_classes, read_covariates
from skmultitest._selection.tested import TestedFeatures
from skmultitest._shared.types import Array, Contrast
from skmultitest._shared.warnings import collected
from skmultitest._study.contrasts import StudyQuestion, Word
from skmultitest._study.record import Corrections
from skmultitest._study.samples import Samples
from skmultitest._study.values import Normalize, TestedValues
from skmultitest.scores._base import tested_by
from skmultitest.scores._contrasts import contrast_design
from skmultitest.scores._design import LinearDesign, design_of
from skmultitest.scores._factors import FactorTest
from skmultitest.scores._linear import LinearTest
from skmultitest.scores._moderated import ModeratedTest

NO_CORRECTIONS: Corrections = {
    "variance_ratio": None,
    "variances_matter": False,
    "weighted": False,
    "shift": None,
    "shift_in_errors": None,
    "shift_matters": False,
    "shift_removed": False,
    "subjects": None,
}


class Settings(NamedTuple):
    """The study's checked parameters that every contrast shares."""

    alpha: float
    gamma: float
    min_effect: float
    normalize: Normalize
    weigh_samples: bool | Literal["auto"]
    n_permutations: int
    seed: int
    n_jobs: int | None


class PermutedWithin(NamedTuple):
    """The groups of samples within which labels are permuted."""

    # The columns whose levels make the groups, and each sample's group. None is one group of all.
    columns: list[str]
    groups: Array | None


@dataclass(frozen=True)
class Comparison:
    """All that a test needs. A correction returns a new comparison, and records what it did."""

    question: StudyQuestion
    samples: Samples
    values: TestedValues
    settings: Settings
    # Each feature's mean in the whole study, and whether the prior variance follows it.
    means: Array
    has_trend: bool
    # For each of the study's samples, the one here that it is or went into, or -1.
    places: Array
    corrections: Corrections
    weights: Array | None = None

    def noting(self, corrections: Corrections) -> Self:
        """Return a copy with another record, which keeps the design and the test that were made."""
        noted = copy(self)
        vars(noted)["corrections"] = corrections
        return noted

    # The model

    @cached_property
    def design(self) -> LinearDesign:
        """The design without the weights."""
        return self.design_for(self.question.contrast)

    def design_for(self, contrast: Contrast) -> LinearDesign:
        y, n_samples = self.samples.y, len(self.samples.names)
        terms = terms_of(self.samples)
        with collected():  # the kind of each column has been settled, and is reported
            if contrast is Word.ANY:
                design = design_of(y, as_classes=True, covariates=terms)
            else:
                design = contrast_design(y, contrast, n_samples, terms, "two-sided")
        return replace(design, ranks=self.samples.ranks)

    @cached_property
    def test(self) -> LinearTest:
        """The moderated test of each feature."""
        return self.test_of(self.design)

    def test_of(self, design: LinearDesign, n_factors: int = 0) -> LinearTest:
        """Return the moderated test in a design of these samples, with their weights if any."""
        X: Features = self.values.X
        if self.weights is not None:
            design = design.weighted(self.weights)
            X = self.values.times(np.sqrt(self.weights))
        if n_factors:
            return FactorTest(X, design, n_factors, self.has_trend, self.means)
        return ModeratedTest(X, design, self.has_trend, self.means)

    # The permutations

    def strata(self) -> Iterator[PermutedWithin]:
        """Yield the ways to permute, from the finest on.

        Within the levels of all the factors, permutations are exact. Those may leave too few, and
        then they stay within the subjects alone.
        """
        y, subjects = self.samples.y, self.samples.subjects
        of_subjects = PermutedWithin([], None)
        if subjects is not None and self.samples.is_paired:
            of_subjects = PermutedWithin([str(subjects.name)], pd.factorize(subjects)[0])

        covariates = adjusted_for(self.samples)
        factors = [str(name) for name, column in covariates.items() if not holds_numbers(column)]
        if y is not None and factors != of_subjects.columns:
            groups = covariates.groupby(factors, observed=True).ngroup()
            compared = y[self.question.compared(y)]
            # Groups of one class each would be permuted whole, as if they were the subjects.
            if (compared.groupby(groups).nunique() > 1).any():
                yield PermutedWithin(factors, groups.to_numpy())
        yield of_subjects

    def tested(self, test: LinearTest, within: PermutedWithin) -> TestedFeatures:
        """Make a test ready for the controllers, and for permutations within these groups."""

        @tested_by(lambda X, y: test, needs_y=False)
        def score(X: Features, y: None) -> tuple[Array, Array]:
            return test.result()

        return TestedFeatures(
            score,
            test.X,
            None,
            groups=within.groups,
            n_permutations=self.settings.n_permutations,
            random_state=self.settings.seed,
            n_jobs=self.settings.n_jobs,
        )


def adjusted_for(samples: Samples) -> pd.DataFrame:
    """Return the covariates, and with them the subjects if those have several samples."""
    covariates, subjects = samples.covariates, samples.subjects
    if subjects is None or not samples.is_paired:
        return covariates
    return covariates.assign(**{str(subjects.name): as_classes(subjects)})


def terms_of(samples: Samples) -> dict[str, Array]:
    """Return the columns of each thing that is adjusted for, by its name."""
    covariates = adjusted_for(samples)
    with collected():  # the kind of each column has been settled, and is reported
        return read_covariates(None if covariates.empty else covariates, len(samples.names))
