"""From one comparison to its list and its bounds. The design picks the methods, not the results."""

import math
from typing import Literal

import numpy as np

from skmultitest._controllers.fdr import BHController
from skmultitest._controllers.nse import NSEController
from skmultitest._controllers.post_hoc import PostHocController
from skmultitest._data.matrix import column_blocks, column_means
from skmultitest._rules.correlated import LEAST_CHECKED_GAMMA
from skmultitest._selection.tested import TestedFeatures
from skmultitest._shared.types import Array
from skmultitest._shared.warnings import Note, collected, option, spelled, warn
from skmultitest._study.audit import audit_of
from skmultitest._study.comparison import Comparison, PermutedWithin, Settings
from skmultitest._study.contrasts import Word
from skmultitest._study.record import Bounds, Findings, TestedEffects
from skmultitest._study.sizes import bounds_beyond, n_in_all, treat_pvalues
from skmultitest.scores._base import Effects
from skmultitest.scores._factors import TooFewDirectionsError
from skmultitest.scores._linear import LinearTest

# With this many distinct permutations and residual degrees of freedom, a study permutes.
ENOUGH_PERMUTATIONS = 100
ENOUGH_DF = 8
N_FACTORS = 2
# The share of alpha for the count with hidden factors. The post hoc total has the rest.
FACTOR_SHARE = 0.8
# Fewer features than this have no hidden factors to speak of.
_FEWEST_FOR_FACTORS = 20


def analyse(comparison: Comparison) -> Findings:
    """Test the features, list them, bound their number, and audit the list."""
    settings, test = comparison.settings, comparison.test
    within, tested = _within_finest_strata(comparison)
    has_enough = tested.n_distinct >= ENOUGH_PERMUTATIONS
    permutes = has_enough and test.design.residual_df >= ENOUGH_DF
    is_exact = test.design.is_exact_under(tested.scheme)
    effects = _effects(comparison, tested)

    with collected():  # the notes of a controller name what only its own users can change
        if settings.min_effect:
            bounds = _beyond_least_effect(tested, effects, settings, permutes)
        elif permutes:
            bounds = _by_permutation(comparison, within, tested)
        else:
            bounds = _by_correlation(tested, settings)
        bh = BHController(settings.alpha).fit(effects["pvalue"])
    warn(*map(_reworded, tested.doubts), *_notes_on_levels(settings, bounds, tested.n_distinct))

    findings: Findings = {
        **bounds,
        "effects": effects,
        "fdr": bh.adjust(effects["pvalue"]),
        "rejected": bh.rejected_,
        "test": test.name,
        "meaning": comparison.question.meaning,
        "residual_df": test.design.residual_df,
        "n_distinct": tested.n_distinct,
        "resampling": tested.scheme.noun,
        "within": within.columns,
        "is_exact": is_exact,
        "corrections": comparison.corrections,
    }
    if comparison.question.contrast is Word.ANY:
        findings["f"] = tested.scores
        findings["class_means"] = _class_means(comparison)
    if permutes or (has_enough and is_exact):
        findings["audit"] = audit_of(comparison, tested)
    return findings


def _reworded(doubt: Note) -> Note:
    """Replace advice that is meant for the users of the selector."""
    texts = {
        "invalid_pvalues": "Many of the significant features are rare or skewed, so their "
        "p-values, and with them the list, may be too optimistic.",
        "unlogged": "The values look like raw counts or intensities, which the test does not suit. "
        f"Give {option('data', 'counts')} or {option('data', 'intensities')}.",
        "rows_in_order": "Neighbouring samples are alike, as in a time series or in batches, and "
        "what is tested follows their order. The count and the list may then be too high, and no "
        f"audit shows it. If there are batches, give them as {spelled('covariates', '--adjust')}.",
    }
    return Note(doubt.kind, texts.get(doubt.kind, doubt))


def _effects(comparison: Comparison, tested: TestedFeatures) -> TestedEffects:
    effects, min_effect = comparison.test.effects(), comparison.settings.min_effect
    if effects is None:
        if min_effect:
            raise ValueError(
                "A test that the classes differ at all has no effect whose size could be asked "
                f"about. Leave {option('min_effect')} out, or compare pairs."
            )
        none = np.full(len(tested.pvalues), np.nan)
        effects = Effects(effect=none, se=none, t=none, df=none, mean=comparison.means)
    pvalues = treat_pvalues(effects, min_effect) if min_effect else tested.pvalues
    return {**effects, "pvalue": pvalues}


