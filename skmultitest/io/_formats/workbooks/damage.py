"""What to say of a workbook that its library cannot read."""

from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def damage_explained(passing: tuple[type[Exception], ...] = ()) -> Iterator[None]:
    """The libraries pass on whatever their parsers raise, and a panic in Rust is no Exception."""
    try:
        yield
    except BaseException as error:
        is_failure = isinstance(error, Exception) or type(error).__name__ == "PanicException"
        if not is_failure or isinstance(error, (MemoryError, *passing)):
            raise
        raise ValueError(
            f"The workbook is damaged or cut short ({error}). Copy or save it again."
        ) from error
