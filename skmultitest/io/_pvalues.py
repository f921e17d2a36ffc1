"""Read one column of p-values in Python."""

import math
import os
from numbers import Real

import pandas as pd

from skmultitest._rules.warning_signs import looks_filtered
from skmultitest._shared.warnings import warn
from skmultitest.io._columns.scales import SCALES
from skmultitest.io._families.model import Request
from skmultitest.io._families.reading import open_families

# Fewer than the command inspects, so that reading a long table takes no second pass.
_ROWS_TO_INSPECT = 100_000


def read_pvalues(
    path: str | os.PathLike[str],
    column: str | None = None,
    *,
    sheet: str | None = None,
    scale: str | None = None,
    df: float | str | None = None,
    member: str | None = None,
) -> pd.Series:
    """Read the raw p-values from a result table.

    The format, encoding, separator, decimal mark and header are found from the file's content.
    A column of -log10 p is converted. A column of adjusted p-values is never taken unasked.

    Parameters
    ----------
    path : str or path-like
        Delimited text, a workbook, Parquet, Feather, npy, JSON or GWAS-VCF, which may be
        compressed or in a zip archive. "-" is standard input.
    column : str, optional
        The column's name. By default it is the only one that is named as raw p-values. Columns
        without a name are called V1, V2 ... by their place.
    sheet : str, optional
        The name of a workbook's sheet. By default it is the only one with p-values.
    scale : {"p", "neglog10", "log10", "ln", "z", "t"}, optional
        What the column holds. By default its name decides. z and t give two-sided p-values.
    df : float or str, optional
        The degrees of freedom for ``scale="t"``, or the name of a column that has them.
    member : str, optional
        The name of the table in a zip archive that has several.

    Returns
    -------
    pandas.Series of shape (n_rows,)
        One value for each row of the table, in order, with NaN where it is missing. Its name is
        that of the column taken, or None if the column has none. P-values too small for a float
        become the smallest floats, in their own order.

    Raises
    ------
    ValueError
        If the column or sheet is ambiguous, or a cell is neither a p-value nor missing.

    Warns
    -----
    MultipleTestingWarning
        If the list looks filtered, or was read under an assumption, as "<0.001" is, or if the
        table's other columns speak against it.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "results.csv")
    ...     _ = path.write_text("gene;P.Value;FDR\\na;0,01;0,02\\nb;NA;NA\\nc;0,8;0,8\\n")
    ...     p = read_pvalues(path)
    >>> p.name, p.tolist()
    ('P.Value', [0.01, nan, 0.8])
    """
    names = {"column": column, "sheet": sheet, "member": member}
    for name, value in names.items():
        if not isinstance(value, str | None):
            raise ValueError(f"{name} must be a name, or None to find it; got {value!r}.")
    _check_scale(scale, df)
    request = Request(
        [path],
        members=[] if member is None else [member],
        sheets=[] if sheet is None else [sheet],
        columns=[] if column is None else [column],
        scale=scale,
        df=df,
        rows_to_inspect=_ROWS_TO_INSPECT,
        inspects_start=False,
    )
    with open_families(request) as found:
        [source] = found.sources
        [family] = found.families
    notes = [*source.notes, *family.notes]
    if looks_filtered(family.pvalues):
        notes.append(
            "The list looks filtered, as it has too few large p-values. Use the full table, or "
            "give the number of tests that were run as n_tests."
        )
    warn(*notes)
    return pd.Series(family.pvalues, name=family.column_name, copy=False)


def _check_scale(scale: object, df: object) -> None:
    if scale is not None and not (isinstance(scale, str) and scale in SCALES):
        raise ValueError(f"scale must be one of {', '.join(map(repr, SCALES))}; got {scale!r}.")
    if (scale == "t") != (df is not None):
        raise ValueError("scale='t' needs df, the degrees of freedom, and df needs scale='t'.")
    is_number = isinstance(df, Real) and not isinstance(df, bool) and 0 < float(df) <= math.inf
    if not (is_number or isinstance(df, str | None)):
        raise ValueError(f"df must be a positive number, or the name of a column; got {df!r}.")
