"""The report as one object of strict JSON."""

import json
import math
from argparse import Namespace
from typing import Any

import numpy as np
import pandas as pd

from skmultitest._cli.analysis import Analysis
from skmultitest._cli.source import Source
from skmultitest._cli.terms import in_command_terms

_FITTED = (
    *("n_tests", "n_missing", "n_significant", "n_effects", "best_gamma"),
    *("n_rejected", "threshold", "pi0", "fdr", "power"),
)


def json_report(source: Source, analyses: list[Analysis], options: Namespace) -> str:
    parameters = next(a.controller for a in analyses if a.controller is not None).get_params()
    column = source.column and source.column.name
    report: dict[str, Any] = {"column": column, "method": options.method}
    if source.sheet is not None:
        report["sheet"] = source.sheet
    report |= {name: parameters[name] for name in ("gamma", "alpha") if name in parameters}
    notes = list(map(in_command_terms, source.notes))
    if options.by is None:
        report |= _family(analyses[0])
        report["notes"] = notes + report["notes"]
    else:
        report |= {"groups": {a.group: _family(a) for a in analyses}, "notes": notes}
    return json.dumps(_strict(report), indent=2, allow_nan=False)


def _family(analysis: Analysis) -> dict[str, Any]:
    fitted = analysis.controller
    if fitted is None:
        return {"n_tests": 0, "n_missing": len(analysis.pvalues), "n_rejected": 0}
    family = {name: getattr(fitted, f"{name}_") for name in _FITTED if hasattr(fitted, f"{name}_")}
    family["bh"] = {"n_rejected": analysis.bh.n_rejected_, "threshold": analysis.bh.threshold_}
    if analysis.comparison is not None:
        family["comparison"] = analysis.comparison.to_dict("index")
    family["findings"] = {f.name: in_command_terms(f.message) for f in analysis.findings}
    family["notes"] = list(map(in_command_terms, analysis.notes))
    return family


def _strict(value: Any) -> Any:
    """JSON has no NaN and no infinity, so both become null."""
    if isinstance(value, dict):
        return {key: _strict(item) for key, item in value.items()}
    if isinstance(value, np.generic):
        value = value.item()
    if value is pd.NA or (isinstance(value, float) and not math.isfinite(value)):
        return None
    return value
