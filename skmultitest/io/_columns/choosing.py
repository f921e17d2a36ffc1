"""Choose the columns of raw p-values, or say why the user must."""

import itertools

import numpy as np

from skmultitest._shared.warnings import reader_option, spelled
from skmultitest.io._cells import listed, quoted, trimmed
from skmultitest.io._columns.adjusted import is_adjustment_of, may_be_raw_of
from skmultitest.io._columns.first_rows import (
    LenientReader,
    restatements_of,
    sample_numbers,
    sample_values,
    share_fitting,
)
from skmultitest.io._formats.names import (
    Kind,
    interpret,
    may_be_adjusted_for_covariates,
    names_a_pvalue,
    statistic_named,
    without_part,
)
from skmultitest.io._formats.table import PRINTED, Table

# By the kind of a column's name, more than this share of its first cells must be such as
# p-values are. One good cell is enough under a clear name, so that the bad ones become errors.
_LEAST_SHARE = {Kind.RAW: 0.0, Kind.PERHAPS: 0.5}
# A shorter column may be constant by chance.
_FEWEST_CONSTANT_ROWS = 5
# With more columns than this, it takes too long to see whether one is another's adjustment.
_MOST_TO_COMPARE = 6
# An "adjusted" column that halves more than this share of the p-values is no multiple testing.
_SHARE_LOWERED = 0.05


def choose_column(table: Table, wanted: str | None, scale: str | None = None) -> int:
    """Return the position of the wanted column, or of the only one with raw p-values."""
    if wanted is not None:
        return table.position_of(wanted)
    kinds = [
        interpret(label).kind if table.may_be_tests(i) else Kind.OTHER
        for i, label in enumerate(table.labels)
    ]
    found = candidates(table, scale)
    if scale in (None, "p"):
        found = found or [i for i, kind in enumerate(kinds) if kind is Kind.RAW]
    # As typed, since a second "P" has the label "P_2".
    typed = (interpret(trimmed(table.layout.header[position])).kind for position in found)
    clear = [i for i, kind in zip(found, typed, strict=True) if kind is not Kind.PERHAPS]
    # A plain name wins over unclear ones, such as "p_control".
    if len(clear) == 1 and (len(found) == 1 or not interpret(table.labels[clear[0]]).subject):
        return clear[0]
    if len(found) > 1:
        names = listed(table.labels[position] for position in found)
        raise ValueError(
            f"Several columns could hold the p-values: {names}. Choose one with "
            f"{reader_option('column')}.{spelled('', ' With --all, each is a family of its own.')}"
        )
    adjusted = [i for i, kind in enumerate(kinds) if kind is Kind.ADJUSTED]
    adjusted = [i for i in adjusted if share_fitting(table, i, any_number=True) > 0.5]
    if not found and adjusted and scale is None:
        raise _only_adjusted(table, adjusted)
    only = _only_possible_column(table, scale)
    if only is None:
        raise _no_clear_column(table, scale)
    return only


def _only_adjusted(table: Table, adjusted: list[int]) -> ValueError:
    """Return the error for a table whose only named p-values are at these adjusted positions."""
    if raw := may_be_raw_of(table, adjusted):
        advice = f"They may be in {listed(table.labels[i] for i in raw)}: choose one with"
    else:
        advice = "Export them too, or if they are here, name them with"
    return ValueError(
        f"Column {quoted(table.labels[adjusted[0]])} is already adjusted for multiple testing, "
        f"and raw p-values are needed. {advice} {reader_option('column')}. The columns are "
        f"{listed(table.labels)}."
    )


def _no_clear_column(table: Table, scale: str | None) -> ValueError:
    """Return the error for a table in which no column can be taken unasked."""
    if table.is_printed:
        return ValueError(PRINTED)
    sought = "raw p-values" if scale in (None, "p") else f"holding {scale}"
    others = "" if scale else _other_readings(table)
    message = (
        f"No column is clearly named as {sought}. Choose one with {reader_option('column')}. The "
        f"columns are {listed(table.labels)}.{others}"
    )
    positions = range(len(table.labels))
    if scale or others or any(share_fitting(table, i) > 0.9 for i in positions):
        return ValueError(message)
    return ValueError(f"There seems to be no column of p-values. {message}")


