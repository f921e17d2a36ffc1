"""Tell a column of numbers from one of categories."""

import numpy as np
import pandas as pd

from skmultitest._shared.types import Array
from skmultitest.io._formats.cells import parse_number, quoted

# Chromosomes are numbers beside X and Y. Beyond so many numbers, a word among them is a slip.
_MOST_NUMBERED_CATEGORIES = 50
# These name a category as often as they stand for a missing number.
_MAY_BE_LABELS = ("-", "none", "nd", "?")


def numbers_or_labels(texts: Array, column: str) -> Array:
    """Return floats with NaN if every cell is a number or missing, and else text with None."""
    codes, distinct = pd.factorize(texts)
    parsed = list(map(parse_number, distinct))
    numbers = np.array([np.nan if number is None else number.value for number in parsed])
    words = [text for text, number in zip(distinct, parsed, strict=True) if number is None]
    if not words:
        return numbers[codes]
    is_number = ~np.isnan(numbers)
    if is_number.sum() > _MOST_NUMBERED_CATEGORIES:
        raise ValueError(
            f"Column {quoted(column)} holds numbers, but also {quoted(words[0])}. Give the "
            "number, or write NA if there is none."
        )
    labels = [
        None if number and np.isnan(number.value) and text.lower() not in _MAY_BE_LABELS else text
        for text, number in zip(distinct, parsed, strict=True)
    ]
    return np.array(labels, dtype=object)[codes]
