"""A whole study: from a data matrix and what is known of its samples to a report.

`Study.fit` is the steps that a statistician would list, and each has a module:

    preparing -> values -> checks -> corrections -> analysis -> record -> report, methods, page
"""

import os
from collections.abc import Hashable, Iterable, Mapping
from pathlib import Path
from typing import Any, Literal, Self, get_args, overload

import numpy as np
import pandas as pd
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from skmultitest._controllers.interface import name_tests
from skmultitest._results import ShowsResult
from skmultitest._shared.estimators import StorableEstimator, all_or_nothing
from skmultitest._shared.params import check_choice, check_count, check_fraction, check_seed
from skmultitest._shared.runtime import progress_bar
from skmultitest._shared.types import Contrast, MatrixLike, Seed, Targets
from skmultitest._shared.warnings import as_one_warning
from skmultitest._study.analysis import analyse
from skmultitest._study.checks import Evidence, notes_of_checks
from skmultitest._study.comparison import Settings
from skmultitest._study.contrasts import Contrasts, questions_of
from skmultitest._study.corrections import corrected, notes_on_corrections
from skmultitest._study.describing import facts_of, weights_of_samples
from skmultitest._study.methods import methods_of
from skmultitest._study.page import page, write_page
from skmultitest._study.preparing import prepared
from skmultitest._study.record import Facts, Findings, Kind
from skmultitest._study.report import Report
from skmultitest._study.sizes import Direction, check_size
from skmultitest._study.values import Normalize, NormalizeWord, values_of

# These kinds of note tell of the usual course of a study. They are reported, but are no warning.
_REMARKS = ("most_dropped", "between_subjects")


