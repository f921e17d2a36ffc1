"""The volcano plot, with the bound for its selection."""

from typing import TYPE_CHECKING, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.utils.validation import check_is_fitted

from skmultitest._controllers.interface import subset_bounds_of
from skmultitest._controllers.post_hoc import PostHocController
from skmultitest._family import single_family
from skmultitest._family.values import to_floats
from skmultitest._results import percent
from skmultitest._selection.selector import SelectSignificant, effects_of, feature_names_of
from skmultitest._shared.labels import differ
from skmultitest._shared.params import check_finite, check_fraction, check_truth
from skmultitest._shared.types import Array, PValuesLike
from skmultitest.plotting._discovery_curve import check_post_hoc
from skmultitest.plotting._style import BLACK, GREY, RED, axis_or_new, figure_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# With more points than this, a vector file holds them as an image.
_MOST_VECTOR_POINTS = 5000


class VolcanoDisplay:
    """−log10 p against the effect size, with a selection and the bound on its real effects.

    The bound says how many of the selected effects are real, and nothing of their size or sign.

    Parameters
    ----------
    pvalues, effect_sizes : array-like of shape (m,)
        The tests. One that lacks either value is not drawn.
    selected : array-like of bool, of shape (m,)
        The selection.
    n_effects : int or None
        Its bound, if it has one.
    alpha : float, optional
        The bound's level, for the title.
    max_pvalue, min_effect : float, optional
        Each is drawn as a line.

    Attributes
    ----------
    figure_, ax_
        The matplotlib objects.
    """

    def __init__(
        self,
        pvalues: PValuesLike,
        effect_sizes: ArrayLike,
        *,
        selected: ArrayLike,
        n_effects: int | None,
        alpha: float | None = None,
        max_pvalue: float | None = None,
        min_effect: float | None = None,
    ):
        self.pvalues = pvalues
        self.effect_sizes = effect_sizes
        self.selected = selected
        self.n_effects = n_effects
        self.alpha = alpha
        self.max_pvalue = max_pvalue
        self.min_effect = min_effect

    @classmethod
    def from_estimator(
        cls,
        estimator: PostHocController | SelectSignificant,
        effect_sizes: ArrayLike | None = None,
        ax: "Axes | None" = None,
        *,
        max_pvalue: float = 0.05,
        min_effect: float = 0.0,
    ) -> Self:
        """Select by two cuts, which may be moved after looking, and draw.

        Parameters
        ----------
        estimator : PostHocController or SelectSignificant
            Fitted to all the p-values. Only a post hoc bound survives moving the cuts, so a
            selector with any other controller shows its own selection, and takes no cuts.
        effect_sizes : array-like of shape (m,), optional
            Such as log fold changes, in the order of the p-values. A selector has its own, if its
            test is :func:`~skmultitest.scores.t_contrast`.
        ax : matplotlib axis, optional
            Where to draw.
        max_pvalue : float, default=0.05
            The largest p-value that is selected.
        min_effect : float, default=0
            The least absolute effect size that is selected.
        """
        if isinstance(estimator, SelectSignificant):
            check_is_fitted(estimator, "controller_")
            if effect_sizes is None:
                effect_sizes = effects_of(estimator)
        if effect_sizes is None:
            raise ValueError(
                "There are no effects to draw. Pass effect_sizes, or fit a SelectSignificant with "
                "score_func=scores.t_contrast, whose effects have a sign."
            )
        if isinstance(estimator, SelectSignificant):
            if not isinstance(estimator.controller_, PostHocController):
                has_cuts = (max_pvalue, min_effect) != (0.05, 0)
                return cls._of_selection(estimator, effect_sizes, has_cuts).plot(ax)
            estimator = estimator.controller_
        post = check_post_hoc(estimator)
        max_pvalue = check_fraction("max_pvalue", max_pvalue, one=True)
        min_effect = check_finite("min_effect", min_effect)
        if min_effect < 0:
            raise ValueError(f"min_effect is a size on both sides, so 0 or more; got {min_effect}.")

        bounds = subset_bounds_of(post)
        p = bounds.pvalues
        effects = _one_for_each(effect_sizes, len(p))
        _check_index(effect_sizes, bounds.labels)
        selected = (p <= max_pvalue) & (np.abs(effects) >= min_effect)
        return cls(
            p,
            effects,
            selected=selected,
            n_effects=int(np.sum(post.count_effects(selected))),
            alpha=bounds.alpha,
            max_pvalue=max_pvalue,
            min_effect=min_effect,
        ).plot(ax)

    @classmethod
    def _of_selection(
        cls, selector: SelectSignificant, effect_sizes: ArrayLike, has_cuts: bool
    ) -> Self:
        """Return the display of a selector's own selection, which has no post hoc bound."""
        if has_cuts:
            raise ValueError(
                "Only the bound of a PostHocController holds for cuts of your own. Give the "
                "selector one, or leave max_pvalue and min_effect out."
            )
        effects = _one_for_each(effect_sizes, len(selector.pvalues_))
        _check_index(effect_sizes, feature_names_of(selector))
        return cls(selector.pvalues_, effects, selected=selector.get_support(), n_effects=None)

    def plot(self, ax: "Axes | None" = None) -> Self:
        """Draw on the given axis, or on a new one. A triangle at the edge is an infinite value."""
        p = single_family(self.pvalues, "VolcanoDisplay").astype(np.float64)
        effects = _one_for_each(self.effect_sizes, len(p))
        selected = check_truth("selected", self.selected, p.shape) & ~np.isnan(p)
        with np.errstate(divide="ignore"):
            heights = -np.log10(p)

        ax = axis_or_new(ax)
        draw_points(ax, effects, heights, selected)
        cuts = []
        if self.max_pvalue is not None:
            cuts.append(ax.axhline(-np.log10(self.max_pvalue)))
        if self.min_effect:
            cuts.append(ax.axvline(-self.min_effect))
            cuts.append(ax.axvline(self.min_effect))
        for line in cuts:
            line.set(color=BLACK, linestyle="--", linewidth=0.8)
        ax.set(xlabel="Effect size", ylabel="−log10 p")
        ax.set_title(self._title(int(selected.sum())), fontsize="medium")
        self.ax_ = ax
        self.figure_ = figure_of(ax)
        return self

    def _title(self, n_selected: int) -> str:
        if not n_selected:
            return "Nothing is selected"
        if self.n_effects is None:
            return f"{n_selected:,} selected"
        title = f"At least {self.n_effects:,} of the {n_selected:,} selected are real"
        if self.alpha is None:
            return title
        return f"{title},\nwith {percent(1 - self.alpha)} confidence"


