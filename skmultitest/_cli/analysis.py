"""Apply the chosen procedure to each family of p-values."""

from argparse import Namespace
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd

from skmultitest import BHController, GenomicControl, NSEController, compare, rms_correlation
from skmultitest._cli.procedure import (
    DEFAULT_ALPHA,
    METHODS,
    has_grid,
    make_controller,
    single_gamma,
)
from skmultitest._cli.sets import Collection, ids_of
from skmultitest._cli.side_columns import side_inputs
from skmultitest._controllers.base import BaseController
from skmultitest._controllers.interface import result_of
from skmultitest._controllers.post_hoc import PostHocController
from skmultitest._diagnose import examine
from skmultitest._results import Result
from skmultitest._rules.correlated import LEAST_CHECKED_GAMMA, OneFactor
from skmultitest._shared.types import Array, HasShape
from skmultitest._shared.warnings import Note, collected
from skmultitest._tools.compare import default_controllers
from skmultitest.io._command import (
    FamilySet,
    TableFamily,
    quoted,
    read_matrix,
    read_sets,
)

# The methods whose bound assumes independent tests, and is shown beside bounds that do not.
_IF_INDEPENDENT = ("asymptotic", "exact")
# The root mean square correlations at which those other bounds are computed.
_CORRELATIONS = (0, 0.02, 0.05, 0.1, 0.15, 0.2, 0.25, 0.3, 0.4, 0.5)


@dataclass
class FamilyFit:
    """The controller that was fitted to one family, and all that is reported beside it."""

    family: TableFamily
    # What it was fitted to: the family's p-values, after any genomic control by `inflation`.
    pvalues: HasShape
    inflation: float | None
    controller: BaseController
    # Benjamini-Hochberg, for comparison. If that is the chosen method, it is `controller` itself.
    bh: BHController
    # What speaks against the method, by the name of the check.
    findings: dict[str, Note]
    # A line for each other column that the method took.
    lines: list[str]
    notes: list[str] = field(default_factory=list)
    # Beside a bound that assumes independence: the bound at each correlation, and Simes' bound.
    sensitivity: dict[float, int] = field(default_factory=dict)
    simes: int | None = None
    # The tables of --sets and of --compare.
    sets: pd.DataFrame | None = None
    comparison: pd.DataFrame | None = None

    @cached_property
    def result(self) -> Result:
        return result_of(self.controller)


@dataclass
class SharedInput:
    """What --correlation and --sets give, which serves every family."""

    correlation: float | None = None
    sets: Collection | None = None
    # What was taken, a line for each.
    lines: list[str] = field(default_factory=list)


@dataclass
class Results:
    """All that one run on p-values has read, found and written."""

    family_set: FamilySet
    shared: SharedInput
    # A family in which every p-value is missing has no fit.
    fits: dict[TableFamily, FamilyFit]
    # The line that says where the p-values came from.
    title: str
    # A sentence for each file that was written.
    written: list[str] = field(default_factory=list)

    @property
    def tested(self) -> list[FamilyFit]:
        """The fits, in the order of their families. There is at least one."""
        return list(self.fits.values())

    @property
    def column(self) -> str | None:
        """The name of the column, if it is the same for every family."""
        return _the_same([family.column_name for family in self.family_set.families])

    @property
    def places(self) -> dict[str, str]:
        """The archive's "member" and the workbook's "sheet", where all the tables share one."""
        tables = [source.table for source in self.family_set.sources]
        places = {
            "member": _the_same([table.member for table in tables]),
            "sheet": _the_same([table.sheet for table in tables]),
        }
        return {kind: name for kind, name in places.items() if name is not None}


def _the_same(values: list[str | None]) -> str | None:
    return values[0] if len(set(values)) == 1 else None


def fit_families(
    family_set: FamilySet, shared: SharedInput, options: Namespace
) -> dict[TableFamily, FamilyFit]:
    """Fit the chosen method to each family that has any p-values."""
    fits = {}
    for family in family_set.families:
        if isinstance(family.pvalues, np.ndarray) and np.isnan(family.pvalues).all():
            continue
        try:
            fits[family] = _fit_family(family, shared, options)
        except ValueError as error:
            where = f"In family {quoted(family.name, 200)}: " if family_set.named_by else ""
            raise ValueError(f"{where}{error}") from error
    if not fits:
        raise ValueError("There are no p-values: all are missing.")
    if options.method in _IF_INDEPENDENT and not has_grid(options):
        _add_bounds_under_dependence(list(fits.values()), options)
    return fits


def _fit_family(family: TableFamily, shared: SharedInput, options: Namespace) -> FamilyFit:
    """Fit the chosen method and BH, and run the checks. Warnings become the fit's notes."""
    alpha = options.alpha or DEFAULT_ALPHA
    n_tests = options.n_tests
    inputs, lines = side_inputs(family, options)
    with collected() as notes:
        pvalues = family.pvalues
        inflation = None
        if options.inflation is not None:
            control = GenomicControl(None if options.inflation == "median" else options.inflation)
            inflation = control.fit(pvalues, n_tests=n_tests).inflation_
            pvalues = control.transform(pvalues)

        # Sets name their members by id.
        labelled = pvalues if shared.sets is None else pd.Series(pvalues, index=ids_of(family))
        controller = make_controller(options, shared.correlation)
        controller.fit(labelled, n_tests=n_tests, **inputs)
        is_plain = options.pi0 in (None, "constant") and not inputs
        if options.method == "bh" and is_plain:
            assert isinstance(controller, BHController)
            bh = controller
        else:
            bh = BHController(alpha).fit(pvalues, n_tests=n_tests)

        findings = _findings(family, pvalues, options)
        fit = FamilyFit(family, pvalues, inflation, controller, bh, findings, lines)
        if options.compare:
            controllers = default_controllers(single_gamma(options), alpha)
            fit.comparison = compare(pvalues, controllers, n_tests=n_tests)
    if shared.sets is not None:
        assert isinstance(controller, PostHocController)  # no other method takes --sets
        fit.sets = shared.sets.bounds(controller, labelled.index)
    fit.notes = [*family.notes, *dict.fromkeys(notes)]
    return fit


