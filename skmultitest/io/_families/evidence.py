"""Notices from a table's other columns."""

import math
import re
import shlex
from collections import defaultdict
from itertools import chain

import numpy as np

from skmultitest._shared.types import Array
from skmultitest._shared.warnings import VOIDING, Note, reader_option, spelled
from skmultitest.io._cells import quoted
from skmultitest.io._columns.adjusted import (
    Implied,
    adjusted_columns,
    are_equal,
    is_bh_within,
    more_tests_than_rows,
    rank_agreement,
)
from skmultitest.io._columns.first_rows import LenientReader, rounding_error, sample_values
from skmultitest.io._columns.row_labels import position_columns, stackings
from skmultitest.io._columns.scales import LOG10, MINUS_LOG10, PLAIN, Scale, pvalues_or_logs
from skmultitest.io._families.model import Request, Source, TableFamily
from skmultitest.io._formats.names import Kind, interpret, words_of
from skmultitest.io._formats.table import Table

_PERMUTED = re.compile(r"perm|\bemp")


def inspect_table(
    source: Source, families: list[TableFamily], by: list[int], request: Request
) -> None:
    """Add to the source and its families what the other columns show."""
    source.positions = position_columns(source.table)
    of_column = defaultdict(list)
    for family in families:
        of_column[family.columns[0].position].append(family)
    adjusted = _compare_with_adjusted(source, of_column, request)
    for position, own in of_column.items():
        for family in own:
            family.notes += _notes_on_best_of_many(source.table, position)
    # An adjustment that fits all the rows shows that they were tested as one family.
    is_one = request.pooled or any(f.implied and f.implied[1].procedure for f in families)
    if not is_one and (source.n_rows <= request.rows_to_inspect or request.inspects_start):
        _look_for_stack(source, list(of_column), by, request.rows_to_inspect, adjusted)


def _look_for_stack(
    source: Source, taken: list[int], by: list[int], most_rows: int, adjusted: Array | None
) -> None:
    """Of the ways to split the rows, take the one that the adjusted values show, if any does."""
    labels, found = source.table.labels, list(stackings(source.table, taken, by, most_rows))
    shown = (
        stack
        for stack in found
        if adjusted is not None and len(stack.families) == adjusted.shape[1]
        if is_bh_within(adjusted[0], adjusted[1], stack.families)
    )
    if stack := next(chain(shown, (stack for stack in found if stack.is_usual)), None):
        groups = " and ".join(quoted(labels[position]) for position in stack.groups)
        options = " ".join(f"--by {shlex.quote(labels[i])}" for i in (*by, *stack.groups))
        source.notes.append(
            f"The identifiers in {quoted(labels[stack.identifier])} repeat, once for each value of "
            f"{groups}. The rows were pooled, so the guarantee is for all of them together. For a "
            f"family for each, use {spelled('the command with ', '')}{options}."
        )


def _notes_on_best_of_many(table: Table, position: int) -> list[Note]:
    if interpret(table.labels[position]).log:
        return []
    for other, label in enumerate(table.labels):
        meaning = interpret(label)
        if other == position or meaning.kind is Kind.OTHER or not _PERMUTED.search(words_of(label)):
            continue
        p, permuted = sample_values(table, position), sample_values(table, other)
        both = ~np.isnan(p + permuted)
        if meaning.kind is not Kind.ADJUSTED and both.sum() > 4 and (permuted >= 2 * p)[both].all():
            text = (
                f"The permutation p-value in {quoted(label)} is far larger than "
                f"{quoted(table.labels[position])} in every row, as when each row is the best of "
                "many tests. Then the smaller one is not valid, and no guarantee holds. Take "
                f"{reader_option('column', label)}."
            )
            return [Note(VOIDING, text)]
    return []


def _compare_with_adjusted(
    source: Source, of_column: dict[int, list[TableFamily]], request: Request
) -> Array | None:
    """Return all the rows of the first column of p-values and of its adjusted ones, if at hand."""
    table, first = source.table, None
    raw = [i for i in of_column if interpret(table.labels[i]).kind is not Kind.ADJUSTED]
    beside = {position: adjusted_columns(table, position) for position in raw}
    needed = sorted({other for others in beside.values() for other in others})
    if not needed:
        return None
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
            if first is None and is_whole:
                first = np.empty((2, source.n_rows))
                for family, pair in zip(families, pairs, strict=True):
                    first[:, family.cells[0][0]] = pair
            if len(others) == 1 and rank_agreement(pvalues[:1000], adjusted[:1000]) < -0.8:
                name = table.labels[position]
                unnamed = "is not named as p-values, and " * (interpret(name).kind is Kind.OTHER)
                text = (
                    f"Column {quoted(name)} {unnamed}falls as {quoted(label)} rises, which "
                    "p-values do not. If it holds something else, such as posterior probabilities, "
                    "no result here is valid."
                )
                for family in families:
                    family.notes.append(Note(VOIDING, text))
                break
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
    return first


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
        text = (
            f"Column {quoted(label)} {found}, but {counted:,} were counted. Rows {missing} "
            f"missing, and then no guarantee holds. Use the complete table, or "
            f"{alone}give {advice}."
        )
        family.notes.append(Note(VOIDING, text))
