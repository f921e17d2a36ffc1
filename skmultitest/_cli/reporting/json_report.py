"""The report as one object of strict JSON."""

import json
import math
from argparse import Namespace
from typing import Any

import numpy as np
import pandas as pd

from skmultitest._cli.analysis import Analysis
from skmultitest._cli.reporting.details import top_lists
from skmultitest._cli.reporting.notes import notes_on_tables
from skmultitest._cli.results import Results

_PARAMETERS = ("gamma", "alpha", "xi", "level")
_FITTED = (
    *("n_tests", "n_missing", "n_significant", "n_effects", "best_gamma"),
    *("n_rejected", "threshold", "pi0", "fdr", "power", "correlation"),
)


def json_report(results: Results, options: Namespace) -> str:
    fitted = results.tested[0].controller
    report: dict[str, Any] = {"column": results.column, "method": options.method}
    places = {"member": results.member, "sheet": results.sheet}
    report |= {key: name for key, name in places.items() if name is not None}
    report |= _parameters(fitted)
    notes = notes_on_tables(results)
    if results.study.named_by:
        groups = {a.family.name: _origin(a, results) | _family(a) for a in results.analyses}
        report |= {"groups": groups, "notes": notes}
    else:
        report |= _family(results.analyses[0])
        report["notes"] = notes + report["notes"]
    return json.dumps(_strict(report), indent=2, allow_nan=False)


def _parameters(fitted: Any) -> dict[str, Any]:
    keywords, parameters = fitted._keywords(), fitted.get_params()
    return {name: parameters[keywords[name]] for name in _PARAMETERS if name in keywords}


def _origin(analysis: Analysis, results: Results) -> dict[str, Any]:
    """Give apart the parts of a family's name, unless it is just the label of its group."""
    family = analysis.family
    origin: dict[str, Any] = dict(family.source.key) if family.source else {}
    if origin or "column" in results.study.named_by:
        origin["column"] = family.column_name
    if family.group and len(results.study.named_by) > 1:
        origin["by"] = family.group
    return origin


def _family(analysis: Analysis) -> dict[str, Any]:
    fitted = analysis.controller
    if fitted is None:
        return {"n_tests": 0, "n_missing": len(analysis.family.pvalues), "n_rejected": 0}
    family = {name: getattr(fitted, f"{name}_") for name in _FITTED if hasattr(fitted, f"{name}_")}
    family["bh"] = {"n_rejected": analysis.bh.n_rejected_, "threshold": analysis.bh.threshold_}
    if analysis.inflation is not None:
        family["inflation"] = analysis.inflation
    if analysis.sensitivity:
        family["sensitivity"] = {f"{r:g}": bound for r, bound in analysis.sensitivity.items()}
    if analysis.simes is not None:
        family["simes"] = {"n_effects": analysis.simes}
    if hasattr(fitted, "count_effects"):
        family["top"] = top_lists(fitted).to_dict("index")
    if analysis.sets is not None:
        family["sets"] = analysis.sets.to_dict("index")
    if hasattr(type(fitted), "strata_"):
        family["strata"] = fitted.strata_.reset_index().to_dict("records")
    if hasattr(fitted, "selected_groups_"):
        family["selected_groups"] = list(fitted.selected_groups_)
    if analysis.comparison is not None:
        family["comparison"] = analysis.comparison.to_dict("index")
    return family | {"findings": analysis.findings, "notes": analysis.notes}


def _strict(value: Any) -> Any:
    """JSON has no NaN and no infinity, so both become null."""
    if isinstance(value, dict):
        return {key: _strict(item) for key, item in value.items()}
    if isinstance(value, list):
        return list(map(_strict, value))
    if isinstance(value, np.generic):
        value = value.item()
    if value is pd.NA or (isinstance(value, float) and not math.isfinite(value)):
        return None
    return value
