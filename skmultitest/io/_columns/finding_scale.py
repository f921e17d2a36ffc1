"""Decide on which scale a column is, from what the user says, its name and its first cells."""

import re

from skmultitest.io._columns.names import Kind, interpret, other_measure_named, statistic_named
from skmultitest.io._columns.sampling import sample_numbers
from skmultitest.io._columns.scales import (
    LN,
    LOG10,
    MANTISSA,
    MINUS_LOG10,
    PLAIN,
    SCALES,
    Scale,
    T,
    Z,
)
from skmultitest.io._columns.twins import Twins
from skmultitest.io._formats.cells import quoted
from skmultitest.io._formats.table import Table
from skmultitest.io._options import option

_ROWS_AROUND_A_SLIP = 10
_MINUS_LN = re.compile(r"(?:[-−–]|neg(?:ative)?|minus|\b[mn])[\W_]*ln", re.IGNORECASE)


def find_scale(
    table: Table, position: int, given: str | None, twins: list[Twins]
) -> tuple[Scale, list[str]]:
    """Return the column's scale, and any doubts about it."""
    label, sample = table.labels[position], sample_numbers(table, position)
    if given is not None:
        return SCALES[given], _doubts(label, SCALES[given], sample)
    if interpret(label).part == "mantissa":
        return MANTISSA, []
    for pair in twins:
        if pair.other == position:
            return pair.scale, []
    if label == "log(P)" and "Direction" in table.labels:
        label = "log10(P)"  # METAL's logarithms are to base 10.
    return _by_name(label, sample)


def _by_name(label: str, sample: list[float]) -> tuple[Scale, list[str]]:
    meaning, name = interpret(label), quoted(label)
    log = meaning.log
    if not log:
        return PLAIN, _doubts(label, PLAIN, sample)
    if log == "phred":
        raise ValueError(f"Column {name} holds 10 times a logarithm. Convert it to p-values.")
    if not meaning.log_of_p:
        if meaning.kind is Kind.OTHER:
            return PLAIN, []
        if max(sample, default=0) <= 1:
            return PLAIN, [f"Column {name} was read as p-values, not as their logarithms."]
    # "LN" is also a lymph node, and ln p is never positive.
    is_fraction = len(sample) >= _ROWS_AROUND_A_SLIP and 0 <= min(sample) <= max(sample) <= 1
    if log == "ln" and is_fraction and not _MINUS_LN.search(label):
        return PLAIN, [f"Column {name} was read as p-values, not as their logarithms."]
    negative = bool(sample) and min(sample) < MINUS_LOG10.low and max(sample) <= 0
    if log in ("ln", "log2") or (log == "log" and negative):
        advice = "Convert them to p-values."
        if negative and log != "log2":
            advice = f"If they are natural ones, use {option('scale', 'ln')}"
            advice += "." if log == "ln" else f"; if to base 10, {option('scale', 'log10')}."
        raise ValueError(f"Column {name} holds logarithms that may not be to base 10. {advice}")
    if log == "log" and "-log " not in label.lower():
        return MINUS_LOG10, [f"Column {name} names no base, and was read as -log10 p."]
    return LOG10 if negative else MINUS_LOG10, []


def _doubts(label: str, scale: Scale, sample: list[float]) -> list[str]:
    """Point out a scale that the column's name speaks against."""
    meaning, statistic, name = interpret(label), statistic_named(label), quoted(label)
    if statistic == "t" and scale == Z:
        return [
            f"Column {name} is named as t, and was read as z. With few degrees of freedom that "
            f"makes the p-values too small: then use {option('scale', 't')} with {option('df')}."
        ]
    if statistic and scale not in (Z, T):
        return [f"Column {name} is named as a statistic, but was read as {scale.label}."]
    if (measure := other_measure_named(label)) and scale != PLAIN:
        return [f"Column {name} is named as {measure}, but was read as {scale.label}."]
    if statistic == "any" and len(sample) >= _ROWS_AROUND_A_SLIP and min(sample) >= 0:
        return [
            f"Column {name} starts with no negative value. If it holds chi-square or F, as from a "
            "likelihood ratio test, the results are wrong: take the column of its p-values."
        ]
    if meaning.kind is Kind.OTHER or scale == PLAIN:
        return []
    base = {LN: "ln", LOG10: "log10", MINUS_LOG10: "log10"}.get(scale)
    if base and meaning.log_of_p and meaning.log not in (base, "log"):
        return [f"Column {name} is named as another logarithm, but was read as {scale.label}."]
    looks_plain = not meaning.log and all(0 <= number <= 1 for number in sample)
    if looks_plain or scale in (Z, T):
        return [f"Column {name} looks like p-values, but was read as {scale.label}."]
    return []


def advice_out_of_range(label: str, scale: Scale, sample: list[float]) -> str:
    """Say what a column may hold instead, and name no scale that its name or its signs rule out."""
    if scale != PLAIN:
        return f"The column was read as {scale.label}, which cannot have this sign."
    if measure := other_measure_named(label):
        return f"The column is named as {measure}. Take the column with its p-values."
    outside = {number for number in sample if not PLAIN.low <= number <= PLAIN.high}
    if len(outside) == 1 and len(sample) >= _ROWS_AROUND_A_SLIP and not statistic_named(label):
        return "p-values lie in [0, 1]. Correct it, or write NA if there was no test."
    statistics = f"for z, {option('scale', 'z')}; for t, {option('scale', 't')} with {option('df')}"
    ways = [statistics] if interpret(label).kind is Kind.OTHER else []
    if not statistic_named(label):
        if min(sample, default=0) >= 0:
            ways.append(f"for -log10 p, {option('scale', 'neglog10')}")
        elif max(sample) <= 0:
            ways.append(
                f"for log10 p, {option('scale', 'log10')}; for ln p, {option('scale', 'ln')}"
            )
    if not ways:
        return "p-values lie in [0, 1]. Check that the names stand over the right columns."
    return (
        f"p-values lie in [0, 1]. If the column holds something else, say so: {'; '.join(ways)}. "
        "Anything else must be converted to p-values first."
    )