def _add_bounds_under_dependence(tested: list[FamilyFit], options: Namespace) -> None:
    """Fill in `simes` and `sensitivity` of each fit of the NSE rule, where they can be had."""
    gamma = single_gamma(options)
    alpha = options.alpha or DEFAULT_ALPHA
    if options.scheduler is None:
        simes = NSEController(gamma, alpha, "constant", method="simes")
        with collected():  # each family's own fit has said the same
            for fit in tested:
                fit.simes = simes.fit(fit.pvalues, n_tests=options.n_tests).n_effects_
    if gamma < LEAST_CHECKED_GAMMA:
        return
    # The correlated rule needs two counts of a family, so one search serves all the families.
    n_significant = np.array([fit.result.figures()["n_significant"] for fit in tested])
    n_tests = np.array([fit.controller.n_tests_ for fit in tested])
    for correlation in _CORRELATIONS:
        bounds = OneFactor(n_significant, n_tests, gamma, correlation).n_effects(alpha)
        for fit, bound in zip(tested, bounds.tolist(), strict=True):
            fit.sensitivity[correlation] = bound


def decisions(family: TableFamily, fit: FamilyFit | None) -> dict[str, Array]:
    """Return the columns that --output adds, each with a value for every test of the family."""
    if fit is None:
        return {"rejected": np.zeros(len(family.pvalues), bool)}
    columns = {}
    if fit.inflation is not None:
        columns["deflated"] = np.asarray(fit.pvalues)
    with collected():  # fitting has already said the same
        frame = fit.controller.to_frame(fit.pvalues)
    columns |= {name: frame[name].to_numpy() for name in ("rejected", "adjusted") if name in frame}
    if fit.result.weights is not None:
        columns["weight"] = fit.result.weights
    return columns


def read_shared_input(family_set: FamilySet, options: Namespace) -> SharedInput:
    """Read the other files, and add what should be said of them to the notes of the set."""
    shared = SharedInput()
    if isinstance(options.correlation, str):
        shared.correlation = _measured_correlation(options.correlation, family_set, options.n_tests)
        shared.lines.append(
            f"Correlation: {shared.correlation:.3g}, measured from {options.correlation}"
        )
    else:
        shared.correlation = options.correlation
    if options.inflation == "median":
        family_set.notes.append(
            "The error of an estimated inflation is not in the confidence: after the median, the "
            "default rule's 95% is about 90%, and it takes --alpha 0.01 to have 95%."
        )
    if options.sets is not None:
        with collected() as notes:
            shared.sets = Collection(read_sets(options.sets), f"column {quoted(options.id)}")
        ids = [ids_of(family) for family in family_set.families]
        family_set.notes += [*notes, *shared.sets.check_against(ids)]
        shared.lines.append(
            f"Sets: {len(shared.sets.members):,} from {options.sets}, by the ids in {options.id}"
        )
    return shared


def _measured_correlation(path: str, family_set: FamilySet, n_tests: int | None) -> float:
    """Return the root mean square correlation of the features in a file's data matrix."""
    sizes = [len(f.pvalues) for f in family_set.families if isinstance(f.pvalues, np.ndarray)]
    X, notes = read_matrix(path, n_tests or max(sizes, default=None), family_set.ids())
    family_set.notes.append(" ".join(notes))
    if len(family_set.families) > 1:
        family_set.notes.append(
            "That one correlation serves every family. If they hold different features, as "
            "chromosomes do, each is more correlated than the whole: run each with its own matrix."
        )
    return rms_correlation(X)


def _findings(family: TableFamily, pvalues: HasShape, options: Namespace) -> dict[str, Note]:
    """Return what speaks against the chosen method, with the advice that suits it."""
    gamma = single_gamma(options)
    alpha = options.alpha or DEFAULT_ALPHA
    found = examine(pvalues, n_tests=options.n_tests, gamma=gamma, alpha=alpha)
    if family.source and family.source.positions:
        names = " and ".join(map(quoted, family.source.positions))
        is_one = len(family.source.positions) == 1
        columns = f"Column {names} places" if is_one else f"Columns {names} place"
        found["neighbours"] = (
            f"{columns} the tests along a genome. Neighbouring variants are dependent, so a method "
            "that assumes independence can claim too much, and it counts variants, not loci.",
            "Use --correlation with the matrix of genotypes, or --method simes or --method bh, "
            "which allow for positive dependence.",
        )

    method = METHODS[options.method]
    has_correlation = options.correlation is not None
    is_like_default = method.assumes.in_the_limit and method.counts_at_gamma and not has_correlation
    # A finding that is not named here matters for every method.
    matters = {
        "few_tests": is_like_default,
        "pile_up": (method.uses_pi0 or method.counts_at_gamma) and not has_correlation,
        "below_gamma": method.counts_at_gamma,
        "inflation": method.counts_at_gamma and options.inflation != "median",
        "neighbours": not (method.assumes.allows_dependence or has_correlation),
    }
    notes = {}
    for name, (seen, advice) in found.items():
        if not matters.get(name, True):
            continue
        # Most advice says which method to take in place of the default rule.
        advice_applies = is_like_default or name == "neighbours"
        text = f"{seen} {advice}".rstrip() if advice_applies else seen
        notes[name] = Note(name, text)
    return notes
