"""Notices from a table's other columns."""

import math
import shlex
from collections import defaultdict

import numpy as np

from skmultitest._shared.types import Array
from skmultitest._shared.warnings import reader_option, spelled
from skmultitest.io._cells import quoted
from skmultitest.io._columns.adjusted import (
    Implied,
    adjusted_columns,
    are_equal,
    more_tests_than_rows,
)
from skmultitest.io._columns.first_rows import LenientReader, rounding_error, sample_values
from skmultitest.io._columns.row_labels import find_stacking, position_columns
from skmultitest.io._columns.scales import LOG10, MINUS_LOG10, PLAIN, Scale, pvalues_or_logs
from skmultitest.io._families.model import Request, Source, TableFamily
from skmultitest.io._formats.names import Kind, interpret
from skmultitest.io._formats.table import Table


def inspect_table(
    source: Source, families: list[TableFamily], by: list[int], request: Request
) -> None:
    """Add to the source and its families what the other columns show."""
    source.positions = position_columns(source.table)
    of_column = defaultdict(list)
    for family in families:
        of_column[family.columns[0].position].append(family)
    if not request.pooled and (source.n_rows <= request.rows_to_inspect or request.inspects_start):
        _look_for_stack(source, list(of_column), by, request.rows_to_inspect)
    _compare_with_adjusted(source, of_column, request)


def _look_for_stack(source: Source, taken: list[int], by: list[int], most_rows: int) -> None:
    labels = source.table.labels
    if stack := find_stacking(source.table, taken, by, most_rows):
        source.stacked_by = [labels[position] for position in (*by, *stack.groups)]
        groups = " and ".join(quoted(labels[position]) for position in stack.groups)
        source.notes.append(
            f"The identifiers in {quoted(labels[stack.identifier])} repeat, once for each value of "
            f"{groups}. The rows were pooled, so the guarantee is for all of them together. For a "
            f"family for each, use {spelled('the command with ', '')}{_by(source)}."
        )


def _by(source: Source) -> str:
    return " ".join(f"--by {shlex.quote(label)}" for label in source.stacked_by)


def _compare_with_adjusted(
    source: Source, of_column: dict[int, list[TableFamily]], request: Request
) -> None:
    table = source.table
    raw = [i for i in of_column if interpret(table.labels[i]).kind is not Kind.ADJUSTED]
    beside = {position: adjusted_columns(table, position) for position in raw}
    needed = sorted({other for others in beside.values() for other in others})
    if not needed:
        return
    # A list of the smallest p-values is worth a second pass at any length.
    is_whole = source.n_rows <= request.rows_to_inspect or any(
        np.fmax.reduce(of_column[position][0].pvalues) < 0.5 for position in raw
    )
    read = table.read(list(map(LenientReader, needed))).numbers if is_whole else []
    columns = dict(zip(needed, read, strict=False))
    for position, others in beside.items():
        families = of_column[position]
        scale = families[0].columns[0].scale
        for other in others:
            label = table.labels[other]
            its_scale = _scale_of_adjusted(table, other, position, scale)
            if is_whole:
                adjusted = _plain(its_scale, columns[other])
                pairs = [(family.pvalues, adjusted[family.cells[0][0]]) for family in families]
            else:
                adjusted = _plain(its_scale, sample_values(table, other))
                pairs = [(_plain(scale, sample_values(table, position)), adjusted)]
            pvalues, adjusted = map(np.concatenate, zip(*pairs, strict=True))
            if are_equal(pvalues, adjusted, is_whole and len(families) == 1):
                source.notes.append(
                    f"Column {quoted(table.labels[position])} equals the adjusted column "
                    f"{quoted(label)}. Either it is already adjusted, or no "
                    "adjustment was made. The results hold for raw p-values only."
                )
                break
            slack = max(_slack(table, position, scale), _slack(table, other, its_scale))
            for family, pair in zip(families, pairs, strict=True) if is_whole else ():
                if fit := more_tests_than_rows(*pair, label, request.n_tests, slack):
                    family.implied = min(
                        filter(None, [family.implied, (label, fit)]), key=_vagueness
                    )


def _scale_of_adjusted(table: Table, position: int, raw: int, raw_scale: Scale) -> Scale:
    log = interpret(table.labels[position]).log
    if log and log == interpret(table.labels[raw]).log:
        return raw_scale
    if log:
        return LOG10 if (sample_values(table, position) < 0).any() else MINUS_LOG10
    return PLAIN


def _plain(scale: Scale, numbers: Array) -> Array:
    return pvalues_or_logs(scale, numbers).clip(0) if scale.log10_per_unit else numbers


def _slack(table: Table, position: int, scale: Scale) -> float:
    """Return the relative error of p-values that comes from the rounding of their logarithms."""
    error = np.fmax.reduce(rounding_error(sample_values(table, position)), initial=0)
    return 10 ** min(1, abs(scale.log10_per_unit) * error) - 1 if scale.log10_per_unit else 0


def _vagueness(implied: tuple[str, Implied]) -> tuple[bool, float]:
    fit = implied[1]
    return fit.procedure is None, fit.most - fit.least


def note_implied_tests(families: list[TableFamily], n_tests: int | None) -> None:
    """Point out missing rows. One --n-tests is advised only if it suits every family."""
    implied = [family.implied[1] for family in families if family.implied]
    suits_all = len(implied) == len(families) and (
        max(fit.least for fit in implied) <= min(fit.most for fit in implied)
    )
    for family in families:
        if family.implied is None:
            continue
        label, fit = family.implied
        number = fit.likeliest
        if suits_all:
            number = int(
                np.clip(number, max(f.least for f in implied), min(f.most for f in implied))
            )
        advice = reader_option("n_tests", number)
        if family.source and family.source.stacked_by:
            advice = f"{_by(family.source)} {advice}"
        if fit.procedure is None:
            found = "implies more tests"
            advice = f"the number of tests that were run with {reader_option('n_tests')}"
        else:
            about = "" if fit.least == fit.most or fit.most == math.inf else "about "
            found = f"is the {fit.procedure} adjustment for {about}{number:,} tests"
            if fit.most == math.inf:
                advice += " (more, if these are Storey's q-values)"
        missing = "are" if fit.procedure else "seem to be"
        alone = "" if suits_all else "run this family alone and "
        counted = n_tests or np.count_nonzero(~np.isnan(family.pvalues))
        family.notes.append(
            f"Column {quoted(label)} {found}, but {counted:,} were counted. Rows {missing} "
            f"missing, and then no guarantee holds. Use the complete table, or "
            f"{alone}give {advice}."
        )
