"""Open the tables of a request, and name their families."""

import os
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from functools import partial

from skmultitest.io._columns.choosing import candidates, choose_column
from skmultitest.io._columns.matrix import matrix_columns
from skmultitest.io._columns.pairwise import looks_like_pairs
from skmultitest.io._formats.cells import listed, quoted
from skmultitest.io._formats.opening import STANDARD_INPUT, Document, open_document
from skmultitest.io._formats.table import Table, unique_labels
from skmultitest.io._study.evidence import note_implied_tests
from skmultitest.io._study.families import read_families
from skmultitest.io._study.lazy import NOT_PARQUET
from skmultitest.io._study.model import Request, Source, Study, TableFamily


@contextmanager
def open_study(request: Request) -> Iterator[Study]:
    """Read the families. Their tables can be written until the block ends."""
    if request.lazy and STANDARD_INPUT in request.files:
        raise ValueError(NOT_PARQUET)
    study = Study([])
    with ExitStack() as stack:
        for file in (os.fspath(file) for file in request.files):
            _open_file(file, request, study, stack)
        _tell_sources_apart(study.sources)
        for source in study.sources:
            with _blaming(source.name):
                study.families += read_families(source, request)
        _name_families(study, request)
        note_implied_tests(study.families, request.n_tests)
        if request.n_tests and len(study.families) > 1:
            study.notes.append(f"Every family was taken to have {request.n_tests:,} tests.")
        yield study


def _open_file(file: str, request: Request, study: Study, stack: ExitStack) -> None:
    name = file if len(request.files) > 1 else ""
    members: Sequence[str | None] = [*request.members] or [None]
    with _blaming(name):
        for member in members:
            document = stack.enter_context(open_document(file, member, request.every))
            study.sources += [Source(file, table) for table in _tables(document, request)]
            study.notes += [_within(name, note) for note in document.notes]


def _within(name: str, message: str) -> str:
    return f"In {quoted(name, 200)}: {message}" if name else message


@contextmanager
def _blaming(name: str) -> Iterator[None]:
    try:
        yield
    except ValueError as error:
        if not name:
            raise
        raise ValueError(_within(name, str(error))) from error


def _tables(document: Document, request: Request) -> list[Table]:
    wanted = next(iter(request.columns), None)
    # The names of the columns do not tell which sheets hold a matrix or another scale.
    by_content = wanted is None and (request.matrix or request.scale)
    accept = partial(_has_pvalues, request=request) if by_content else None
    tables = document.chosen(wanted, request.sheets, request.every, accept)
    if request.every and not (request.matrix or request.sheets):
        pairs = list(filter(looks_like_pairs, tables))
        if 0 < len(pairs) < len(tables):
            names = listed(table.sheet or table.member or "" for table in pairs)
            document.notes.append(
                f"{names} was passed over as a symmetric matrix. If it holds p-values, run it "
                "alone with --matrix."
            )
            return [table for table in tables if table not in pairs]
    return tables


def _has_pvalues(table: Table, request: Request) -> bool:
    try:
        if request.matrix:
            matrix_columns(table, request.scale, [])
        elif not candidates(table, request.scale):
            choose_column(table, None, request.scale)
    except ValueError:
        return False
    return True


def _tell_sources_apart(sources: list[Source]) -> None:
    parts: dict[str, list[str | None]] = {
        "file": [source.file for source in sources],
        "member": [source.table.member for source in sources],
        "sheet": [source.table.sheet for source in sources],
    }
    within: list[tuple[str | None, ...]] = [() for _ in sources]
    for part, names in parts.items():
        finer = [(*outer, name) for outer, name in zip(within, names, strict=True)]
        if len(set(finer)) > len(set(within)):
            for source, name in zip(sources, names, strict=True):
                source.key |= {} if name is None else {part: name}
        within = finer


def _name_families(study: Study, request: Request) -> None:
    keys = {part: None for source in study.sources for part in source.key}
    columns = {(family.source, family.columns[0].position) for family in study.families}
    is_alone = request.every and not (keys or request.by)
    by_column = len(columns) > len(study.sources) or is_alone
    if by_column:
        keys["matrix" if request.matrix else "column"] = None
    study.named_by = [*keys, *study.families[0].group]
    names = [" / ".join(_name_parts(family, by_column)) for family in study.families]
    if len(set(names)) < len(names):
        names = unique_labels(names)
    for family, name in zip(study.families, names, strict=True):
        family.name = name


def _name_parts(family: TableFamily, by_column: bool) -> Iterator[str]:
    yield from family.source.key.values() if family.source else ()
    if by_column:
        yield "all cells" if family.is_matrix else family.columns[0].label
    yield from family.group.values()