def _class_means(comparison: Comparison) -> dict[str, Array]:
    """Return each class's plain mean of each feature's values."""
    y, values = comparison.samples.y, comparison.values
    assert y is not None
    means = {str(label): np.empty(values.X.shape[1]) for label in y.cat.categories}
    for columns, block in column_blocks(values.X):
        for code, of_class in enumerate(means.values()):
            members = np.flatnonzero(y.cat.codes == code)
            of_class[columns] = column_means(block[members]) + values.level
    return means


def _within_finest_strata(comparison: Comparison) -> tuple[PermutedWithin, TestedFeatures]:
    """Take the finest strata that leave enough permutations, or else the coarsest."""
    for within in comparison.strata():
        tested = comparison.tested(comparison.test, within)
        if tested.n_distinct >= ENOUGH_PERMUTATIONS:
            break
    return within, tested


def _by_permutation(
    comparison: Comparison, within: PermutedWithin, tested: TestedFeatures
) -> Bounds:
    """Split alpha between the count with hidden factors and the post hoc total."""
    settings = comparison.settings
    factor_test = _test_with_factors(comparison, tested)
    factor_alpha = 0.0 if factor_test is None else _tidy(FACTOR_SHARE * settings.alpha)
    total_alpha = _tidy(settings.alpha - factor_alpha)
    _check_enough_permutations(settings, total_alpha)

    counts = {}
    if factor_test is not None:
        nse = NSEController(settings.gamma, factor_alpha, method="permutation")
        with_factors = comparison.tested(factor_test, within)
        counts["factors"] = int(with_factors.decide(nse).n_effects_)
    for_total = PostHocController(total_alpha, method="permutation")
    for_sets = PostHocController(settings.alpha, method="permutation")
    tested.plan([for_total, for_sets])
    counts["post-hoc"] = int(tested.decide(for_total).n_effects_)
    return {"counts": counts, "post_hoc": tested.decide(for_sets), "permutes": True}


def _test_with_factors(comparison: Comparison, tested: TestedFeatures) -> LinearTest | None:
    """Return the test with hidden factors, or None if the contrast or the features allow none."""
    n_tested = np.count_nonzero(~np.isnan(tested.pvalues))
    if n_tested < _FEWEST_FOR_FACTORS or comparison.design.rank > 1:
        return None
    try:
        return comparison.test_of(comparison.design, N_FACTORS)
    except TooFewDirectionsError:
        return None


def _check_enough_permutations(settings: Settings, least_alpha: float) -> None:
    n_needed = math.ceil(_tidy(1 / least_alpha)) - 1
    if settings.n_permutations < n_needed:
        enough = spelled(f"n_permutations={n_needed}", f"--permutations {n_needed}")
        raise ValueError(
            f"{settings.n_permutations} permutations are too few for alpha={settings.alpha:g}, of "
            f"which one of the bounds gets {least_alpha:g}. Use {enough} or more, or raise "
            f"{option('alpha')}."
        )


def _beyond_least_effect(
    tested: TestedFeatures, effects: Effects, settings: Settings, permutes: bool
) -> Bounds:
    """Give all of alpha to the post hoc bounds, as no other rule counts by size."""
    if permutes:
        _check_enough_permutations(settings, settings.alpha)
    method: Literal["permutation", "simes"] = "permutation" if permutes else "simes"
    post_hoc = tested.decide(PostHocController(settings.alpha, method=method))
    count = n_in_all(bounds_beyond(settings.min_effect, None, effects, post_hoc))
    return {"counts": {"post-hoc": count}, "post_hoc": post_hoc, "permutes": permutes}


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


def _notes_on_levels(settings: Settings, bounds: Bounds, n_distinct: float) -> list[Note]:
    """Point out a gamma or an alpha that the rule in use cannot serve."""
    if "correlated" in bounds["counts"] and settings.gamma < LEAST_CHECKED_GAMMA:
        text = (
            f"With so few samples, the count is checked only for a gamma of {LEAST_CHECKED_GAMMA} "
            "or more. Below that, a cluster of alike features can pass for several effects, so the "
            f"count may be too high. Give {option('gamma', LEAST_CHECKED_GAMMA)} or more."
        )
        return [Note("unchecked_gamma", text)]
    share = FACTOR_SHARE if "factors" in bounds["counts"] else 1
    if bounds["permutes"] and n_distinct * share * settings.alpha < 1:
        text = (
            f"The design has only {n_distinct:,.0f} distinct permutations, which are too few for "
            f"so small an alpha: the count will almost always be 0. Raise {option('alpha')}."
        )
        return [Note("alpha_out_of_reach", text)]
    return []
