"""From one comparison to its list and its bounds. The design picks the methods, not the results."""

import math

import numpy as np

from skmultitest._controllers.fdr import BHController
from skmultitest._controllers.interface import name_tests
from skmultitest._controllers.nse import NSEController
from skmultitest._controllers.post_hoc import PostHocController
from skmultitest._resampling.stream import Stream
from skmultitest._rules.correlated import LEAST_CHECKED_GAMMA
from skmultitest._selection.audit import error_rates
from skmultitest._selection.tested import TestedFeatures
from skmultitest._shared.warnings import Note, collected, option, warn
from skmultitest._study.comparison import Comparison, PermutedWithin, Settings
from skmultitest._study.record import Audit, Bounds, Findings
from skmultitest.scores._design import LinearDesign

# With this many distinct permutations and residual degrees of freedom, a study permutes.
ENOUGH_PERMUTATIONS = 100
ENOUGH_DF = 8
N_FACTORS = 2
# The share of alpha for the count with hidden factors. The post hoc total has the rest.
FACTOR_SHARE = 0.8
# The number of shuffles of the labels in the audit of the list.
N_SHUFFLES = 200
# Fewer features than this have no hidden factors to speak of.
_FEWEST_FOR_FACTORS = 20


def analyse(comparison: Comparison) -> Findings:
    """Test the features, list them, bound their number, and audit the list."""
    settings = comparison.settings
    strata, tested = _within_finest_strata(comparison)
    design, effects = tested.test.design, tested.test.effects()
    assert isinstance(design, LinearDesign)
    assert effects is not None
    has_enough = tested.n_distinct >= ENOUGH_PERMUTATIONS
    permutes = has_enough and design.residual_df >= ENOUGH_DF
    is_exact = design.is_exact_under(tested.scheme)

    with collected():  # the notes of a controller name what only its own users can change
        if permutes:
            bounds = _by_permutation(comparison, strata, tested)
        else:
            bounds = _by_correlation(tested, settings)
        bh = tested.decide(BHController(settings.alpha))
    name_tests(bounds["post_hoc"], comparison.samples.features[comparison.values.kept])
    warn(*tested.doubts, *_notes_on_levels(settings, permutes, tested.n_distinct))

    means = effects["mean"] + comparison.values.level
    findings: Findings = {
        **bounds,
        "effects": {**effects, "mean": means, "pvalue": tested.pvalues},
        "fdr": bh.adjust(tested.pvalues),
        "rejected": bh.rejected_,
        "test": tested.test.name,
        "residual_df": design.residual_df,
        "n_distinct": tested.n_distinct,
        "resampling": tested.scheme.noun,
        "within": strata.columns,
        "is_exact": is_exact,
    }
    if permutes or (has_enough and is_exact):
        findings["audit"] = _audit(tested, settings)
    return findings


def _within_finest_strata(comparison: Comparison) -> tuple[PermutedWithin, TestedFeatures]:
    """Take the finest strata that leave enough permutations, or else the coarsest."""
    for strata in comparison.strata():
        tested = comparison.tested(strata)
        if tested.n_distinct >= ENOUGH_PERMUTATIONS:
            break
    return strata, tested


def _by_permutation(
    comparison: Comparison, strata: PermutedWithin, tested: TestedFeatures
) -> Bounds:
    """Split alpha between the count with hidden factors and the post hoc total."""
    settings = comparison.settings
    has_factors = np.count_nonzero(~np.isnan(tested.pvalues)) >= _FEWEST_FOR_FACTORS
    factor_alpha = _tidy(FACTOR_SHARE * settings.alpha) if has_factors else 0.0
    total_alpha = _tidy(settings.alpha - factor_alpha)
    n_needed = math.ceil(_tidy(1 / total_alpha)) - 1
    if settings.n_permutations < n_needed:
        raise ValueError(
            f"{settings.n_permutations} permutations are too few for alpha={settings.alpha:g}, of "
            f"which one of the bounds gets {total_alpha:g}. Use n_permutations={n_needed} or more, "
            "or raise alpha."
        )

    counts = {}
    if has_factors:
        nse = NSEController(settings.gamma, factor_alpha, method="permutation")
        counts["factors"] = int(comparison.tested(strata, N_FACTORS).decide(nse).n_effects_)
    for_total = PostHocController(total_alpha, method="permutation")
    for_sets = PostHocController(settings.alpha, method="permutation")
    tested.plan([for_total, for_sets])
    counts["post-hoc"] = int(tested.decide(for_total).n_effects_)
    return {"counts": counts, "post_hoc": tested.decide(for_sets), "permutes": True}


def _tidy(level: float) -> float:
    """Undo rounding: 0.05 - 0.04 must be 0.01, which 99 permutations just reach."""
    return float(f"{level:.12g}")


def _by_correlation(tested: TestedFeatures, settings: Settings) -> Bounds:
    nse = tested.decide(NSEController(settings.gamma, settings.alpha, method="correlated"))
    return {
        "counts": {"correlated": int(nse.n_effects_)},
        "correlation": nse.correlation_,
        "post_hoc": tested.decide(PostHocController(settings.alpha)),
        "permutes": False,
    }


def _notes_on_levels(settings: Settings, permutes: bool, n_distinct: float) -> list[Note]:
    """Point out a gamma or an alpha that the rule in use cannot serve."""
    if not permutes and settings.gamma < LEAST_CHECKED_GAMMA:
        text = (
            f"With so few samples, the count is checked only for a gamma of {LEAST_CHECKED_GAMMA} "
            "or more. Below that, a cluster of alike features can pass for several effects, so the "
            f"count may be too high. Give {option('gamma', LEAST_CHECKED_GAMMA)} or more."
        )
        return [Note("unchecked_gamma", text)]
    if permutes and n_distinct * FACTOR_SHARE * settings.alpha < 1:
        text = (
            f"The design has only {n_distinct:,.0f} distinct permutations, which are too few for "
            f"so small an alpha: the count will almost always be 0. Raise {option('alpha')}."
        )
        return [Note("alpha_out_of_reach", text)]
    return []


def _audit(tested: TestedFeatures, settings: Settings) -> Audit:
    shuffles = Stream(tested.stream.test, tested.untied, settings.seed, N_SHUFFLES, settings.n_jobs)
    row = error_rates(tested, shuffles, {"BH": BHController(settings.alpha)}).loc["BH"]
    return {"error_rate": float(row["error_rate"]), "holds": bool(row["holds"])}
