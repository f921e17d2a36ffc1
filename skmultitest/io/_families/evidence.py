"""Notes from a table's other columns, which can show that the p-values are not what they seem.

Adjusted values can show that rows are missing, or that the p-values are adjusted too. Labels can
show that several families are stacked. Permutation p-values can show that each row is a minimum.
"""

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
from skmultitest.io._columns.row_labels import Stacking, position_columns, stackings
from skmultitest.io._columns.scales import LOG10, MINUS_LOG10, PLAIN, Scale, pvalues_or_logs
from skmultitest.io._families.model import Request, Source, TableFamily
from skmultitest.io._formats.names import Kind, interpret, words_of
from skmultitest.io._formats.table import Table

# In the name of a column of permutation, or empirical, p-values.
_PERMUTED = re.compile(r"perm|\bemp")


def inspect_table(
    source: Source, families: list[TableFamily], by: list[int], request: Request
) -> None:
    """Add to the source and its families what the other columns show.

    `by` has the positions of the columns that already split the rows into families.
    """
    source.positions = position_columns(source.table)
    of_column = defaultdict(list)
    for family in families:
        of_column[family.columns[0].position].append(family)
    adjusted = _compare_with_adjusted(source, of_column, request)
    for position, its_families in of_column.items():
        for family in its_families:
            family.notes += _notes_on_best_of_many(source.table, position)
    # An adjustment that fits all the rows shows that they were tested as one family.
    is_adjusted_as_one = any(family.implied and family.implied[1].procedure for family in families)
    is_worth_a_look = source.n_rows <= request.rows_to_inspect or request.inspects_start
    if is_worth_a_look and not (request.pooled or is_adjusted_as_one):
        _look_for_stack(source, list(of_column), by, request.rows_to_inspect, adjusted)


def _look_for_stack(
    source: Source, taken: list[int], by: list[int], most_rows: int, adjusted: Array | None
) -> None:
    """Add a note if the table stacks several families, with the option that splits them.

    `adjusted` is the result of `_compare_with_adjusted`. Of several ways to split the rows, the
    one within which those values were adjusted comes first.
    """

    def is_confirmed(stack: Stacking) -> bool:
        if adjusted is None or len(stack.families) != adjusted.shape[1]:
            return False
        return is_bh_within(adjusted[0], adjusted[1], stack.families)

    found = list(stackings(source.table, taken, by, most_rows))
    usual = [stack for stack in found if stack.is_usual]
    stack = next(chain(filter(is_confirmed, found), usual), None)
    if stack is None:
        return
    labels = source.table.labels
    groups = " and ".join(quoted(labels[position]) for position in stack.groups)
    options = " ".join(f"--by {shlex.quote(labels[i])}" for i in (*by, *stack.groups))
    source.notes.append(
        f"The identifiers in {quoted(labels[stack.identifier])} repeat, once for each value of "
        f"{groups}. The rows were pooled, so the guarantee is for all of them together. For a "
        f"family for each, use {spelled('the command with ', '')}{options}."
    )


