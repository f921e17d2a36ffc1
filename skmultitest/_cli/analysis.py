"""Apply the chosen procedure to each family of p-values."""

from argparse import Namespace
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from skmultitest import BHController, GenomicControl, NSEController, compare, rms_correlation
from skmultitest._cli.procedure import (
    DEFAULT_ALPHA,
    METHODS,
    has_grid,
    make_controller,
    options_of,
    single_gamma,
)
from skmultitest._cli.sets import Collection, ids_of
from skmultitest._controllers.interface import result_of
from skmultitest._controllers.post_hoc import PostHocController
from skmultitest._diagnose import examine
from skmultitest._results import Result
from skmultitest._rules.correlated import LEAST_CHECKED_GAMMA, OneFactor
from skmultitest._shared.types import Array
from skmultitest._shared.warnings import Note, collected
from skmultitest._tools.compare import default_controllers
from skmultitest.io._command import (
    FamilySet,
    TableFamily,
    numbers_or_labels,
    quoted,
    read_matrix,
    read_sets,
)

_IF_INDEPENDENT = ("asymptotic", "exact")
_CORRELATIONS = (0, 0.02, 0.05, 0.1, 0.15, 0.2, 0.25, 0.3, 0.4, 0.5)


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
    findings: dict[str, Note] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    # What was taken from other columns, a line for each.
    lines: list[str] = field(default_factory=list)

    @cached_property
    def result(self) -> Result:
        return result_of(self.controller)


@dataclass
class SharedInput:
    correlation: float | None = None
    sets: Collection | None = None
    # What was taken, a line for each.
    lines: list[str] = field(default_factory=list)


@dataclass
class Results:
    study: FamilySet
    shared: SharedInput
    # One for each of the study's families.
    analyses: list[Analysis]
    title: str
    # A sentence for each file that was written.
    written: list[str] = field(default_factory=list)

    @property
    def tested(self) -> list[Analysis]:
        return [analysis for analysis in self.analyses if analysis.controller is not None]

    @property
    def column(self) -> str | None:
        """The name of the column, if it is the same for every family."""
        return _the_same([family.column_name for family in self.study.families])

    @property
    def sheet(self) -> str | None:
        return _the_same([source.table.sheet for source in self.study.sources])

    @property
    def member(self) -> str | None:
        return _the_same([source.table.member for source in self.study.sources])


def _the_same(values: list[str | None]) -> str | None:
    return values[0] if len(set(values)) == 1 else None


def analyse_study(study: FamilySet, shared: SharedInput, options: Namespace) -> list[Analysis]:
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
    tested = [analysis for analysis in analyses if analysis.controller is not None]
    if not tested:
        raise ValueError("There are no p-values: all are missing.")
    if options.method in _IF_INDEPENDENT and not has_grid(options):
        _add_bounds_under_dependence(tested, options)
    return analyses


def _analyse(family: TableFamily, shared: SharedInput, options: Namespace) -> Analysis:
    alpha, n_tests = options.alpha or DEFAULT_ALPHA, options.n_tests
    inputs, lines = side_inputs(family, options)
    analysis = Analysis(family, family.pvalues, lines=lines)
    with collected() as notes:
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
        if options.compare:
            controllers = default_controllers(single_gamma(options), alpha)
            analysis.comparison = compare(pvalues, controllers, n_tests=n_tests)
    if shared.sets is not None:
        assert isinstance(fitted, PostHocController)  # no other method takes --sets
        analysis.sets = shared.sets.bounds(fitted, labelled.index)
    analysis.notes = [*family.notes, *dict.fromkeys(notes)]
    return analysis


def _add_bounds_under_dependence(tested: list[Analysis], options: Namespace) -> None:
    gamma, alpha = single_gamma(options), options.alpha or DEFAULT_ALPHA
    if options.scheduler is None:
        simes = NSEController(gamma, alpha, "constant", method="simes")
        with collected():  # each family's own fit has said the same
            for analysis in tested:
                analysis.simes = simes.fit(analysis.pvalues, n_tests=options.n_tests).n_effects_
    if gamma < LEAST_CHECKED_GAMMA:
        return
    # The correlated rule needs two counts of a family, so one search serves all the families.
    S, m = np.array([(a.controller.n_significant_, a.controller.n_tests_) for a in tested]).T
    bounds = np.array([OneFactor(S, m, gamma, r).n_effects(alpha) for r in _CORRELATIONS])
    for analysis, own in zip(tested, bounds.T.tolist(), strict=True):
        analysis.sensitivity = dict(zip(_CORRELATIONS, own, strict=True))


def decisions(analysis: Analysis) -> dict[str, Array]:
    """Return the columns that --output adds for each test."""
    if analysis.controller is None:
        return {"rejected": np.zeros(len(analysis.family.pvalues), bool)}
    columns = {} if analysis.inflation is None else {"deflated": analysis.pvalues}
    with collected():  # fitting has already said the same
        frame = analysis.controller.to_frame(analysis.pvalues)
    columns |= {name: frame[name].to_numpy() for name in ("rejected", "adjusted") if name in frame}
    if analysis.result.weights is not None:
        columns["weight"] = analysis.result.weights
    return columns


