"""The command's steps: read, analyse, write, report."""

import os
import sys
from argparse import Namespace
from pathlib import Path

from skmultitest._cli.analysis import Analysis, analyse, analyse_groups, decision_columns
from skmultitest._cli.cluster import computing_on, lazy_pvalues
from skmultitest._cli.figure import figure_format, make_figure, save_figure
from skmultitest._cli.json_report import json_report
from skmultitest._cli.report import text_report
from skmultitest._cli.source import Source
from skmultitest.datasets import make_pvalues
from skmultitest.io._columns.choosing import choose_column
from skmultitest.io._columns.column import PLAIN, PValueColumn
from skmultitest.io._formats.cells import listed
from skmultitest.io._formats.opening import STANDARD_INPUT, open_table
from skmultitest.io._formats.parquet import ParquetTable
from skmultitest.io._formats.table import Table
from skmultitest.io._formats.text import TextTable
from skmultitest.io._output.writing import output_format, write_table
from skmultitest.io._reading import Reading, read_table


def run(options: Namespace) -> str:
    """Do what the options ask, and return what to print."""
    for path, check_format in ((options.output, output_format), (options.plot, figure_format)):
        if path is not None:
            _check_destination(path, options.file)
            check_format(path)
    if options.demo:
        source, analyses = _demo(options)
        return _report(source, analyses, options, _plot(analyses, options))
    with open_table(options.file, options.column, options.sheet) as table:
        if options.scheduler is not None:
            return _report(*_on_dask(table, options), options, [])
        reading = read_table(table, options.column, options.by)
        source = _describe(table, reading.column, reading.notes, options)
        pvalues = reading.pvalues.to_numpy()
        if reading.groups is None:
            analyses = [analyse(pvalues, options)]
        else:
            analyses = analyse_groups(pvalues, reading.groups, options)
        written = _plot(analyses, options)
        if options.output is not None:
            written.append(_write(table, reading, analyses, options))
            source.notes += _notes_on_encoding(table, options.output)
    return _report(source, analyses, options, written)


def _check_destination(path: Path, file: str | None) -> None:
    if not path.parent.is_dir():
        raise ValueError(f"Cannot write {path}: there is no folder {path.parent}.")
    if path.exists() and not path.is_file():
        raise ValueError(f"Cannot write {path}: it is not a plain file. Choose another name.")
    if file is not None and _is_input(path, file):
        raise ValueError(f"Writing {path} would change the input. Choose another name.")


def _is_input(path: Path, file: str) -> bool:
    if file == STANDARD_INPUT:
        return path.exists() and os.path.samestat(path.stat(), os.fstat(sys.stdin.fileno()))
    source = Path(file).expanduser()
    inside = source.resolve() in path.resolve().parents
    return inside or (path.exists() and source.exists() and path.samefile(source))


def _demo(options: Namespace) -> tuple[Source, list[Analysis]]:
    pvalues, is_effect = make_pvalues(5000, 0.8, 1.0, random_state=0)
    title = f"Demo: simulated p-values, of which {is_effect.sum():,} are real but weak effects"
    return Source(title), [analyse(pvalues, options)]


def _on_dask(table: Table, options: Namespace) -> tuple[Source, list[Analysis]]:
    if not isinstance(table, ParquetTable) or options.file == STANDARD_INPUT:
        raise ValueError("--scheduler reads a Parquet file or folder. Leave it out for this input.")
    column = PValueColumn(table, choose_column(table, options.column))
    with computing_on(options.scheduler):
        analysis = analyse(lazy_pvalues(table, column), options)
    return _describe(table, column, column.notes(), options), [analysis]


def _describe(table: Table, column: PValueColumn, notes: list[str], options: Namespace) -> Source:
    title = "Standard input" if options.file == STANDARD_INPUT else f"File: {options.file}"
    return Source(title, column, table.sheet, notes)


def _plot(analyses: list[Analysis], options: Namespace) -> list[str]:
    if options.plot is None:
        return []
    save_figure(make_figure(analyses, options), options.plot)
    return [f"Wrote {options.plot}."]


def _write(table: Table, reading: Reading, analyses: list[Analysis], options: Namespace) -> str:
    added = {} if reading.column.scale == PLAIN else {"pvalue": reading.pvalues.to_numpy()}
    added |= decision_columns(analyses, len(reading.pvalues), options)
    names = write_table(table, added, options.output)
    return f"Wrote {options.output}, with the new column(s) {listed(names)}."


def _notes_on_encoding(table: Table, path: Path) -> list[str]:
    guessed = isinstance(table, TextTable) and table.in_code_page
    if not guessed or output_format(path) not in (".xlsx", ".parquet"):
        return []
    return [
        "The input is not UTF-8, and its text was written as if it were Windows-1252. If letters "
        "look wrong, save the input as UTF-8."
    ]


def _report(
    source: Source, analyses: list[Analysis], options: Namespace, written: list[str]
) -> str:
    if options.json:
        return json_report(source, analyses, options)
    return text_report(source, analyses, options, written)
