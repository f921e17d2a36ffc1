"""Open the tables of a request, and name their families."""

import os
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager

from skmultitest.io._columns.choosing import candidates, choose_column, position_of
from skmultitest.io._columns.matrix import matrix_columns
from skmultitest.io._formats.cells import listed, quoted
from skmultitest.io._formats.opening import STANDARD_INPUT, Document, open_document
from skmultitest.io._formats.table import Table, unique_labels
from skmultitest.io._options import command_only, option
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
        members: Sequence[str | None] = [*request.members] or [None]
        for file in (os.fspath(file) for file in request.files):
            with _blaming(file if len(request.files) > 1 else ""):
                for member in members:
                    document = stack.enter_context(open_document(file, member))
                    study.sources += _sources(file, document, request, study.notes)
        _tell_sources_apart(study.sources)
        for source in study.sources:
            with _blaming(source.name):
                study.families += read_families(source, request)
        _name_families(study, request)
        note_implied_tests(study.families, request.n_tests)
        if request.n_tests and len(study.families) > 1:
            study.notes.append(f"Every family was taken to have {request.n_tests:,} tests.")
        yield study


@contextmanager
def _blaming(name: str) -> Iterator[None]:
    try:
        yield
    except ValueError as error:
        if not name:
            raise
        raise ValueError(f"In {quoted(name, 200)}: {error}") from error


def _sources(file: str, document: Document, request: Request, notes: list[str]) -> list[Source]:
    wanted = next(iter(request.columns), None)
    if request.sheets:
        named = (document.table(wanted, sheet) for sheet in request.sheets)
        return [Source(file, table) for table in {table.sheet: table for table in named}.values()]
    if not (request.every or (document.sheets and (request.matrix or request.scale))):
        return [Source(file, document.table(wanted))]
    tables = list(document.tables(wanted))
    taken = [table for table in tables if _has_pvalues(table, request)]
    if not taken:
        return [Source(file, document.table(wanted))]
    if len(taken) > 1 and not request.every:
        raise ValueError(
            f"Several sheets have p-values: {listed(table.sheet or '' for table in taken)}. Choose "
            f"one with {option('sheet')}.{command_only(' With --all, each is read.')}"
        )
    read = {_place(table) for table in taken}
    left = [name for name in document.sheets or map(_place, tables) if name not in read]
    if left and request.every:
        sought = "the column(s) asked for" if request.columns else "a column named as raw p-values"
        where = f" in {quoted(file, 200)}" if len(request.files) > 1 else ""
        notes.append(f"Not read{where}, for lack of {sought}: {listed(left, 12)}.")
    return [Source(file, table) for table in taken]


def _place(table: Table) -> str:
    return table.sheet or getattr(table, "member", None) or ""


def _has_pvalues(table: Table, request: Request) -> bool:
    try:
        if request.columns:
            return [position_of(table, name) for name in request.columns] != []
        if request.matrix:
            return bool(matrix_columns(table, request.scale, []))
        if candidates(table, request.scale):
            return True
        # A bare list, or a column whose cells are wrong, which reading will say.
        return len(table.labels) > 1 and choose_column(table, None, request.scale) >= 0
    except ValueError:
        return False


def _tell_sources_apart(sources: list[Source]) -> None:
    parts: dict[str, list[str | None]] = {
        "file": [source.file for source in sources],
        "member": [getattr(source.table, "member", None) for source in sources],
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