def read_shared_input(study: FamilySet, options: Namespace) -> SharedInput:
    """Read the other files, and add what should be said of them to the study's notes."""
    shared = SharedInput()
    if isinstance(options.correlation, str):
        shared.correlation = _measured(options.correlation, study, options.n_tests)
        shared.lines.append(
            f"Correlation: {shared.correlation:.3g}, measured from {options.correlation}"
        )
    else:
        shared.correlation = options.correlation
    if options.inflation == "median":
        study.notes.append(
            "The error of an estimated inflation is not in the confidence: after the median, the "
            "default rule's 95% is about 90%, and it takes --alpha 0.01 to have 95%."
        )
    if options.sets is not None:
        with collected() as notes:
            shared.sets = Collection(read_sets(options.sets), f"column {quoted(options.id)}")
        study.notes += [*notes, *shared.sets.check_against(list(map(ids_of, study.families)))]
        shared.lines.append(
            f"Sets: {len(shared.sets.members):,} from {options.sets}, by the ids in {options.id}"
        )
    return shared


def _measured(path: str, study: FamilySet, n_tests: int | None) -> float:
    sizes = [len(f.pvalues) for f in study.families if isinstance(f.pvalues, np.ndarray)]
    X, notes = read_matrix(path, n_tests or max(sizes, default=None), study.ids())
    study.notes.append(" ".join(notes))
    if len(study.families) > 1:
        study.notes.append(
            "That one correlation serves every family. If they hold different features, as "
            "chromosomes do, each is more correlated than the whole: run each with its own matrix."
        )
    return rms_correlation(X)


def grouping_columns(options: Namespace) -> list[str]:
    """Return the columns of --by, if they name groups within a family and not families."""
    return options.by if "groups" in options_of(options.method) else []


def columns_to_carry(options: Namespace) -> dict[str, Any]:
    """Return the fields of a `Request` that say which other columns to read."""
    grouping = grouping_columns(options)
    texts = {"covariate": options.covariate, "id": options.id}
    texts |= {f"by {name}": name for name in grouping}
    return {
        "by": [] if grouping else options.by,
        "texts": {key: name for key, name in texts.items() if name is not None},
        "numbers": {} if options.weights is None else {"weights": options.weights},
        "pooled": bool(grouping),
    }


def side_inputs(family: TableFamily, options: Namespace) -> tuple[dict[str, Any], list[str]]:
    """Return the keywords of `fit`, and a line on what was taken for each."""
    inputs, lines = {}, []
    if options.weights is not None:
        inputs["weights"] = _checked_weights(family, options.weights)
        lines.append(f"Weights: {options.weights}")
    if options.covariate is not None:
        table = family.source.table if family.source else None
        values = numbers_or_labels(family.carried["covariate"], options.covariate, table)
        inputs["covariate"] = values
        kind = "categories" if values.dtype == object else "numbers"
        lines.append(f"Covariate: {options.covariate}, as {kind}")
    if grouping := grouping_columns(options):
        rows = list(zip(*(family.carried[f"by {name}"] for name in grouping), strict=True))
        inputs["groups"] = _group_labels(rows)
        lines.append(f"Groups: {' / '.join(grouping)}")
        if n_empty := np.count_nonzero(~np.isnan(family.pvalues)[[not any(row) for row in rows]]):
            family.notes.append(f"The {n_empty:,} test(s) with no group were taken for one group.")
    return inputs, lines


def _group_labels(rows: list[tuple[str, ...]]) -> Array:
    """Join each row's labels. If two groups would then share a name, quote all the labels."""
    names = {parts: " / ".join(parts) for parts in set(rows)}
    if len(set(names.values())) < len(names):
        names = {parts: " / ".join(map(repr, parts)) for parts in names}
    return np.array([names[parts] for parts in rows], dtype=object)


def _checked_weights(family: TableFamily, column: str) -> Any:
    """Name the fault by the table's own rows, which a controller does not know."""
    weights = np.where(np.isnan(family.pvalues), 0, family.carried["weights"])
    if (is_wrong := ~((weights >= 0) & np.isfinite(weights))).any():
        assert family.source is not None
        first = np.argmax(is_wrong)
        row = np.arange(family.source.n_rows)[family.cells[0][0]][first] + 1
        found = "missing" if np.isnan(weights[first]) else f"{weights[first]:g}"
        raise ValueError(
            f"The weight in column {quoted(column)} is {found} in row {row:,} of the data, and "
            f"{is_wrong.sum():,} row(s) have such a fault. Give each test a finite weight of at "
            "least 0."
        )
    return weights


def findings_for(family: TableFamily, pvalues: Any, options: Namespace) -> dict[str, Note]:
    """Return what speaks against the chosen method, with the advice that suits it."""
    gamma, alpha = single_gamma(options), options.alpha or DEFAULT_ALPHA
    found = examine(pvalues, n_tests=options.n_tests, gamma=gamma, alpha=alpha)
    if family.source and family.source.positions:
        first, *second = map(quoted, family.source.positions)
        columns = f"Columns {first} and {second[0]} place" if second else f"Column {first} places"
        found["neighbours"] = (
            f"{columns} the tests along a genome. Neighbouring variants are dependent, so a method "
            "that assumes independence can claim too much, and it counts variants, not loci.",
            "Use --correlation with the matrix of genotypes, or --method simes or --method bh, "
            "which allow for positive dependence.",
        )
    method, has_correlation = METHODS[options.method], options.correlation is not None
    is_like_default = method.assumes.in_the_limit and method.counts_at_gamma and not has_correlation
    matters = {
        "few_tests": is_like_default,
        "pile_up": (method.uses_pi0 or method.counts_at_gamma) and not has_correlation,
        "below_gamma": method.counts_at_gamma,
        "inflation": method.counts_at_gamma and options.inflation != "median",
        "neighbours": not (method.assumes.allows_dependence or has_correlation),
    }
    return {
        name: Note(name, f"{seen} {advice * (is_like_default or name == 'neighbours')}".rstrip())
        for name, (seen, advice) in found.items()
        if matters.get(name, True)
    }
