"""Limits on input, far above real use, past which a file is refused at once."""

MIB = 2**20

LINE_BYTES = 16 * MIB
COLUMNS = 100_000
LINES_ABOVE_TABLE = 20_000
TEXT_BYTES = 256 * 1024 * MIB
WORKBOOK_BYTES = 2048 * MIB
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


def check_unpacked(unpacked: int, packed: int, limit: int) -> None:
    if unpacked > limit:
        raise ValueError(
            f"The file holds more than the limit of {limit // (1024 * MIB)} GiB. "
            "Save the table as Parquet."
        )
    if unpacked > max(ANY_RATIO_BYTES, PACKING_RATIO * packed):
        raise ValueError(
            f"The file unpacks to more than the limit of {PACKING_RATIO} times its size, which "
            "no real table does. If you trust it, save it as plain text."
        )