def _notes_on_best_of_many(table: Table, position: int) -> list[Note]:
    """Return a note if a column of permutation p-values is at least twice this one throughout."""
    if interpret(table.labels[position]).log:
        return []
    for other, label in enumerate(table.labels):
        is_unadjusted_p = interpret(label).kind not in (Kind.OTHER, Kind.ADJUSTED)
        if other == position or not is_unadjusted_p or not _PERMUTED.search(words_of(label)):
            continue
        p = sample_values(table, position)
        permuted = sample_values(table, other)
        both = ~np.isnan(p + permuted)
        if both.sum() > 4 and (permuted >= 2 * p)[both].all():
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
    """Compare each column of p-values with the adjusted ones beside it, and note what that shows.

    `of_column` has the families of each column, by its position. Return the first pair of raw and
    adjusted columns, with shape (2, n_rows), or None if no pair was read in full.
    """
    table = source.table
    raw = [i for i in of_column if interpret(table.labels[i]).kind is not Kind.ADJUSTED]
    beside = {position: adjusted_columns(table, position) for position in raw}
    needed = sorted({other for others in beside.values() for other in others})
    if not needed:
        return None
    # A list of the smallest p-values is worth a second pass at any length.
    is_whole = source.n_rows <= request.rows_to_inspect or any(
        np.fmax.reduce(of_column[position][0].pvalues) < 0.5 for position in raw
    )
    whole_columns = {}
    if is_whole:
        read = table.read([LenientReader(other) for other in needed])
        whole_columns = dict(zip(needed, read.numbers, strict=True))

    first_pair = None
    for position, others in beside.items():
        families = of_column[position]
        scale = families[0].columns[0].scale
        for other in others:
            label = table.labels[other]
            its_scale = _scale_of_adjusted(table, other, position, scale)
            # The raw and the adjusted values: of each family, or else of the first rows.
            if is_whole:
                adjusted = _plain(its_scale, whole_columns[other])
                pairs = [(family.pvalues, adjusted[family.rows]) for family in families]
            else:
                adjusted = _plain(its_scale, sample_values(table, other))
                pairs = [(_plain(scale, sample_values(table, position)), adjusted)]
            if is_whole and first_pair is None:
                first_pair = np.empty((2, source.n_rows))
                for family, pair in zip(families, pairs, strict=True):
                    first_pair[:, family.rows] = pair

            pvalues, adjusted = map(np.concatenate, zip(*pairs, strict=True))
            if len(others) == 1 and rank_agreement(pvalues[:1000], adjusted[:1000]) < -0.8:
                for family in families:
                    family.notes.append(_note_on_reversal(table.labels[position], label))
                break
            if are_equal(pvalues, adjusted, is_whole and len(families) == 1):
                source.notes.append(
                    f"Column {quoted(table.labels[position])} equals the adjusted column "
                    f"{quoted(label)}. Either it is already adjusted, or no "
                    "adjustment was made. The results hold for raw p-values only."
                )
                break
            if is_whole:
                slack = max(_slack(table, position, scale), _slack(table, other, its_scale))
                for family, pair in zip(families, pairs, strict=True):
                    if implied := more_tests_than_rows(*pair, label, request.n_tests, slack):
                        _keep_the_clearer(family, label, implied)
    return first_pair


def _note_on_reversal(raw: str, adjusted: str) -> Note:
    unnamed = "is not named as p-values, and " if interpret(raw).kind is Kind.OTHER else ""
    return Note(
        VOIDING,
        f"Column {quoted(raw)} {unnamed}falls as {quoted(adjusted)} rises, which p-values do not. "
        "If it holds something else, such as posterior probabilities, no result here is valid.",
    )


def _keep_the_clearer(family: TableFamily, label: str, implied: Implied) -> None:
    """Record what an adjusted column implies, unless an earlier one says it as precisely."""
    if family.implied is None or _vagueness(implied) < _vagueness(family.implied[1]):
        family.implied = label, implied


def _scale_of_adjusted(table: Table, position: int, raw: int, raw_scale: Scale) -> Scale:
    """Return the scale of an adjusted column, from its name and that of the raw column."""
    log = interpret(table.labels[position]).log
    if log and log == interpret(table.labels[raw]).log:
        return raw_scale
    if log:
        return LOG10 if (sample_values(table, position) < 0).any() else MINUS_LOG10
    return PLAIN


def _plain(scale: Scale, numbers: Array) -> Array:
    """Return numbers on any scale as p-values, with 0 for one that is too small for a float."""
    return pvalues_or_logs(scale, numbers).clip(0) if scale.log10_per_unit else numbers


def _slack(table: Table, position: int, scale: Scale) -> float:
    """Return the relative error of p-values that comes from the rounding of their logarithms."""
    if not scale.log10_per_unit:
        return 0
    error = np.fmax.reduce(rounding_error(sample_values(table, position)), initial=0)
    return 10 ** min(1, abs(scale.log10_per_unit) * error) - 1


def _vagueness(implied: Implied) -> tuple[bool, float]:
    """Return a key that sorts a known procedure first, and then a narrow range of numbers."""
    return implied.procedure is None, implied.most - implied.least


def note_implied_tests(families: list[TableFamily], n_tests: int | None) -> None:
    """Point out missing rows. One --n-tests is advised only if it suits every family."""
    implied = [family.implied[1] for family in families if family.implied]
    if not implied:
        return
    # The numbers of tests that lie in the range of every family.
    least = max(fit.least for fit in implied)
    most = min(fit.most for fit in implied)
    suits_all = len(implied) == len(families) and least <= most
    for family in families:
        if family.implied is None:
            continue
        label, fit = family.implied
        number = int(np.clip(fit.likeliest, least, most)) if suits_all else fit.likeliest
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
