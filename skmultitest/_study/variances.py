"""How noisy each sample is, and the weights that allow for it.

A test that pools the samples' variances is too liberal if its contrast leans on the noisy ones, as
it does where the smaller class is the more spread. Permutations do not mend that.
"""

from dataclasses import replace

import numpy as np

from skmultitest._shared.types import Array
from skmultitest._shared.warnings import option
from skmultitest._study.comparison import Comparison
from skmultitest._study.values import Probe
from skmultitest.scores._design import project_out
from skmultitest.scores._own_samples import own_samples

# With fewer features, the samples' variances and a common shift are mostly noise.
FEWEST_FEATURES = 100
# Above that, a check must also fail by this many of its own standard errors.
BEYOND_CHANCE = 4
# "auto" corrects a test that understates its variance by more than this factor.
MOST_UNDERSTATED = 1.05
# It also weighs the samples if one has this many times the median variance.
_FAR_OUT = 10
_MOST_ROUNDS = 8
# The rounds end once no variance changes by more than this share.
_SETTLED = 0.01
# No sample is taken to have less than this share of the median variance. Two near copies would
# otherwise draw the fit to themselves, and get ever more weight.
_LEAST_SHARE = 1 / 30
# A sample whose leverage is this near 1 is fitted exactly, and its residuals say nothing.
_FITTED_EXACTLY = 1e-6
# A feature whose residuals' squares are below this share of its own is fitted exactly.
NEGLIGIBLE_SHARE = 1e-20


def residuals_about(basis: Array, values: Array) -> Array:
    """Fit an orthonormal basis to each column's own samples, and return the rest, 0 in a gap."""
    is_present = ~np.isnan(values)
    if is_present.all():
        return project_out(basis, values)
    return own_samples(is_present, basis).residuals(np.where(is_present, values, 0))


def sample_variances(probe: Probe, basis: Array) -> Array | None:
    """Return each sample's variance about a model, with a geometric mean of 1.

    `basis` spans the model, and has the shape (samples, parameters). The result is None if too few
    features can tell.
    """
    values = probe.values[:, probe.is_informative]
    has_residuals = _squares(residuals_about(basis, values)) > NEGLIGIBLE_SHARE * _squares(values)
    values = values[:, has_residuals]
    if values.shape[1] < FEWEST_FEATURES:
        return None
    is_present = ~np.isnan(values)
    n_samples_of_feature, n_features_of_sample = is_present.sum(axis=0), is_present.sum(axis=1)

    variances = np.ones(len(values))
    for _ in range(_MOST_ROUNDS):
        # Fit by weighted least squares, and measure each residual in its own feature's unit.
        roots = variances[:, np.newaxis] ** -0.5
        weighted_basis = np.linalg.qr(basis * roots)[0]
        squares = residuals_about(weighted_basis, values * roots) ** 2
        totals = squares @ (n_samples_of_feature / squares.sum(axis=0))
        # The fit takes its leverage from a sample's squares, so that is what they are held against.
        free = 1 - (weighted_basis**2).sum(axis=1)
        is_judged = (free > _FITTED_EXACTLY) & (totals > 0)
        excess = totals[is_judged] / (n_features_of_sample * free)[is_judged]

        previous = variances.copy()
        variances[is_judged] *= excess / np.exp(np.log(excess).mean())
        variances = np.maximum(variances, _LEAST_SHARE * np.median(variances))
        variances /= np.exp(np.log(variances).mean())
        if np.allclose(variances, previous, rtol=_SETTLED):
            break
    return variances


def _squares(values: Array) -> Array:
    return np.nansum(values**2, axis=0)


def with_weights(comparison: Comparison) -> Comparison:
    """Weigh the samples by 1 over their variances, if asked to or if the plain test would err.

    The weights come from the model of the null hypothesis, which no permutation changes. So the
    permutations stay exact without effects. With y in the model they would not.
    """
    design, probe = comparison.design, comparison.values.probe
    choice = comparison.settings.weigh_samples
    without_y = sample_variances(probe, design.basis[:, : design.n_nuisance])
    if without_y is None:
        if choice is True:
            raise ValueError(
                f"Weights for the samples need {FEWEST_FEATURES} features that vary in most "
                f"samples, and there are fewer. Leave {option('weigh_samples')} out."
            )
        return comparison

    # Each sample's share in the unit contrast q is q². Of several, q is the one with most variance.
    tested = design.basis[:, design.n_nuisance :]
    _, directions = np.linalg.eigh(tested.T @ (tested * without_y[:, np.newaxis]))
    shares = (tested @ directions[:, -1]) ** 2
    # From k features a variance has the relative variance 2 / k, which gives the ratio this error.
    n_features = np.count_nonzero(probe.is_informative)
    ratio_error = np.sqrt(2 / n_features) * np.linalg.norm(shares - shares.mean())
    most_ratio = max(MOST_UNDERSTATED, 1 + BEYOND_CHANCE * ratio_error)

    ratio, farthest = _signs_of_harm(without_y, shares)
    if ratio > most_ratio or farthest > _FAR_OUT:
        # Real effects make a small class look noisy too, but not once y is in the model.
        with_y = sample_variances(probe, design.basis)
        if with_y is not None:
            ratio, farthest = np.minimum((ratio, farthest), _signs_of_harm(with_y, shares))
    matters = bool(ratio > most_ratio)
    weighs = bool(matters or farthest > _FAR_OUT) if choice == "auto" else bool(choice)

    corrections = comparison.corrections.copy()
    corrections.update(
        {"variance_ratio": float(ratio), "variances_matter": matters, "weighted": weighs}
    )
    if not weighs:
        return comparison.noting(corrections)
    return replace(comparison, corrections=corrections, weights=1 / without_y)


def _signs_of_harm(variances: Array, shares: Array) -> tuple[float, float]:
    """Return how far the plain test understates its variance, and the largest over the median."""
    understated = shares @ variances / variances.mean()
    return float(understated), float(variances.max() / np.median(variances))
