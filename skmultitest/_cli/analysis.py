"""Apply the chosen procedure to each family of p-values."""

from argparse import Namespace
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from skmultitest import BHController, GenomicControl, compare, nse_sensitivity
from skmultitest._cli.checks import findings_for
from skmultitest._cli.methods import DEFAULT_ALPHA, has_grid, make_controller, single_gamma
from skmultitest._cli.sets import ids_of
from skmultitest._cli.shared_input import SharedInput
from skmultitest._cli.side_columns import side_inputs
from skmultitest._cli.terms import in_command_terms
from skmultitest._rules.correlated import LEAST_CHECKED_GAMMA
from skmultitest._shared.types import Array
from skmultitest._shared.warnings import collected
from skmultitest._tools.compare import default_controllers
from skmultitest.io._study import Study, TableFamily, quoted

_IF_INDEPENDENT = ("asymptotic", "exact")


@dataclass
class Analysis:
    """What was found in one family. Its messages are ready to print."""

    family: TableFamily
    # What the controller was fitted on: the family's p-values, after any genomic control.
    pvalues: Any = None
    inflation: float | None = None
    # None for a family in which every p-value is missing.
    controller: Any = None
    bh: Any = None
    # For a bound that assumes independence, what holds without: by correlation, and by Simes.
    sensitivity: dict[float, int] = field(default_factory=dict)
    simes: int | None = None
    sets: pd.DataFrame | None = None
    comparison: pd.DataFrame | None = None
    # From the name of a check to its message.
    findings: dict[str, str] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    # What was taken from other columns, a line for each.
    lines: list[str] = field(default_factory=list)


def analyse_study(study: Study, shared: SharedInput, options: Namespace) -> list[Analysis]:
    analyses = []
    for family in study.families:
        if isinstance(family.pvalues, np.ndarray) and np.isnan(family.pvalues).all():
            analyses.append(Analysis(family))
            continue
        try:
            analyses.append(_analyse(family, shared, options))
        except ValueError as error:
            where = f"In family {quoted(family.name, 200)}: " if study.named_by else ""
            raise ValueError(f"{where}{error}") from error
    if all(analysis.controller is None for analysis in analyses):
        raise ValueError("There are no p-values: all are missing.")
    return analyses


def _analyse(family: TableFamily, shared: SharedInput, options: Namespace) -> Analysis:
    alpha, n_tests = options.alpha or DEFAULT_ALPHA, options.n_tests
    inputs, lines = side_inputs(family, options)
    analysis = Analysis(family, family.pvalues, lines=lines)
    with _reworded() as notes:
        if options.inflation is not None:
            control = GenomicControl(None if options.inflation == "median" else options.inflation)
            analysis.inflation = control.fit(family.pvalues, n_tests=n_tests).inflation_
            analysis.pvalues = control.transform(family.pvalues)
        pvalues = analysis.pvalues
        labelled = pvalues if shared.sets is None else pd.Series(pvalues, ids_of(family))
        fitted = make_controller(options, shared.correlation)
        analysis.controller = fitted.fit(labelled, n_tests=n_tests, **inputs)
        is_bh = options.method == "bh" and options.pi0 in (None, "constant") and not inputs
        analysis.bh = fitted if is_bh else BHController(alpha).fit(pvalues, n_tests=n_tests)
        analysis.findings = findings_for(family, pvalues, options)
        if options.method in _IF_INDEPENDENT and not has_grid(options):
            _add_sensitivity(analysis, n_tests)
        if options.compare:
            controllers = default_controllers(single_gamma(options), alpha)
            analysis.comparison = compare(pvalues, controllers, n_tests=n_tests)
    if shared.sets is not None:
        analysis.sets = shared.sets.bounds(fitted, labelled.index)
    analysis.notes = [*family.notes, *notes]
    return analysis


@contextmanager
def _reworded() -> Iterator[list[str]]:
    """Gather the notes of the statistics, and put them and any error in the command's terms."""
    try:
        with collected() as notes:
            yield notes
    except ValueError as error:
        raise ValueError(in_command_terms(str(error))) from error
    notes[:] = map(in_command_terms, dict.fromkeys(notes))


def _add_sensitivity(analysis: Analysis, n_tests: int | None) -> None:
    gamma, alpha = analysis.controller.gamma, analysis.controller.alpha
    with collected():  # its notes are the fit's, or are about rows that are left out
        table = nse_sensitivity(analysis.pvalues, gamma=gamma, alpha=alpha, n_tests=n_tests)
    if gamma >= LEAST_CHECKED_GAMMA:
        analysis.sensitivity = table["n_effects"].to_dict()
    simes = table["n_effects_simes"].iloc[0]
    analysis.simes = None if pd.isna(simes) else int(simes)


def decisions(analysis: Analysis) -> dict[str, Array]:
    """Return the columns that --output adds for each test."""
    if analysis.controller is None:
        return {"rejected": np.zeros(len(analysis.family.pvalues), bool)}
    columns = {} if analysis.inflation is None else {"deflated": analysis.pvalues}
    with collected():  # fitting has already said the same
        frame = analysis.controller.to_frame(analysis.pvalues)
    columns |= {name: frame[name].to_numpy() for name in ("rejected", "adjusted") if name in frame}
    if hasattr(analysis.controller, "weights_"):
        columns["weight"] = analysis.controller.weights_
    return columns
