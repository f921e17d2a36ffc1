"""The command's steps: read, analyse, write, report."""

import os
import sys
from argparse import Namespace
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from skmultitest._cli.analysis import analyse_study, decisions
from skmultitest._cli.cluster import computing_on
from skmultitest._cli.reporting.figure import figure_format, make_figure, save_figure
from skmultitest._cli.reporting.json_report import json_report
from skmultitest._cli.reporting.text import text_report
from skmultitest._cli.results import Results
from skmultitest.datasets import make_pvalues
from skmultitest.io._study import (
    STANDARD_INPUT,
    Request,
    Study,
    TableFamily,
    listed,
    open_study,
    output_format,
    speaking_to_the_command,
    write_results,
)


def run(options: Namespace) -> str:
    """Do what the options ask, and return what to print."""
    with speaking_to_the_command():
        for path, check_format in ((options.output, output_format), (options.plot, figure_format)):
            if path is not None:
                _check_destination(path, options.files)
                check_format(path)
        with computing_on(options.scheduler), _opened(options) as (study, title):
            results = Results(study, analyse_study(study, options), title)
            _write(results, options)
    return (json_report if options.json else text_report)(results, options)


@contextmanager
def _opened(options: Namespace) -> Iterator[tuple[Study, str]]:
    """Yield the families, and the line that says where they came from."""
    if options.demo:
        pvalues, is_effect = make_pvalues(5000, 0.8, 1.0, random_state=0)
        title = f"Demo: simulated p-values, of which {is_effect.sum():,} are real but weak effects"
        yield Study([TableFamily(pvalues)]), title
        return
    first, *others = options.files
    title = "Standard input" if first == STANDARD_INPUT else f"File: {first}"
    with open_study(_request(options)) as study:
        yield study, f"{len(options.files):,} files" if others else title


def _request(options: Namespace) -> Request:
    return Request(
        options.files,
        members=options.member,
        sheets=options.sheet,
        columns=options.column,
        by=options.by,
        every=options.all,
        matrix=options.matrix,
        scale=options.scale,
        df=options.df,
        n_tests=options.n_tests,
        lazy=options.scheduler is not None,
    )


def _write(results: Results, options: Namespace) -> None:
    if options.plot is not None:
        save_figure(make_figure(results, options), options.plot)
        results.written.append(f"Wrote {options.plot}.")
    if options.output is not None:
        added = list(map(decisions, results.analyses))
        written = write_results(results.study, added, options.output)
        results.study.notes += written.notes
        results.written.append(
            f"Wrote {options.output}, with the new column(s) {listed(written.new_names, 6)}."
        )


def _check_destination(path: Path, files: list[str]) -> None:
    if not path.parent.is_dir():
        raise ValueError(f"Cannot write {path}: there is no folder {path.parent}.")
    if path.exists() and not path.is_file():
        raise ValueError(f"Cannot write {path}: it is not a plain file. Choose another name.")
    if any(_is_input(path, file) for file in files):
        raise ValueError(f"Writing {path} would change the input. Choose another name.")


def _is_input(path: Path, file: str) -> bool:
    if file == STANDARD_INPUT:
        return path.exists() and os.path.samestat(path.stat(), os.fstat(sys.stdin.fileno()))
    source = Path(file).expanduser()
    inside = source.resolve() in path.resolve().parents
    return inside or (path.exists() and source.exists() and path.samefile(source))
