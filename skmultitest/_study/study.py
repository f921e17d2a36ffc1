"""A whole study: from a data matrix and what is known of its samples to a report."""

import os
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.utils.validation import check_is_fitted

from skmultitest import __version__
from skmultitest._data.kinds import holds_numbers
from skmultitest._results import ShowsResult
from skmultitest._shared.atomic import replacing
from skmultitest._shared.estimators import StorableEstimator, all_or_nothing
from skmultitest._shared.labels import plain_ids, some
from skmultitest._shared.params import check_choice, check_count, check_fraction, check_seed
from skmultitest._shared.runtime import progress_bar
from skmultitest._shared.warnings import Note, as_note, as_one_warning
from skmultitest._study.analysis import Analysis
from skmultitest._study.design import check_classes, has_repeated_subjects, named_contrasts, typed
from skmultitest._study.page import page
from skmultitest._study.report import Report
from skmultitest._study.samples import Samples, gather, pooled
from skmultitest._study.values import kind_of, log_intensities, principal_components, values_of
from skmultitest.scores._contrasts import ContrastResult
from skmultitest.scores._doubts import DOUBTS

_KINDS = ("auto", "counts", "intensities", "values")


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

    # A fit, in plain values and public estimators: what the data were, and each contrast by name.
    _facts: dict[str, Any]
    _found: dict[str, dict[str, Any]]

    def __init__(
        self,
        alpha: float = 0.05,
        gamma: float = 0.05,
        *,
        contrasts: Any = None,
        data: str = "auto",
        n_permutations: int = 999,
        random_state: Any = 0,
        n_jobs: int | None = None,
    ):
        self.alpha = alpha
        self.gamma = gamma
        self.contrasts = contrasts
        self.data = data
        self.n_permutations = n_permutations
        self.random_state = random_state
        self.n_jobs = n_jobs

    def fit(self, X: Any, y: Any = None, *, covariates: Any = None, subjects: Any = None) -> Self:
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
        return self._fit(X, y, covariates, subjects)

    def _fit(self, X: Any, y: Any, covariates: Any, subjects: Any, said: Any = ()) -> Self:
        """`said` holds the notes on the files that the data came from."""
        settings: dict[str, Any] = {
            "alpha": check_fraction("alpha", self.alpha),
            "gamma": check_fraction("gamma", self.gamma),
            "n_permutations": check_count("n_permutations", self.n_permutations),
            "seed": check_seed(self.random_state),
        }
        kind = check_choice("data", self.data, _KINDS)
        with all_or_nothing(self), as_one_warning() as notes:
            samples = typed(gather(X, y, covariates, subjects), self.contrasts)
            kind = kind_of(samples.X) if kind == "auto" else kind
            if kind == "counts" and samples.y.empty:
                raise ValueError("Counts have no mean of 0 to test. Give y, the samples' classes.")
            if kind == "intensities":
                samples = replace(samples, X=log_intensities(samples.X, samples.names))
            n_rows, samples = len(samples.names), pooled(samples, by_sum=kind == "counts")
            check_classes(samples)
            contrasts = named_contrasts(self.contrasts, samples.y)
            values = values_of(samples, kind)
            analysis = Analysis(samples, values, kind != "values", **settings, n_jobs=self.n_jobs)
            found = {}
            with progress_bar(len(contrasts), "contrast") as bar:
                for name, contrast in contrasts.items():
                    found[name] = analysis.of(contrast)
                    bar.update()
            features = samples.features[values.kept]
            for own in found.values():  # so that sets are looked up by name
                own["post_hoc"]._labels = plain_ids(features).copy()
            notes[:0] = samples.notes
            self._found, self._facts = found, settings | _described(samples, n_rows)
            self._facts |= {
                "kind": kind,
                "min_count": values.min_count,
                "features": features.tolist(),
                "components": principal_components(values.X),
                "notes": [(note.kind, str(note)) for note in _one_of_each([*said, *notes])],
                "version": __version__,
            }
            self.n_features_in_ = len(samples.features)
        return self

    def __sklearn_is_fitted__(self) -> bool:
        return "_found" in vars(self)

    @property
    def results_(self) -> pd.DataFrame:
        """A row for each contrast.

        ``n_effects`` is the lower bound on the features that differ, and ``count_method`` the rule
        that gave it: "factors", "post-hoc" or "correlated". ``n_rejected`` is the length of the
        list, of which ``n_up`` have a positive effect and ``n_down`` a negative one. ``n_tests``
        is the number of features that were tested.
        """
        return self._report().results()

    def to_frame(self, contrast: str | None = None) -> pd.DataFrame:
        """Return the table of the features that the filter kept, by their names.

        It has the columns of :func:`~skmultitest.scores.t_contrast`, with intervals at 1 − α,
        ``fdr``, which is BH's adjusted p-value, and ``rejected``. Of several contrasts it is long,
        with a column ``contrast``, unless one is named.
        """
        check_is_fitted(self)
        if contrast is None and len(self._found) > 1:
            tables = {name: self.to_frame(name) for name in self._found}
            return pd.concat(tables, names=["contrast", "feature"]).reset_index("contrast")
        own, names = self._one(contrast), pd.Index(self._facts["features"], name="feature")
        effects = own["effects"]
        table = ContrastResult((effects["t"], effects["pvalue"]), effects, names)
        frame = table.to_frame(1 - self._facts["alpha"])
        return frame.assign(fdr=own["fdr"].copy(), rejected=own["rejected"].copy())

    def count_effects(self, subset: Any, contrast: str | None = None) -> Any:
        """Bound the features that differ in a set, or in each of a dict of sets.

        It is as :meth:`PostHocController.count_effects`: all the answers for one contrast hold
        together, however the sets were chosen. A mask has a mark for each row of
        :meth:`to_frame`. Of several contrasts, one must be named.
        """
        return self._one(contrast)["post_hoc"].count_effects(subset)

    def _one(self, contrast: Any) -> dict[str, Any]:
        check_is_fitted(self)
        if contrast is None and len(self._found) == 1:
            return next(iter(self._found.values()))
        name = " vs ".join(map(str, contrast)) if isinstance(contrast, tuple) else contrast
        for known in (name, f"{name} vs rest"):
            if isinstance(known, str) and known in self._found:
                return self._found[known]
        raise ValueError(f"contrast must be one of {some(self._found, 30)}; got {contrast!r}.")

    def summary(self) -> str:
        """Say how many features differ, which ones, and how far to trust that."""
        return self._report().text()

    def methods(self) -> str:
        """Return a paragraph for a paper: the filter, the test, the bounds and the citations."""
        return self._report().methods()

    def to_html(
        self, path: str | os.PathLike[str], *, sets: Mapping[Any, Any] | None = None
    ) -> None:
        """Write the report as one file that needs no network and no script.

        Its figures need matplotlib, from the extra ``plot``. ``sets`` is a dict of the features in
        each set, whose bounds are then shown.
        """
        check_is_fitted(self)
        bounds = {name: self.count_effects(sets, name) for name in self._found} if sets else {}
        self._write_page(Path(path), bounds)

    def _write_page(self, path: Path, bounds: Mapping[str, pd.DataFrame]) -> None:
        html = page(self._report(), self._tables(), bounds, is_whole=True)
        with replacing(path) as temporary:
            temporary.write_text(html, encoding="utf-8", errors="backslashreplace")

    def _result_html(self) -> str:
        return page(self._report(), self._tables(), {}, is_whole=False)

    def _tables(self) -> dict[str, pd.DataFrame]:
        return {name: self.to_frame(name) for name in self._found}

    def _report(self) -> Report:
        check_is_fitted(self)
        return Report(self._facts, self._found)


def _described(samples: Samples, n_rows: int) -> dict[str, Any]:
    y = None if samples.y.empty else samples.y.iloc[:, 0]
    classes = None if y is None or holds_numbers(y) else y.value_counts(sort=False)
    return {
        "n_rows": n_rows,
        "n_samples": len(samples.names),
        "n_features": len(samples.features),
        "tested": None if y is None else str(y.name),
        "classes": None if classes is None else [(str(k), int(n)) for k, n in classes.items()],
        "y": None if y is None else np.array(y if classes is None else y.cat.codes),
        "covariates": [
            (str(name), None if holds_numbers(column) else int(column.nunique()))
            for name, column in samples.covariates.items()
        ],
        "subjects": next(map(str, samples.subjects), None),
        "is_paired": has_repeated_subjects(samples),
    }


def _one_of_each(notes: list[Note]) -> list[Note]:
    """The contrasts' doubts of one kind differ only in their figures."""
    kept: dict[str, Note] = {}
    for note in map(as_note, notes):
        kept.setdefault(note.kind if note.kind in DOUBTS else note, note)
    return list(kept.values())
