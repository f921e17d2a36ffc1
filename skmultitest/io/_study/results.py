"""Put each family's results back beside the cells that it came from."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from skmultitest._shared.types import Array
from skmultitest.io._columns.column import PValueColumn
from skmultitest.io._columns.names import interpret
from skmultitest.io._output.writing import Part, Written, write_tables
from skmultitest.io._study.model import Study, TableFamily

_Results = Mapping[str, Array]


def write_results(study: Study, results: Sequence[_Results], path: Path) -> Written:
    """Write the study's tables. `results` has, for each family, arrays as long as its p-values."""
    of_source = defaultdict(list)
    for family, arrays in zip(study.families, results, strict=True):
        converted = {"pvalue": family.pvalues} if family.converted_from else {}
        of_source[family.source].append((family, {**converted, **arrays}))
    parts = [
        Part(source.table, _added(of_source[source], source.n_rows), source.name)
        for source in study.sources
    ]
    return write_tables(parts, path)


def _added(results: Sequence[tuple[TableFamily, _Results]], n_rows: int) -> dict[str, Array]:
    blocks: dict[tuple[str, int], tuple[Sequence[PValueColumn], Array]] = {}
    for family, arrays in results:
        for name, values in arrays.items():
            key = name, family.columns[0].position
            if key not in blocks:
                blank = False if values.dtype == bool else np.nan
                dtype = values.dtype if values.dtype.kind in "bf" else float
                blocks[key] = family.columns, np.full((n_rows, len(family.columns)), blank, dtype)
            for cells in family.cells:
                blocks[key][1][cells] = values
    is_one = len({column.position for family, _ in results for column in family.columns[:2]}) == 1
    added: dict[str, Array] = {}
    for (name, _), (columns, block) in blocks.items():
        for column, values in zip(columns, block.T, strict=True):
            label = name if is_one else f"{name}_{_suffix(name, column)}"
            added[f"{label}_{column.position + 1}" if label in added else label] = values
    return added


def _suffix(name: str, column: PValueColumn) -> str:
    """Converted p-values must not be named as logarithms, or they would be converted again."""
    meaning = interpret(column.label)
    if name == "pvalue" and (meaning.log or meaning.part):
        return "_".join(meaning.subject) or str(column.position + 1)
    return column.label
