"""The report on p-values as JSON. Its keys are public, and stay from release to release."""

from argparse import Namespace

from skmultitest._cli.analysis import FamilyFit, Results
from skmultitest._cli.notes import notes_on_tables
from skmultitest._cli.report import top_lists
from skmultitest._controllers.base import BaseController
from skmultitest._controllers.interface import keywords_of
from skmultitest._shared.terminal import json_text
from skmultitest.io._command import TableFamily

# The settings that are reported, if the method has them.
_PARAMETERS = ("gamma", "alpha", "xi", "level")


def json_report(results: Results, options: Namespace) -> str:
    """Return one JSON object. One family's figures are at its top, and several go in "groups"."""
    first = results.tested[0]
    report: dict[str, object] = {"column": results.column, "method": options.method}
    report |= results.places
    report |= _parameters(first.controller)
    notes = notes_on_tables(results)
    named_by = results.family_set.named_by
    if not named_by:
        report |= _figures(first)
        report["notes"] = [*notes, *_notes(first)]
        return json_text(report)

    groups = {}
    for family in results.family_set.families:
        group = _name_parts(family, named_by)
        if fit := results.fits.get(family):
            group |= _figures(fit)
            group["notes"] = _notes(fit)
        else:
            group |= {"n_tests": 0, "n_missing": len(family.pvalues), "n_rejected": 0}
        groups[family.name] = group
    report["groups"] = groups
    report["notes"] = notes
    return json_text(report)


def _parameters(controller: BaseController) -> dict[str, object]:
    keywords = keywords_of(controller)
    parameters = controller.get_params()
    return {name: parameters[keywords[name]] for name in _PARAMETERS if name in keywords}


def _name_parts(family: TableFamily, named_by: list[str]) -> dict[str, object]:
    """Return the parts of a family's name, unless it is just the label of its group."""
    parts: dict[str, object] = {}
    if family.source:
        parts |= family.source.key
    if parts or "column" in named_by:
        parts["column"] = family.column_name
    if family.group and len(named_by) > 1:
        parts["by"] = family.group
    return parts


def _notes(fit: FamilyFit) -> list[str]:
    return [*fit.notes, *fit.result.hints]


def _figures(fit: FamilyFit) -> dict[str, object]:
    """Return what was found in one family. A key is present only if the run has such a result."""
    result = fit.result
    figures: dict[str, object] = dict(result.figures())
    figures["bh"] = {"n_rejected": fit.bh.n_rejected_, "threshold": fit.bh.threshold_}
    if fit.inflation is not None:
        figures["inflation"] = fit.inflation
    if fit.sensitivity:
        figures["sensitivity"] = {f"{r:g}": bound for r, bound in fit.sensitivity.items()}
    if fit.simes is not None:
        figures["simes"] = {"n_effects": fit.simes}
    if result.of_all_subsets:
        figures["top"] = top_lists(fit).to_dict("index")
    if fit.sets is not None:
        figures["sets"] = fit.sets.to_dict("index")
    if result.strata is not None:
        figures["strata"] = result.strata.reset_index().to_dict("records")
    if result.selected_groups is not None:
        figures["selected_groups"] = list(result.selected_groups)
    if fit.comparison is not None:
        figures["comparison"] = fit.comparison.to_dict("index")
    figures["findings"] = fit.findings
    return figures
