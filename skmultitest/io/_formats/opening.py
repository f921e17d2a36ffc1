"""Open a file, and choose among the members of an archive and the sheets of a workbook."""

import os
import sys
from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from skmultitest.io._columns.choosing import candidates, choose_column
from skmultitest.io._formats.cells import listed, quoted
from skmultitest.io._formats.content import Content
from skmultitest.io._formats.scratch import Scratch, chunks_of_pipe
from skmultitest.io._formats.table import NoTableError, Table
from skmultitest.io._options import option

STANDARD_INPUT = "-"

Accept = Callable[[Table], bool]


class Document:
    """An open file: one table, or several in the sheets of a workbook or an archive."""

    def __init__(self, content: Content):
        self._content = content
        # The file itself, or its copy if it came from a pipe or an archive.
        self.path = content.path
        self.format = content.format
        # What is to be said of no one table.
        self.notes: list[str] = []

    def table(self, column: str | None = None, sheet: str | None = None) -> Table:
        """Return the named sheet, or the only one with p-values; `column` helps to find it."""
        return self.chosen(column, () if sheet is None else (sheet,))[0]

    def tables(self, column: str | None = None) -> list[Table]:
        """Return every table with numbers."""
        return _tables_in(self._content, column, ())[0]

    def chosen(
        self,
        column: str | None,
        sheets: Sequence[str] = (),
        every: bool = False,
        accept: Accept | None = None,
    ) -> list[Table]:
        """Return the named sheets, or `every` table with p-values, or else the only one.

        `accept` tells which tables have p-values, where the names of their columns do not.
        """
        tables, passed = _tables_in(self._content, column, sheets)
        if sheets:
            return tables
        found = _with_pvalues(tables, column, accept)
        if len(found) > 1 and not every:
            raise ValueError(
                f"Several sheets have p-values: {listed(map(_name, found))}. Choose one with "
                f"{option('sheet')}, or give the command --all."
            )
        if not found:
            sought = "named as raw p-values" if column is None else quoted(column)
            kind = "member" if self._content.archive else "sheet"
            raise ValueError(
                f"No {kind} has a column {sought}. Choose one of {listed(map(_name, tables))} "
                f"with {option(kind)} to see its columns."
            )
        passed += [_name(table) for table in tables if table not in found]
        if every and passed:
            self.notes.append(f"No p-values were found in {listed(passed)}.")
        return found


@contextmanager
def open_document(
    path: str | os.PathLike[str], member: str | None = None, every: bool = False
) -> Iterator[Document]:
    """Open a file or a pipe, or the table in an archive; with `every`, all the archive's tables.

    The tables can be read until the block ends.
    """
    with Scratch() as scratch:
        file = Path(path).expanduser()
        if path == STANDARD_INPUT:
            file = scratch.copy(chunks_of_pipe(sys.stdin.buffer))
        elif not (file.is_file() or file.is_dir()):
            file = scratch.copy(chunks_of_pipe(scratch.enter_context(file.open("rb"))))
        yield Document(_chosen_member(Content(file, scratch), member, every))


@contextmanager
def open_table(
    path: str | os.PathLike[str], column: str | None, sheet: str | None, member: str | None = None
) -> Iterator[Table]:
    with open_document(path, member) as document:
        yield document.table(column, sheet)


def _chosen_member(content: Content, member: str | None, every: bool) -> Content:
    archive = content.archive
    if archive is None:
        if member is not None:
            raise ValueError("A member was named, but the file is no zip archive. Leave it out.")
        return content
    parts = archive.tables() if member is None else [archive.named(member)]
    if len(parts) > 1:
        if every:
            return content
        how = "Unpack it first" if content.member else f"Choose one with {option('member')}"
        names = listed(part.filename for part in parts)
        raise ValueError(f"The zip archive holds several tables: {names}. {how}.")
    inner = _chosen_member(content.inside(parts[0]), None, every)
    others = [part.filename for part in archive.files() if part is not parts[0]]
    if others and member is None:
        inner.notes.append(
            f"Of the archive, {quoted(parts[0].filename)} was read, and not {listed(others, 5)}."
        )
    return inner


def _tables_in(
    content: Content, column: str | None, sheets: Sequence[str]
) -> tuple[list[Table], list[str]]:
    """Return the tables with numbers, and the names of the sheets and members without."""
    if content.archive:
        return _tables_of_members(content, column, sheets)
    openers = content.openers
    names = dict.fromkeys(_named_sheet(openers, sheet) for sheet in sheets) or openers
    tables, passed = [], []
    for name in names:
        try:
            table = openers[name](column)
        except NoTableError:
            if sheets or name is None:
                raise
            passed.append(name)
            continue
        table.sheet, table.member = name, content.member
        tables.append(table)
    if not tables:
        raise NoTableError(f"There is no table with numbers in sheet {listed(passed)}.")
    for table in tables:
        table.notes += content.notes
    return tables, passed


def _tables_of_members(
    content: Content, column: str | None, sheets: Sequence[str]
) -> tuple[list[Table], list[str]]:
    assert content.archive is not None
    if sheets:
        raise ValueError(f"Name the workbook that has the sheet with {option('member')}.")
    tables: list[Table] = []
    parts = content.archive.tables()
    passed = [part.filename for part in content.archive.files() if part not in parts]
    for part in parts:
        try:
            found, empty = _tables_in(content.inside(part), column, ())
        except NoTableError:
            passed.append(part.filename)
        except ValueError as error:
            raise ValueError(f"In member {quoted(part.filename)}: {error}") from error
        else:
            tables += found
            passed += [f"{part.filename}: {name}" for name in empty]
    if not tables:
        raise NoTableError(f"There is no table with numbers in member {listed(passed)}.")
    return tables, passed


def _named_sheet(names: Collection[str | None], sheet: str) -> str:
    """Find a sheet by its exact name, or else without its padding and letter case."""
    if None in names:
        raise ValueError("A sheet was named, but the file is no workbook. Leave it out.")
    if sheet in names:
        return sheet
    loose = [name for name in names if name and name.casefold().split() == sheet.casefold().split()]
    if len(loose) != 1:
        raise ValueError(
            f"There is no sheet {quoted(sheet)}. The sheets are {listed(map(str, names))}."
        )
    return loose[0]


def _with_pvalues(tables: list[Table], column: str | None, accept: Accept | None) -> list[Table]:
    if len(tables) == 1:
        return tables
    if accept is not None:
        return list(filter(accept, tables))
    named = [table for table in tables if column is None and candidates(table)]
    return named or [table for table in tables if _is_readable(table, column)]


def _is_readable(table: Table, column: str | None) -> bool:
    try:
        choose_column(table, column)
    except ValueError:
        return False
    return True


def _name(table: Table) -> str:
    return ": ".join(name for name in (table.member, table.sheet) if name is not None)
