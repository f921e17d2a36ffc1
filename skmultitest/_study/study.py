"""A whole study: from a data matrix and what is known of its samples to a report.

`Study.fit` is the steps that a statistician would list, and each has a module:

    samples, design, pooling -> values -> comparison -> analysis -> record -> report, page
"""

import os
from collections.abc import Hashable, Iterable, Mapping
from pathlib import Path
from typing import Any, Literal, Self, overload

import numpy as np
import pandas as pd
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from skmultitest import __version__
from skmultitest._data.kinds import holds_numbers
from skmultitest._results import ShowsResult
from skmultitest._shared.estimators import StorableEstimator, all_or_nothing
from skmultitest._shared.params import check_count, check_fraction, check_seed
from skmultitest._shared.runtime import progress_bar
from skmultitest._shared.types import Contrast, MatrixLike, Seed, Targets
from skmultitest._shared.warnings import as_note, as_one_warning
from skmultitest._study.analysis import analyse
from skmultitest._study.comparison import Comparison, Settings
from skmultitest._study.components import principal_components
from skmultitest._study.contrasts import Contrasts, named_contrasts
from skmultitest._study.methods import methods_of
from skmultitest._study.page import page, write_page
from skmultitest._study.preparing import prepared
from skmultitest._study.record import Facts, Findings, Kind
from skmultitest._study.report import Report
from skmultitest._study.samples import Samples
from skmultitest._study.values import TestedValues, values_of
from skmultitest.scores._doubts import DOUBTS


class Study(ShowsResult, StorableEstimator):
    """Say how many features differ, which ones, and how far to trust that.

    Each feature gets the moderated t test, and the list is Benjamini and Hochberg's. The design
    alone picks the other methods, never the results. With 100 or more distinct permutations and 8
    or more residual degrees of freedom, the count is the larger of the bound with two hidden
    factors at 0.8 α and the post hoc total at 0.2 α, both by permutation. Otherwise it is the
    correlated rule's, which is checked on real data and not proved.

    Each answer has its own guarantee, for each contrast, and not for all of them at once.

    Parameters
    ----------
    alpha : float, default=0.05
        The chance that a count is too high, and the false discovery rate of the list.
    gamma : float, default=0.05
        The p-value up to which the count looks.
    contrasts : list, dict, "pairs" or "each", optional
        A list of the forms that :func:`~skmultitest.scores.t_contrast` takes, or a dict that names
        them. "pairs" is every pair, and "each" is each class against the rest. It must be given
        for more than two classes. "slope" takes whole numbers in y as amounts.
    data : {"auto", "counts", "intensities", "values"}, default="auto"
        Counts go through :class:`LogCPM`. Intensities are put on a log2 scale, with 0 as missing.
        Values are tested as they are. "auto" takes whole numbers that look like counts as counts,
        and others as values, unless they look unlogged: then it asks.
    layer : str, optional
        The matrix of an AnnData to test: the name of a layer, "raw" or "X". By default it is X,
        with a warning if X holds no counts and another matrix does.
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
        data: Literal["auto"] | Kind = "auto",
        layer: str | None = None,
        n_permutations: int = 999,
        random_state: Seed = 0,
        n_jobs: int | None = None,
    ):
        self.alpha = alpha
        self.gamma = gamma
        self.contrasts = contrasts
        self.data = data
        self.layer = layer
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
            What to adjust for. Text, categories and numbered batches are factors.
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
        is the number of features that were tested.
        """
        return report_of(self).results()

    def to_frame(self, contrast: Contrast = None) -> pd.DataFrame:
        """Return the table of the features that the filter kept, by their names.

        It has the columns of :func:`~skmultitest.scores.t_contrast`, with intervals at 1 − α,
        ``fdr``, which is BH's adjusted p-value, and ``rejected``. Of several contrasts it is long,
        with a column ``contrast``, unless one is named.
        """
        report = report_of(self)
        if contrast is None and len(report.found) > 1:
            return report.long_table()
        return report.table(report.name_of(contrast))

    @overload
    def count_effects(  # type: ignore[overload-overlap]
        self, subset: Mapping[Any, Iterable[Hashable]], contrast: Contrast = None
    ) -> pd.DataFrame: ...
    @overload
    def count_effects(self, subset: Iterable[Hashable], contrast: Contrast = None) -> int: ...
    def count_effects(
        self, subset: Iterable[Hashable], contrast: Contrast = None
    ) -> int | pd.DataFrame:
        """Bound the features that differ in a set, or in each of a dict of sets.

        It is as :meth:`PostHocController.count_effects`: all the answers for one contrast hold
        together, however the sets were chosen. A mask has a mark for each row of
        :meth:`to_frame`. Of several contrasts, one must be named.
        """
        report = report_of(self)
        return report.found[report.name_of(contrast)]["post_hoc"].count_effects(subset)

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
    settings = Settings(
        check_fraction("alpha", study.alpha),
        check_fraction("gamma", study.gamma),
        check_count("n_permutations", study.n_permutations),
        check_seed(study.random_state),
        study.n_jobs,
    )
    with all_or_nothing(study), as_one_warning() as notes:
        samples, kind = prepared(
            X,
            y,
            covariates,
            subjects,
            unused=unused,
            data=study.data,
            layer=study.layer,
            contrasts=study.contrasts,
        )
        contrasts = named_contrasts(study.contrasts, samples.y)
        values = values_of(samples, kind)

        study._found = {}
        with progress_bar(len(contrasts), "contrast") as bar:
            for name, contrast in contrasts.items():
                comparison = Comparison(samples, values, contrast, kind != "values", settings)
                study._found[name] = analyse(comparison)
                bar.update()
        notes[:0] = samples.notes
        study._facts = _facts(settings, kind, samples, values, notes)
        study.n_features_in_ = len(samples.features)
    return study


def report_of(study: Study) -> Report:
    """Return all that a fitted study found. The command reads a study through this alone."""
    check_is_fitted(study)
    return Report(study._facts, study._found)


def _facts(
    settings: Settings,
    kind: Kind,
    samples: Samples,
    values: TestedValues,
    notes: Iterable[str],
) -> Facts:
    y, numbers, classes = samples.y, None, None
    if y is not None and holds_numbers(y):
        numbers = np.array(y)
    elif y is not None:
        numbers = np.array(y.cat.codes)
        classes = [(str(label), int(size)) for label, size in y.value_counts(sort=False).items()]
    covariates = [
        (str(name), None if holds_numbers(column) else int(column.nunique()))
        for name, column in samples.covariates.items()
    ]
    return {
        "alpha": settings.alpha,
        "gamma": settings.gamma,
        "n_permutations": settings.n_permutations,
        "seed": settings.seed,
        "version": __version__,
        "kind": kind,
        "n_rows": int(samples.n_rows.sum()),
        "n_samples": len(samples.names),
        "n_features": len(samples.features),
        "features": samples.features[values.kept].tolist(),
        "min_count": values.min_count,
        "tested": None if y is None else str(y.name),
        "y": numbers,
        "classes": classes,
        "covariates": covariates,
        "subjects": None if samples.subjects is None else str(samples.subjects.name),
        "is_paired": samples.is_paired,
        "components": principal_components(values.X),
        "notes": _one_of_each(notes),
    }


def _one_of_each(notes: Iterable[str]) -> list[tuple[str, str]]:
    """Return each note's kind and text. The contrasts' doubts of one kind count as one note."""
    kept: dict[str, tuple[str, str]] = {}
    for note in map(as_note, notes):
        key = note.kind if note.kind in DOUBTS else note
        kept.setdefault(key, (note.kind, str(note)))
    return list(kept.values())