def _other_readings(table: Table) -> str:
    """Return a sentence, after a space, on another way to read the table; or ""."""
    if statistics := [label for label in table.labels if statistic_named(label)]:
        return (
            f" For statistics such as {quoted(statistics[0])}, add {reader_option('scale', 'z')}, "
            f"or {reader_option('scale', 't')} with {reader_option('df')}."
        )
    if _has_peaks(table):
        return (
            " If this is a narrowPeak or broadPeak file, take "
            f"{reader_option('column', 'V8')} with {reader_option('scale', 'neglog10')}."
        )
    fractions = [i for i in range(min(len(table.labels), 50)) if _holds_fractions(table, i)]
    n_fitting = sum(share_fitting(table, position) == 1 for position in fractions)
    if n_fitting == len(fractions) > 1:
        return spelled("", " If every cell is a p-value, use --matrix.")
    return ""


def _has_peaks(table: Table) -> bool:
    """Tell a narrowPeak or broadPeak file: no header, and a strand in column 6 of 9 or 10."""
    is_bare = len(table.labels) in (9, 10) and not any(table.layout.header)
    return is_bare and set(table.sample(5)) <= {".", "+", "-"}


def candidates(table: Table, scale: str | None = None) -> list[int]:
    """Return the columns whose names and first cells are those of raw p-values on this scale."""
    return [
        position for position, reason in _reasons_against(table, scale).items() if reason is None
    ]


def notes_on_passed_over(
    table: Table, scale: str | None, taken: list[int], every: bool
) -> list[str]:
    """Say why columns with the name of raw p-values were not taken."""
    reasons = _reasons_against(table, scale)
    notes = [
        f"Column {quoted(table.labels[position])} was passed over, as {reason}."
        for position, reason in reasons.items()
        if reason
    ]
    if unclear := [table.labels[i] for i in reasons if reasons[i] is None and i not in taken]:
        notes.append(
            f"{listed(unclear, 8)} was passed over for a plainer name. If it holds p-values, take "
            f"it with {reader_option('column')}, or give the command --all."
        )
    if len(table.labels) > 2 and not table.is_named(taken[0]):
        notes.append(
            f"That {table.labels[taken[0]]} holds the p-values is a guess: it has no name, and is "
            "only the one column of fractions. An effect size would look the same. If the guess is "
            f"right, say so with {reader_option('column', table.labels[taken[0]])}."
        )
    if unsure := [label for i, label in enumerate(table.labels) if _may_be_raw(table, i, taken)]:
        notes.append(
            f"{listed(unsure, 8)} was passed over as adjusted. If that is for covariates, and not "
            f"for multiple testing, it is raw: take it with {reader_option('column')}."
        )
    # Beside a plain "P", a side test goes without saying. Beside "p_hom", "p_het" does not.
    has_subject = any(interpret(table.labels[position]).subject for position in taken)
    side = []
    for position, label in enumerate(table.labels):
        meaning = interpret(label)
        is_worth_saying = every or (has_subject and "het" in meaning.subject)
        if meaning.kind is Kind.SIDE_TEST and position not in taken and is_worth_saying:
            side.append(label)
    if side:
        notes.append(
            f"{listed(side, 8)} was passed over as a side test, such as of heterogeneity. If it "
            f"is a family of its own, take it with {reader_option('column')}."
        )
    return notes


def _may_be_raw(table: Table, position: int, taken: list[int]) -> bool:
    """Return whether a column that is named as adjusted may be adjusted only for covariates.

    An adjustment for multiple testing never lowers a p-value; one for covariates often does.
    """
    label = table.labels[position]
    meaning = interpret(label)
    if may_be_adjusted_for_covariates(label):
        return True
    if meaning.kind is not Kind.ADJUSTED or meaning.log or not names_a_pvalue(label):
        return False
    if position in taken:
        return False
    adjusted = sample_values(table, position)

    def is_often_lowered(raw: int) -> bool:
        name = interpret(table.labels[raw])
        if name.kind is not Kind.RAW or name.log:
            return False
        return bool((adjusted < sample_values(table, raw) / 2).mean() > _SHARE_LOWERED)

    return all(map(is_often_lowered, taken))


