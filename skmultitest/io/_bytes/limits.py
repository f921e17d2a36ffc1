"""Limits on input, far above real use, past which a file is refused at once.

Each `check_` function raises a ValueError that names the limit and the way round it.
"""

MIB = 2**20
GIB = 2**30

LINE_BYTES = 16 * MIB
COLUMNS = 100_000
# A table is looked for this far down a text file.
LINES_ABOVE_TABLE = 20_000
# These two sizes are after unpacking.
TEXT_BYTES = 256 * GIB
WORKBOOK_BYTES = 2 * GIB
SHEET_CELLS = 100_000_000
# Empty cells take memory too, so a sheet of more than this many may not be nearly all empty.
ANY_FILLING_CELLS = 10_000_000
CELLS_FOR_EACH_FILLED = 50
# A JSON document is held in memory whole, at several times its size.
JSON_BYTES = GIB
# The files in a zip archive.
MEMBERS = 10_000
# Packings within each other, such as a gzip file in a zip archive.
LAYERS = 3
# Real tables pack 3 to 20 times. The ratio applies to files that unpack to more than this size.
PACKING_RATIO = 200
ANY_RATIO_BYTES = 256 * MIB


def check_line(n_bytes: int, line: int) -> None:
    if n_bytes > LINE_BYTES:
        raise ValueError(
            f"Line {line} is longer than the limit of {LINE_BYTES // MIB} MiB. "
            "A table needs one test to a line."
        )


def check_columns(n_columns: int) -> None:
    if n_columns > COLUMNS:
        raise ValueError(
            f"The table has more than the limit of {COLUMNS:,} columns. "
            "It needs one test to a row: transpose it, or keep only the columns that you need."
        )


def check_sheet(n_rows: int, n_columns: int, n_filled: int) -> None:
    limit = min(SHEET_CELLS, max(ANY_FILLING_CELLS, CELLS_FOR_EACH_FILLED * n_filled))
    if n_rows * n_columns > limit:
        raise ValueError(
            f"A sheet spans {n_rows:,} rows and {n_columns:,} columns, more than the limit of "
            f"{limit:,} cells. Delete stray cells far from the table, or save it as csv."
        )


def check_size(n_bytes: int, limit: int) -> None:
    if n_bytes > limit:
        raise ValueError(
            f"The file holds more than the limit of {limit // GIB} GiB. Save the table as Parquet."
        )


def check_unpacked(unpacked: int, packed: int, limit: int) -> None:
    """Refuse content that is larger than `limit`, or that packs implausibly well. All are bytes."""
    check_size(unpacked, limit)
    if unpacked > max(ANY_RATIO_BYTES, PACKING_RATIO * packed):
        raise ValueError(
            f"The file unpacks to more than the limit of {PACKING_RATIO} times its size, which "
            "no real table does. If you trust it, save it as plain text."
        )
