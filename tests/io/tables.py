from contextlib import contextmanager

from skmultitest.io._formats.opening import open_document
from skmultitest.io._formats.table import Sought


@contextmanager
def open_table(path, sheet=None, member=None):
    """Yield the named sheet, or else the file's only table."""
    with open_document(path, member) as document:
        (table,), _ = document.tables(Sought(), [] if sheet is None else [sheet])
        yield table
