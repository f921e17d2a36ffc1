"""One contrast of a study: the design picks the methods, and they are run on one tested matrix."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from skmultitest import scores
from skmultitest._controllers.fdr import BHController
from skmultitest._controllers.interface import result_of
from skmultitest._controllers.nse import NSEController
from skmultitest._controllers.post_hoc import PostHocController
from skmultitest._resampling.stream import Stream
from skmultitest._selection.audit import error_rates
from skmultitest._selection.tested import TestedFeatures
from skmultitest._shared.warnings import collected, spelled, warn
from skmultitest._study.design import adjusted_for, strata
from skmultitest._study.samples import Samples
from skmultitest._study.values import Values
from skmultitest.scores._design import ConfoundedError

# With this many distinct permutations and residual degrees of freedom, a study permutes.
ENOUGH_PERMUTATIONS, ENOUGH_DF = 100, 8
N_FACTORS = 2
# The share of alpha for the count with hidden factors. The post hoc total has the rest.
FACTOR_SHARE = 0.8
N_SHUFFLES = 200
# Fewer features than this have no hidden factors to speak of.
_FEWEST_FOR_FACTORS = 20


@dataclass
class Analysis:
    """What is the same for all the contrasts."""

    samples: Samples
    values: Values
    has_trend: bool
    alpha: float
    gamma: float
    n_permutations: int
    seed: int
    n_jobs: int | None

    def of(self, contrast: Any) -> dict[str, Any]:
        """Return all that is known of one contrast, in values that can be stored."""
        within, groups, tested = self._within_strata(contrast)
        effects, p = tested.test.effects(), tested.pvalues
        assert effects is not None
        design: Any = tested.test.design
        has_enough = tested.n_distinct >= ENOUGH_PERMUTATIONS
        permutes = has_enough and design.residual_df >= ENOUGH_DF
        is_exact = design.is_exact_under(tested.scheme)
        with collected():  # the notes of a controller are for its own users
            if permutes:
                found = self._by_permutation(tested, contrast, groups)
            else:
                found = self._by_correlation(tested)
            bh = tested.decide(BHController(self.alpha))
        warn(*tested.doubts)
        if permutes or (has_enough and is_exact):
            shuffles = Stream(tested.stream.test, tested.untied, self.seed, N_SHUFFLES, self.n_jobs)
            row = error_rates(tested, shuffles, {"BH": BHController(self.alpha)}).loc["BH"]
            found["audit"] = {"error_rate": float(row["error_rate"]), "holds": bool(row["holds"])}
        return found | {
            "effects": effects | {"mean": effects["mean"] + self.values.level, "pvalue": p},
            "fdr": bh.adjust(p),
            "rejected": bh.rejected_,
            "test": tested.test.name,
            "residual_df": design.residual_df,
            "n_distinct": tested.n_distinct,
            "resampling": tested.scheme.noun,
            "within": within,
            "is_exact": is_exact,
        }

    def _tested(self, contrast: Any, groups: Any, n_factors: int = 0) -> TestedFeatures:
        y, covariates = self.samples.y, adjusted_for(self.samples)
        test = partial(scores.t_contrast, contrast=contrast, moderated=True, trend=self.has_trend)
        try:
            with collected():  # the kind of each column has been settled, and is reported
                return TestedFeatures(
                    partial(test, n_factors=n_factors),
                    self.values.X,
                    None if y.empty else y.iloc[:, 0],
                    groups=groups,
                    covariates=None if covariates.empty else covariates,
                    n_permutations=self.n_permutations,
                    random_state=self.seed,
                    n_jobs=self.n_jobs,
                )
        except ConfoundedError as error:
            raise ValueError(
                f"{y.columns[0]!r} is confounded with {error.culprit}: their effects cannot be "
                f"told apart. Leave that out of {spelled('covariates', '--adjust')}, and know that "
                "any difference may then be due to it. If it marks subjects that each have one "
                f"class, give it as {spelled('subjects', '--subject')}."
            ) from None

    def _within_strata(self, contrast: Any) -> tuple[list[str], Any, TestedFeatures]:
        """Take the finest groups that leave enough permutations, or else the coarsest."""
        for within, groups in strata(self.samples, contrast):
            if (tested := self._tested(contrast, groups)).n_distinct >= ENOUGH_PERMUTATIONS:
                return within, groups, tested
        return within, groups, tested

    def _by_permutation(self, tested: TestedFeatures, contrast: Any, groups: Any) -> dict[str, Any]:
        has_factors = np.count_nonzero(~np.isnan(tested.pvalues)) >= _FEWEST_FOR_FACTORS
        share = float(f"{FACTOR_SHARE * self.alpha:.12g}") * has_factors
        rest = float(f"{self.alpha - share:.12g}")
        if (needed := int(np.ceil(1 / rest - 1e-9)) - 1) > self.n_permutations:
            raise ValueError(
                f"{self.n_permutations} permutations are too few for alpha={self.alpha:g}, of "
                f"which one of the bounds gets {rest:g}. Use n_permutations={needed} or more, or "
                "raise alpha."
            )
        for_sets, for_total = (
            PostHocController(a, method="permutation") for a in (self.alpha, rest)
        )
        tested.plan([for_sets, for_total])
        counts = {"post-hoc": _count(tested.decide(for_total))}
        if has_factors:
            with_factors = self._tested(contrast, groups, N_FACTORS)
            nse = NSEController(self.gamma, share, method="permutation")
            counts = {"factors": _count(with_factors.decide(nse)), **counts}
        return {"counts": counts, "post_hoc": tested.decide(for_sets), "permutes": True}

    def _by_correlation(self, tested: TestedFeatures) -> dict[str, Any]:
        nse = tested.decide(NSEController(self.gamma, self.alpha, method="correlated"))
        return {
            "counts": {"correlated": _count(nse)},
            "correlation": result_of(nse).correlation,
            "post_hoc": tested.decide(PostHocController(self.alpha)),
            "permutes": False,
        }


def _count(fitted: Any) -> int:
    return int(fitted.n_effects_)
