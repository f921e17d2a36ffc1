"""The command's steps: read, analyse, write, report."""

from argparse import Namespace
from collections.abc import Iterator
from contextlib import contextmanager

from skmultitest._cli.analysis import analyse_study, decisions
from skmultitest._cli.cluster import computing_on
from skmultitest._cli.destinations import check_destinations
from skmultitest._cli.reporting.figure import make_figure, save_figure
from skmultitest._cli.reporting.json_report import json_report
from skmultitest._cli.reporting.meanings import meaning_of_adjusted
from skmultitest._cli.reporting.text import text_report
from skmultitest._cli.results import Results
from skmultitest._cli.sets import table_of_sets
from skmultitest._cli.shared_input import read_shared_input
from skmultitest._cli.side_columns import columns_to_carry
from skmultitest.datasets import make_pvalues
from skmultitest.io._study import (
    STANDARD_INPUT,
    Request,
    Study,
    TableFamily,
    listed,
    open_study,
    speaking_to_the_command,
    write_frame,
    write_results,
)


def run(options: Namespace) -> str:
    """Do what the options ask, and return what to print."""
    with speaking_to_the_command():
        check_destinations(options)
        with computing_on(options.scheduler), _opened(options) as (study, title):
            shared = read_shared_input(study, options)
            results = Results(study, shared, analyse_study(study, shared, options), title)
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
        every=options.all,
        matrix=options.matrix,
        scale=options.scale,
        df=options.df,
        n_tests=options.n_tests,
        lazy=options.scheduler is not None,
        **columns_to_carry(options),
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
        if any("adjusted" in columns for columns in added):
            results.written.append(meaning_of_adjusted(options.method))
    if options.sets_output is not None:
        tables = {a.family.name: a.sets for a in results.tested}
        table = table_of_sets(tables, bool(results.study.named_by))
        results.study.notes += write_frame(table, options.sets_output)
        results.written.append(f"Wrote {options.sets_output}, with a row for each set.")
