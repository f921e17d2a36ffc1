"""Apply the chosen procedure to each family of p-values."""

from argparse import Namespace
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from skmultitest import BHController, compare
from skmultitest._cli.checks import findings_for
from skmultitest._cli.methods import DEFAULT_ALPHA, make_controller, single_gamma
from skmultitest._cli.terms import in_command_terms
from skmultitest._shared.types import Array
from skmultitest._shared.warnings import collected
from skmultitest._tools.compare import default_controllers
from skmultitest.io._study import Study, TableFamily, quoted


@dataclass
class Analysis:
    """What was found in one family. Its messages are ready to print."""

    family: TableFamily
    # None for a family in which every p-value is missing.
    controller: Any = None
    bh: Any = None
    comparison: pd.DataFrame | None = None
    # From the name of a check to its message.
    findings: dict[str, str] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)


def analyse_study(study: Study, options: Namespace) -> list[Analysis]:
    analyses = []
    for family in study.families:
        if isinstance(family.pvalues, np.ndarray) and np.isnan(family.pvalues).all():
            analyses.append(Analysis(family))
            continue
        try:
            analyses.append(_analyse(family, options))
        except ValueError as error:
            where = f"In family {quoted(family.name, 200)}: " if study.named_by else ""
            raise ValueError(where + in_command_terms(str(error))) from error
    if all(analysis.controller is None for analysis in analyses):
        raise ValueError("There are no p-values: all are missing.")
    return analyses


def _analyse(family: TableFamily, options: Namespace) -> Analysis:
    pvalues, alpha, n_tests = family.pvalues, options.alpha or DEFAULT_ALPHA, options.n_tests
    with collected() as notes:
        controller = make_controller(options).fit(pvalues, n_tests=n_tests)
        is_bh = options.method == "bh" and options.pi0 in (None, "constant")
        bh = controller if is_bh else BHController(alpha).fit(pvalues, n_tests=n_tests)
        analysis = Analysis(family, controller, bh, findings=findings_for(family, options))
        if options.compare:
            controllers = default_controllers(single_gamma(options), alpha)
            analysis.comparison = compare(pvalues, controllers, n_tests=n_tests)
    analysis.notes = [*family.notes, *map(in_command_terms, dict.fromkeys(notes))]
    return analysis


def decisions(analysis: Analysis) -> dict[str, Array]:
    """Return each test's decision, and its adjusted p-value where the procedure has one."""
    pvalues = analysis.family.pvalues
    if analysis.controller is None:
        return {"rejected": np.zeros(len(pvalues), bool)}
    with collected():  # fitting has already said the same
        frame = analysis.controller.to_frame(pvalues)
    return {name: frame[name].to_numpy() for name in ("rejected", "adjusted") if name in frame}
