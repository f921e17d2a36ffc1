"""The audit of a study's list: how often it is not empty once the labels are shuffled."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from skmultitest._controllers.fdr import BHController
from skmultitest._resampling.schemes import Scheme
from skmultitest._resampling.stream import Stream
from skmultitest._selection.audit import error_rates
from skmultitest._selection.tested import TestedFeatures
from skmultitest._shared.types import Array
from skmultitest._study.comparison import Comparison
from skmultitest._study.record import Audit
from skmultitest.scores._base import FeatureTest
from skmultitest.scores._design import DrawnColumns, LinearDesign, orthonormal_beside
from skmultitest.scores._moderated import ModeratedTest

N_SHUFFLES = 200


def audit_of(comparison: Comparison, tested: TestedFeatures) -> Audit:
    """Shuffle the labels. If the list then errs too often, see whether real effects explain it.

    A shuffle that lies near the true labels finds the real effects, which is no error. So a list
    fails only if it fails again with the true labels in the model, where no effect is left.
    """
    plain = _audit(comparison, tested, comparison.test)
    test = comparison.test
    has_room = test.design.residual_df > test.design.rank
    if plain["holds"] or not has_room:
        return plain
    beside_y = _BesideTrueLabels.of(test.design)
    return _audit(
        comparison, tested, ModeratedTest(test.X, beside_y, comparison.has_trend, test.means)
    )


def _audit(comparison: Comparison, tested: TestedFeatures, test: FeatureTest) -> Audit:
    settings = comparison.settings
    prepared = test.under(tested.scheme)
    # BH rejects no p-value that is above alpha, so those need not be computed.
    shuffles = Stream(
        prepared,
        tested.untied,
        settings.seed,
        N_SHUFFLES,
        settings.n_jobs,
        exact_up_to=settings.alpha,
    )
    row = error_rates(tested, shuffles, {"BH": BHController(settings.alpha)}).loc["BH"]
    return {"error_rate": float(row["error_rate"]), "holds": bool(row["holds"])}


@dataclass(frozen=True, kw_only=True)
class _BesideTrueLabels(LinearDesign):
    """A design whose nuisance is the whole of another, and whose draws shuffle that one's y."""

    original: LinearDesign

    @classmethod
    def of(cls, design: LinearDesign) -> Self:
        n_samples, n_parameters = design.basis.shape
        # No y is observed here. Any columns beside the model can stand in its place.
        noise = np.random.default_rng(0).normal(size=(design.rank, 1, n_samples))
        stand_in = orthonormal_beside(design.basis, noise)[:, 0].T
        changed = {
            "basis": np.hstack([design.basis, stand_in]),
            "n_nuisance": n_parameters,
            "n_fixed": n_parameters,
            "scale": None,
        }
        return cls(**{**vars(design), **changed}, original=design)

    def under(self, scheme: Scheme) -> Self:
        return self

    def drawn(self, scheme: Scheme, draws: Array) -> DrawnColumns:
        shuffled = self.original.drawn(scheme, draws)

        def make(some: slice) -> Array:
            return orthonormal_beside(self.original.basis, shuffled.at(some))

        return DrawnColumns(make, shuffled.shape)

    def is_restated_by(self, scheme: Scheme, draws: Array) -> Array:
        return np.zeros(len(draws), dtype=bool)
