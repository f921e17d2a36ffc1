"""One contrast on the samples that serve it: its model, and where its labels may be permuted."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import pandas as pd

from skmultitest import scores
from skmultitest._data.kinds import holds_numbers
from skmultitest._data.samples import as_classes
from skmultitest._selection.tested import TestedFeatures
from skmultitest._shared.types import Array, Contrast
from skmultitest._shared.warnings import collected, spelled
from skmultitest._study.samples import Samples
from skmultitest._study.values import TestedValues
from skmultitest.scores._design import ConfoundedError


class Settings(NamedTuple):
    """The study's checked parameters that every contrast shares."""

    alpha: float
    gamma: float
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
    samples: Samples
    values: TestedValues
    contrast: Contrast
    # Whether the prior variance follows a feature's mean.
    has_trend: bool
    settings: Settings

    def adjusted_for(self) -> pd.DataFrame:
        """Return the covariates, and with them the subjects if those have several samples."""
        covariates, subjects = self.samples.covariates, self.samples.subjects
        if subjects is None or not self.samples.is_paired:
            return covariates
        return covariates.assign(**{str(subjects.name): as_classes(subjects)})

    def strata(self) -> Iterator[PermutedWithin]:
        """Yield the ways to permute, from the finest on.

        Within the levels of all the factors, permutations are exact. Those may leave too few, and
        then they stay within the subjects alone.
        """
        y, subjects = self.samples.y, self.samples.subjects
        of_subjects = PermutedWithin([], None)
        if subjects is not None and self.samples.is_paired:
            of_subjects = PermutedWithin([str(subjects.name)], pd.factorize(subjects)[0])

        covariates = self.adjusted_for()
        factors = [str(name) for name, column in covariates.items() if not holds_numbers(column)]
        if y is not None and factors != of_subjects.columns:
            groups = covariates.groupby(factors, observed=True).ngroup()
            compared = y
            if isinstance(self.contrast, tuple | dict):
                compared = y[y.isin(list(self.contrast))]
            # Groups of one class each would be permuted whole, as if they were the subjects.
            if (compared.groupby(groups).nunique() > 1).any():
                yield PermutedWithin(factors, groups.to_numpy())
        yield of_subjects

    def tested(self, strata: PermutedWithin, n_factors: int = 0) -> TestedFeatures:
        """Give each feature the moderated t test, ready to be permuted within these strata."""
        covariates = self.adjusted_for()
        test = partial(
            scores.t_contrast,
            contrast=self.contrast,
            moderated=True,
            trend=self.has_trend,
            n_factors=n_factors,
        )
        try:
            with collected():  # the kind of each column has been settled, and is reported
                return TestedFeatures(
                    test,
                    self.values.X,
                    self.samples.y,
                    groups=strata.groups,
                    covariates=None if covariates.empty else covariates,
                    n_permutations=self.settings.n_permutations,
                    random_state=self.settings.seed,
                    n_jobs=self.settings.n_jobs,
                )
        except ConfoundedError as error:
            raise ValueError(
                f"{self.samples.targets.columns[0]!r} is confounded with {error.culprit}: their "
                "effects cannot be told apart. Leave that out of "
                f"{spelled('covariates', '--adjust')}, and know that any difference may then be "
                "due to it. If it marks subjects that each have one class, give it as "
                f"{spelled('subjects', '--subject')}."
            ) from None
