"""Write a file completely or not at all."""

import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a file beside `path`, which takes its place if the block succeeds."""
    path = path.resolve()
    temporary = path.with_name(f".{secrets.token_hex(8)}.partial")
    try:
        temporary.touch(exist_ok=False)
        yield temporary
        if path.exists():
            shutil.copymode(path, temporary)
        temporary.replace(path)
    except OSError as error:
        raise OSError(error.errno, f"Cannot write it ({error.strerror or error})", path) from error
    finally:
        temporary.unlink(missing_ok=True)