class Study(ShowsResult, StorableEstimator):
    """Say how many features differ, which ones, and how far to trust that.

    Each feature gets the moderated t test, and the list is Benjamini and Hochberg's. The design
    alone picks the other methods, never the results. With 100 or more distinct permutations and 8
    or more residual degrees of freedom, the count is the larger of the bound with two hidden
    factors at 0.8 α and the post hoc total at 0.2 α, both by permutation. Otherwise it is the
    correlated rule's, which is checked on real data and not proved.

    Each answer has its own guarantee, for each contrast, and not for all of them at once. The
    study checks what those assume, corrects what it can, and reports both.

    Parameters
    ----------
    alpha : float, default=0.05
        The chance that a count is too high, and the false discovery rate of the list.
    gamma : float, default=0.05
        The p-value up to which the count looks.
    contrasts : list, dict, "pairs", "each", "any" or "interaction", optional
        A list of the forms that :func:`~skmultitest.scores.t_contrast` takes, or a dict that names
        them. "pairs" is every pair, and "each" is each class against the rest. "any" is one F
        test that the classes differ at all. "interaction" is for a y of two columns with two levels
        each. "slope" takes whole numbers in y as amounts. With more than two classes, either this
        or `reference` must be given.
    reference : class, optional
        The class that is subtracted, such as the control. Each other class is compared with it.
    min_effect : float, default=0
        Count and list only the effects larger than this, in the units of ``effect``: for counts
        and intensities, 1 is a doubling. The p-values are then those of limma's ``treat``.
    data : {"auto", "counts", "intensities", "values"}, default="auto"
        Counts go through :class:`LogCPM`. Intensities are put on a log2 scale, with 0 as missing.
        Values are tested as they are. "auto" takes whole numbers that look like counts as counts,
        and others as values, unless they look unlogged: then it asks.
    layer : str, optional
        The matrix of an AnnData to test: the name of a layer, "raw" or "X". By default it is X,
        with a warning if X holds no counts and another matrix does.
    normalize : {"auto", "mode", "scale", "none"} or list of features, default="auto"
        "auto" scales counts by TMM, and intensities by their median log ratio. It then takes out a
        shift that the bulk of the features share, if that matters. Values are never changed, but a
        shift in them is reported. "mode" always takes the shift out, from values too, and "scale"
        never does. "none" scales by nothing but the library size. A list, such as of spike-ins,
        scales by those features alone, which is the only way where most features really move.
    weigh_samples : "auto" or bool, default="auto"
        Weigh each sample by 1 over its variance. "auto" does so where the plain test would
        understate its variance, or where one sample is far noisier than the others.
    min_count : float or "auto", default="auto"
        The filter of :class:`LogCPM`. "auto" is 10, or 1 for counts as shallow as single cells.
    n_permutations : int, default=999
        The number of permutations, or of sign flips.
    random_state : int, generator or None, default=0
        Their seed.
    n_jobs : int, optional
        The number of joblib workers for them.

    Examples
    --------
    >>> import numpy as np
    >>> from skmultitest import Study
    >>> y = np.repeat(["control", "treated"], 4)
    >>> X = np.random.default_rng(0).normal(size=(8, 1000))
    >>> X[y == "treated", :200] += 3
    >>> found = Study().fit(X, y).results_.loc["treated vs control"]
    >>> bool(100 < found["n_effects"] <= 200), found["count_method"]
    (True, 'correlated')
    """

    _facts: Facts
    # By the name of each contrast.
    _found: dict[str, Findings]

    def __init__(
        self,
        alpha: float = 0.05,
        gamma: float = 0.05,
        *,
        contrasts: Contrasts = None,
        reference: Hashable = None,
        min_effect: float = 0.0,
        data: Literal["auto"] | Kind = "auto",
        layer: str | None = None,
        normalize: Normalize = "auto",
        weigh_samples: bool | Literal["auto"] = "auto",
        min_count: float | Literal["auto"] = "auto",
        n_permutations: int = 999,
        random_state: Seed = 0,
        n_jobs: int | None = None,
    ):
        self.alpha = alpha
        self.gamma = gamma
        self.contrasts = contrasts
        self.reference = reference
        self.min_effect = min_effect
        self.data = data
        self.layer = layer
        self.normalize = normalize
        self.weigh_samples = weigh_samples
        self.min_count = min_count
        self.n_permutations = n_permutations
        self.random_state = random_state
        self.n_jobs = n_jobs

    def fit(
        self,
        X: MatrixLike,
        y: Targets | None = None,
        *,
        covariates: Targets | None = None,
        subjects: Targets | None = None,
    ) -> Self:
        """Analyse the study.

        Labelled samples are matched by name. One that has no row in X or in y, or lacks a value,
        is left out, and named.

        Parameters
        ----------
        X : frame, array, sparse matrix or AnnData of shape (n_samples, n_features)
            The data. With an AnnData, the other arguments may name columns of its ``obs``.
        y : array-like of shape (n_samples,) or (n_samples, k), optional
            Classes or numbers. Several columns have a class for each combination. Without y, each
            feature's mean is tested against 0.
        covariates : array-like or frame with a row for each sample, optional
            What to adjust for. Text, categories and numbered batches are factors. The values
            decide, never the name. Give the type "category" for a factor, or "Float64" for a trend.
        subjects : array-like of shape (n_samples,), optional
            The donor or patient. Rows of one subject and class are pooled first: counts are
            summed, and values averaged. A subject with several classes is a covariate, and
            permutations stay within it.
        """
        fit_beside_sheet(self, X, y, covariates=covariates, subjects=subjects, unused=None)
        return self

    def __sklearn_is_fitted__(self) -> bool:
        return "_found" in vars(self)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        tags.input_tags.allow_nan = True
        return tags

    @property
    def results_(self) -> pd.DataFrame:
        """A row for each contrast.

        ``n_effects`` is the lower bound on the features that differ, and ``count_method`` the rule
        that gave it: "factors", "post-hoc" or "correlated". ``n_rejected`` is the length of the
        list, of which ``n_up`` have a positive effect and ``n_down`` a negative one. ``n_tests``
        is the number of features that were tested. ``n_effects_up`` and ``n_effects_down`` are
        lower bounds on the positive and the negative effects, as :meth:`count_effects` gives them.
        """
        return report_of(self).results()

    @property
    def samples_(self) -> pd.DataFrame:
        """A row for each sample, after pooling.

        ``class`` is its y, and ``n_rows`` the number of rows that were pooled into it. ``depth`` is
        its total in the tested counts; other data have ``n_missing`` instead. ``scale`` is the
        factor that it was divided by, for counts beyond their depth. ``variance`` is how noisy it
        is, with a geometric mean of 1, and ``weight`` its weight in the test, as the mean over the
        contrasts. ``flag`` is "noisy" or "shallow" if it stands out, and else empty.
        """
        table = report_of(self).samples()
        if table is None:
            raise AttributeError(
                "A study that was fitted by version 0.3 has no samples_. Refit it."
            )
        return table

    def to_frame(self, contrast: Contrast = None) -> pd.DataFrame:
        """Return the table of the features that the filter kept, by their names.

        It has the columns of :func:`~skmultitest.scores.t_contrast`, with intervals at 1 − α,
        ``fdr``, which is BH's adjusted p-value, and ``rejected``. Of several contrasts it is long,
        with a column ``contrast``, unless one is named. For "any" it has ``f`` and the mean of each
        class in place of the effect.
        """
        report = report_of(self)
        if contrast is None and len(report.found) > 1:
            return report.long_table()
        return report.table(report.name_of(contrast))

    @overload
    def count_effects(  # type: ignore[overload-overlap]
        self,
        subset: Mapping[Any, Iterable[Hashable]],
        contrast: Contrast = None,
        *,
        min_effect: float = 0.0,
        direction: Direction | None = None,
    ) -> pd.DataFrame: ...
    @overload
    def count_effects(
        self,
        subset: Iterable[Hashable] | None = None,
        contrast: Contrast = None,
        *,
        min_effect: float = 0.0,
        direction: Direction | None = None,
    ) -> int: ...
    def count_effects(
        self,
        subset: Iterable[Hashable] | None = None,
        contrast: Contrast = None,
        *,
        min_effect: float = 0.0,
        direction: Direction | None = None,
    ) -> int | pd.DataFrame:
        """Bound the features that differ: all of them, those of a set, or those of several sets.

        The bounds for one contrast hold together, so the set, the size and the direction may all be
        chosen after looking. Those by size or direction are checked by simulation, and not proved.
        In a design too small to permute, they hold together apart from the plain ones.

        Parameters
        ----------
        subset : mask, list of names, or dict of those, optional
            As in :meth:`PostHocController.count_effects`. A mask has a mark for each row of
            :meth:`to_frame`. By default it is all the features. That bound can be below the
            study's count, which comes from another rule and holds for no subset.
        contrast : str or pair, optional
            Of several contrasts, one must be named.
        min_effect : float, default=0
            Count only the effects larger than this, or than the study's own ``min_effect``.
        direction : {"up", "down"}, optional
            Count only the positive effects, or only the negative ones.

        Returns
        -------
        int or DataFrame
            The bound. For a dict, a row for each set, which without a direction also has
            ``n_effects_up`` and ``n_effects_down``.
        """
        return report_of(self).count_effects(subset, contrast, min_effect, direction)

    def summary(self) -> str:
        """Say how many features differ, which ones, and how far to trust that."""
        return report_of(self).text()

    def methods(self) -> str:
        """Return a paragraph for a paper: the filter, the test, the bounds and the citations."""
        return methods_of(report_of(self))

    def to_html(
        self, path: str | os.PathLike[str], *, sets: Mapping[Any, Iterable[Hashable]] | None = None
    ) -> None:
        """Write the report as one file that needs no network and no script.

        Its figures need matplotlib, from the extra ``plot``. ``sets`` is a dict of the features in
        each set, whose bounds are then shown.
        """
        report = report_of(self)
        bounds = {name: self.count_effects(sets, name) for name in report.found} if sets else {}
        write_page(Path(path), report, bounds)

    def _result_html(self) -> str:
        return page(report_of(self), sets={}, is_whole=False)


