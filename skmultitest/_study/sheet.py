"""The sample sheet as it was written: its labels and numbers, and the rows that are asked for."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np
import pandas as pd

from skmultitest._data.kinds import Column
from skmultitest._shared.labels import some
from skmultitest._shared.types import Array
from skmultitest._shared.warnings import Note
from skmultitest._study.samples import left_out
from skmultitest.io._command import listed, plain_numbers

# Any other word is a label: "none" is a dose, "null" a genotype, and "Na" sodium.
_MISSING = ("", "NA", "na", "N/A", "n/a", "N.A.", "n.a.", "#N/A", "<NA>", "NaN", "nan", "NAN")
# In a condition, this stands for the samples' names, whatever their column is called.
_SAMPLE = "sample"


class Condition(NamedTuple):
    """One --where."""

    column: str
    is_equal: bool
    value: str


@dataclass(frozen=True)
class Sheet:
    """A row for each sample. Its columns come back by position, without the names."""

    table: pd.DataFrame
    names: pd.Index
    # The column that has the names, in a file. An AnnData's obs has none, and is typed already.
    key: str | None = None

    def take(self, rows: Array) -> Self:
        """Return the rows that a mask marks, or that are at these positions."""
        return replace(self, table=self.table.iloc[rows], names=self.names[rows])

    def require(self, columns: Iterable[str]) -> None:
        if absent := [name for name in columns if name not in self.table]:
            table = "The sample sheet" if self.key else "The file's table of samples, obs,"
            present = listed(self.table.columns, 30) or "none"
            raise ValueError(f"{table} has no column {listed(absent)}. It has {present}.")

    # A column, in each of the ways that it can be taken

    def written(self, name: str) -> pd.Series:
        """Return the cells as text, with "" for an empty one."""
        cells = self.table[name].reset_index(drop=True)
        if self.key:
            return cells
        codes, distinct = pd.factorize(cells)
        texts = [str(value) for value in np.asarray(distinct)]
        if cells.dtype.kind == "f":
            texts = [text.removesuffix(".0") for text in texts]
        return pd.Series(np.array([*texts, ""], dtype=object)[codes], name=name, dtype=object)

    def is_missing(self, name: str) -> Array:
        cells = self.table[name]
        return (cells.isin(_MISSING) if self.key else cells.isna()).to_numpy()

    def labels(self, name: str) -> pd.Series:
        """Return the cells as they were written, with NaN for the missing ones."""
        return self.table[name].reset_index(drop=True).mask(self.is_missing(name))

    def numbers(self, name: str) -> pd.Series:
        """Return the number in each cell, with NaN for any other cell."""
        codes, distinct = pd.factorize(self.written(name))
        return pd.Series(plain_numbers(list(distinct))[codes], name=name)

    def typed(self, name: str) -> pd.Series:
        """Return numbers if every cell is one, and else labels.

        Cells that recur and differ only as text, as the clusters 1.1 and 1.10 do, stay apart.
        """
        labels = self.labels(name)
        if not self.key:
            return labels
        numbers = self.numbers(name)
        if numbers.count() < labels.count():
            return labels
        would_merge = numbers.nunique() < labels.nunique()
        return self.classes(name) if would_merge and Column(numbers).recurs else numbers

    def classes(self, name: str) -> pd.Series:
        """Return a categorical of the labels. Those that are all numbers are in their order."""
        labels = self.labels(name)
        if not self.key:
            return Column(labels).as_classes()
        texts = sorted(labels.dropna().unique())
        numbers = plain_numbers(texts)
        if np.isnan(numbers).any():
            return labels.astype(pd.CategoricalDtype(texts))
        in_order = [texts[i] for i in np.argsort(numbers, kind="stable")]
        classes = labels.astype(pd.CategoricalDtype(in_order))
        are_integers = all(text.isdecimal() and text == str(int(text)) for text in texts)
        return classes.cat.rename_categories(int) if are_integers else classes

    def amounts(self, name: str) -> pd.Series:
        """Return numbers, or refuse a column that holds anything else."""
        numbers = self.numbers(name)
        words = self.written(name)[numbers.isna() & ~self.is_missing(name)].unique()
        if len(words):
            raise ValueError(
                f"Column {name!r} cannot be taken for numbers, as it has {some(words)}. Write a "
                "number there, or NA to leave the sample out."
            )
        return numbers

    # The rows

    def meets(self, conditions: Sequence[str]) -> Array:
        """Mark the rows that have one of the values asked of each column, and none ruled out."""
        is_kept = np.ones(len(self.table), dtype=bool)
        has_one_of: dict[str, Array | bool] = defaultdict(bool)
        for condition in map(self._condition, conditions):
            has_value = self._has(condition.column, condition.value)
            if condition.is_equal:
                has_one_of[condition.column] |= has_value
            else:
                is_kept &= ~has_value
        for has_value_asked in has_one_of.values():
            is_kept &= has_value_asked
        return is_kept

    def _condition(self, text: str) -> Condition:
        """Split COLUMN=VALUE. Either part may hold the sign, so the columns decide where."""
        readings = [
            Condition(
                text[:place].removesuffix("!").strip(),
                is_equal=not text[:place].endswith("!"),
                value=text[place + 1 :].strip(),
            )
            for place, character in enumerate(text)
            if character == "="
        ]
        return next((one for one in readings if one.column in self.table), readings[0])

    def _has(self, column: str, value: str) -> Array:
        may_be_a_name = column in (_SAMPLE, self.key, self.names.name)
        names = pd.Series(self.names.astype(str), dtype=object)
        if may_be_a_name and column not in self.table:
            cells = names
        else:
            self.require([column])
            cells = self.written(column)
            if self.table[column].dtype.kind == "f":
                value = value.removesuffix(".0")
        for searched in (cells, names) if may_be_a_name else (cells,):
            if (has_value := (searched == value).to_numpy()).any():
                return has_value
        raise ValueError(
            f"For --where, no sample has {value!r} for {column!r}. They have "
            f"{some(cells.unique(), 12)}."
        )

    def complete(self, columns: Iterable[str]) -> tuple[Array, list[Note]]:
        """Mark the rows that have a value in all these columns, and name the others."""
        is_kept, notes = np.ones(len(self.table), dtype=bool), []
        for name in columns:
            lacks = is_kept & self.is_missing(name)
            if lacks.any():
                words = [word for word in self.written(name)[lacks].unique() if word]
                reading = f", as {some(words)} stands for a missing one" if words else ""
                notes.append(left_out(self.names[lacks], f"no value of {name!r}{reading}"))
                is_kept &= ~lacks
        return is_kept, notes

    def one_row_each(self, used: Iterable[str]) -> Self:
        """Keep the first of a sample's rows, which must agree on the columns that are used."""
        if not self.names.has_duplicates:
            return self
        for name in used:
            n_values = self.typed(name).groupby(self.names.to_numpy()).nunique(dropna=False)
            if (n_values > 1).any():
                raise ValueError(
                    f"In the sample sheet, the rows of one sample disagree on {name!r}: "
                    f"{some(n_values.index[n_values > 1])}. Give each sample one value."
                )
        return self.take(~self.names.duplicated())