def draw_points(ax: "Axes", effects: Array, heights: Array, selected: Array) -> Array:
    """Draw a point for each test, red if it is selected, and return their places.

    All three arrays have shape (m,), and the result has shape (m, 2).
    """
    x = _within_view(effects)
    y = _within_view(heights)
    is_drawn = ~np.isnan(x) & ~np.isnan(y)
    is_infinite = np.isinf(effects) | np.isinf(heights)
    as_image = len(x) > _MOST_VECTOR_POINTS

    def draw(rows: Array, colour: str, marker: str, size: int) -> None:
        rows = rows & is_drawn
        if rows.any():
            ax.scatter(
                x[rows],
                y[rows],
                size,
                color=colour,
                marker=marker,
                linewidths=0,
                rasterized=as_image,
            )

    draw(~selected & ~is_infinite, GREY, "o", size=6)
    draw(~selected & is_infinite, GREY, "^", size=18)
    draw(selected & ~is_infinite, RED, "o", size=12)
    draw(selected & is_infinite, RED, "^", size=36)
    return np.column_stack([x, y])


def _check_index(effect_sizes: object, labels: Array | None) -> None:
    """Refuse a series of effects whose index is not the tests' labels, in their order."""
    if not isinstance(effect_sizes, pd.Series | pd.DataFrame):
        return
    if differ(effect_sizes.index, labels, as_ids=True):
        raise ValueError(
            "effect_sizes has another index than the p-values. Pass effect_sizes.loc[p.index] to "
            "match them by label, or effect_sizes.to_numpy() to match them by position."
        )


def _one_for_each(effect_sizes: ArrayLike, n_rows: int) -> Array:
    """Return the effect sizes as floats of shape (n_rows,), and refuse anything else."""
    try:
        effects = to_floats(effect_sizes)
    except (ValueError, TypeError) as error:
        raise ValueError("effect_sizes must be numbers, such as log fold changes.") from error
    if effects.shape not in ((n_rows,), (n_rows, 1)):
        raise ValueError(
            f"effect_sizes must have one value for each p-value, shape ({n_rows},); got "
            f"{effects.shape}."
        )
    return effects.ravel()


def _within_view(values: Array) -> Array:
    """Put infinite values a little beyond all the others."""
    edge = 1.08 * np.abs(values[np.isfinite(values)]).max(initial=1)
    return np.clip(values, -edge, edge)