def fit_beside_sheet(
    study: Study,
    X: MatrixLike,
    y: Targets | None,
    *,
    covariates: Targets | None,
    subjects: Targets | None,
    unused: pd.DataFrame | None,
) -> Study:
    """Fit the study. `unused` has the sample sheet's other columns, and is indexed like y.

    They are checked for a design that was not given. None stands for the rest of an AnnData's obs.
    """
    settings = _checked_settings(study)
    with all_or_nothing(study), as_one_warning() as notes:
        samples, kind = prepared(
            X,
            y,
            covariates,
            subjects,
            unused=unused,
            data=study.data,
            layer=study.layer,
            # A reference is a class, so it tells that numbers in y are classes, as contrasts do.
            contrasts=study.contrasts if study.reference is None else "pairs",
        )
        notes[:0] = samples.notes
        questions = questions_of(study.contrasts, study.reference, samples.y)
        values = values_of(samples, kind, settings.normalize, study.min_count)
        evidence = Evidence(samples, values, questions, has_reference=study.reference is not None)
        notes += notes_of_checks(evidence)

        found, weights = {}, []
        with progress_bar(len(questions), "contrast") as bar:
            for question in questions:
                comparison = corrected(question, samples, values, settings)
                found[question.name] = analyse(comparison)
                name_tests(found[question.name]["post_hoc"], samples.features[values.kept])
                weights.append(weights_of_samples(comparison))
                bar.update()
        records = {name: findings["corrections"] for name, findings in found.items()}
        notes += notes_on_corrections(records, kind)

        study._found = found
        study._facts = facts_of(evidence, settings, weights, notes)
        study.n_features_in_ = len(samples.features)
        notes[:] = [note for note in notes if note.kind not in _REMARKS]
    return study


def _checked_settings(study: Study) -> Settings:
    normalize = study.normalize
    if isinstance(normalize, str) or not isinstance(normalize, Iterable):
        check_choice("normalize", normalize, get_args(NormalizeWord))
    else:
        normalize = list(normalize)
    weigh_samples = study.weigh_samples
    if isinstance(weigh_samples, bool | np.bool_):
        weigh_samples = bool(weigh_samples)
    elif weigh_samples != "auto":
        raise ValueError(f"weigh_samples must be 'auto', True or False; got {weigh_samples!r}.")
    return Settings(
        alpha=check_fraction("alpha", study.alpha),
        gamma=check_fraction("gamma", study.gamma),
        min_effect=check_size(study.min_effect),
        normalize=normalize,
        weigh_samples=weigh_samples,
        n_permutations=check_count("n_permutations", study.n_permutations),
        seed=check_seed(study.random_state),
        n_jobs=study.n_jobs,
    )


def report_of(study: Study) -> Report:
    """Return all that a fitted study found. The command reads a study through this alone."""
    check_is_fitted(study)
    return Report(study._facts, study._found)
