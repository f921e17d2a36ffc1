"""Apply the chosen procedure to each family of p-values."""

import warnings
from argparse import Namespace
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from skmultitest import BHController, MultipleTestingWarning, compare, diagnose
from skmultitest._cli.methods import DEFAULT_ALPHA, DEFAULT_GAMMA, has_grid, make_controller
from skmultitest._shared.types import Array
from skmultitest._tools.compare import default_controllers

_FOR_ANY_NUMBER = ("exact", "simes")


@dataclass
class Analysis:
    """What was found in one family."""

    pvalues: Any
    # None for a group in which every p-value is missing.
    controller: Any = None
    bh: Any = None
    findings: list[Any] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    comparison: pd.DataFrame | None = None
    # The family's group, and its rows in the table.
    group: str | None = None
    rows: Array | slice = field(default_factory=lambda: slice(None))


def analyse(pvalues: Any, options: Namespace) -> Analysis:
    alpha, n_tests = options.alpha or DEFAULT_ALPHA, options.n_tests
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", MultipleTestingWarning)
        controller = make_controller(options).fit(pvalues, n_tests=n_tests)
        is_bh = options.method == "bh" and options.pi0 in (None, "constant")
        bh = controller if is_bh else BHController(alpha).fit(pvalues, n_tests=n_tests)
        analysis = Analysis(pvalues, controller, bh)
        if options.compare:
            gamma = DEFAULT_GAMMA if has_grid(options) else options.gamma or DEFAULT_GAMMA
            analysis.comparison = compare(
                pvalues, default_controllers(gamma, alpha), n_tests=n_tests
            )
    notes = (str(w.message) for w in caught if w.category is MultipleTestingWarning)
    analysis.notes = list(dict.fromkeys(notes))
    if options.scheduler is not None:
        analysis.notes.append("The assumptions are not checked on Dask.")
    elif controller.n_tests_ > np.count_nonzero(~np.isnan(pvalues)):
        analysis.notes.append("The assumptions are not checked, as the list is partial.")
    else:
        settled = ("few_tests",) if options.method in _FOR_ANY_NUMBER else ()
        analysis.findings = [f for f in diagnose(pvalues) if f.name not in settled]
    return analysis


def analyse_groups(pvalues: Array, groups: Array, options: Namespace) -> list[Analysis]:
    """Analyse the groups one by one, in the order in which they first appear."""
    codes, names = pd.factorize(groups)
    ends = np.cumsum(np.bincount(codes))[:-1]
    analyses = []
    for name, rows in zip(names, np.split(np.argsort(codes, kind="stable"), ends), strict=True):
        family = pvalues[rows]
        try:
            analysis = Analysis(family) if np.isnan(family).all() else analyse(family, options)
        except ValueError as error:
            raise ValueError(f"In group {name!r}: {error}") from error
        analysis.group, analysis.rows = name, rows
        analyses.append(analysis)
    return analyses


def decision_columns(analyses: list[Analysis], n_rows: int, options: Namespace) -> dict[str, Array]:
    """Return each row's decision, and its adjusted p-value where the procedure has one."""
    tested = [analysis for analysis in analyses if analysis.controller is not None]
    columns: dict[str, Array] = {"rejected": np.zeros(n_rows, dtype=bool)}
    if hasattr(tested[0].controller, "adjust"):
        columns["adjusted"] = np.full(n_rows, np.nan)
    with warnings.catch_warnings():
        # Fitting has already said the same.
        warnings.simplefilter("ignore", MultipleTestingWarning)
        for analysis in tested:
            frame = analysis.controller.to_frame(analysis.pvalues)
            for name, column in columns.items():
                column[analysis.rows] = frame[name]
    return columns