def _reasons_against(table: Table, scale: str | None) -> dict[int, str | None]:
    """Return the reason against each column that could hold the p-values, by its position.

    The reason is None if there is none, and "" if it needs no note.
    """
    if scale in ("z", "t"):
        named = {i: statistic_named(label) for i, label in enumerate(table.labels)}
        return {i: None for i, kind in named.items() if kind in (scale, "any")}
    found = _fitting(table, scale)
    reasons: dict[int, str | None] = dict.fromkeys(found)
    if len(found) < 2:
        return reasons
    for position in _constant(table, found):
        reasons[position] = "it is the same in every row"
    meanings = {i: interpret(table.labels[i]) for i in found if reasons[i] is None}
    plain = [i for i, name in meanings.items() if not (name.log or name.part == "mantissa")]
    not_plain = meanings.keys() - plain

    # A rounded column gives way to a precise one.
    for position in plain:
        for pair in restatements_of(table, position):
            if pair.plain == position and pair.plain_is_coarse and pair.other in meanings:
                reasons[position] = ""
    plain = [position for position in plain if reasons[position] is None]

    # A column and its logarithm are one test.
    subjects = {meanings[position].subject for position in plain}
    for position in not_plain:
        if meanings[position].subject in subjects:
            reasons[position] = ""

    if len(plain) <= _MOST_TO_COMPARE:
        for position, raw in itertools.permutations(plain, 2):
            if is_adjustment_of(table, position, raw):
                reasons[position] = f"it is {quoted(table.labels[raw])} after an adjustment"
    return reasons


def _fitting(table: Table, scale: str | None) -> list[int]:
    """Return the columns that are named as raw p-values, and whose first cells could be such."""
    meanings = dict(enumerate(map(interpret, table.labels)))
    stems = {without_part(table.labels[i]) for i, m in meanings.items() if m.part == "mantissa"}
    found = []
    for position, meaning in meanings.items():
        is_exponent = meaning.part == "exponent" and without_part(table.labels[position]) in stems
        if meaning.kind not in _LEAST_SHARE or is_exponent or not table.may_be_tests(position):
            continue
        is_other_scale = scale not in (None, "p")
        # A scale of logarithms is not meant for the plain p-values beside them.
        if is_other_scale and not meaning.log and share_fitting(table, position) == 1:
            continue
        names_other_scale = bool(meaning.log) or meaning.part == "mantissa"
        any_number = is_other_scale or (not scale and names_other_scale)
        if share_fitting(table, position, any_number) > _LEAST_SHARE[meaning.kind]:
            found.append(position)
    return found


def _constant(table: Table, found: list[int]) -> list[int]:
    """Return the columns with one value in all rows, such as a placeholder, unless all are so."""
    if len(table.layout.sample) < _FEWEST_CONSTANT_ROWS:
        return []
    same = [i for i in found if len(set(map(trimmed, table.sample(i)))) == 1]
    # A sorted table may only start with equal values.
    same = [position for position in same if _is_constant(table, position)]
    return same if len(same) < len(found) else []


def _is_constant(table: Table, position: int) -> bool:
    seen = np.empty(0)
    for run in table.runs([LenientReader(position)]):
        seen = np.union1d(seen, run.numbers[0])
        if len(seen) > 1:
            return False
    return True


def _holds_fractions(table: Table, position: int) -> bool:
    """Return whether any first cell is no whole number. Whole ones only count or flag rows."""
    return any(number % 1 for number in sample_numbers(table, position))


def _only_possible_column(table: Table, scale: str | None) -> int | None:
    """Find the p-values of a bare list, which may have row names and any one header."""
    positions = range(len(table.labels))
    named = [position for position in positions if table.is_named(position)]
    if len(table.labels) == 1:
        return 0
    if len(named) > 1:
        return None
    possible = [
        position
        for position in positions
        if _holds_fractions(table, position)
        and share_fitting(table, position, scale not in (None, "p")) >= 0.5
    ]
    return possible[0] if len(possible) == 1 and named in ([], possible) else None
