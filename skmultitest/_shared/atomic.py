"""Write a file completely or not at all."""

import errno
import os
import secrets
import stat
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

_PRIVATE = 0o600
_AS_UMASK_ALLOWS = 0o666


def is_read_only(path: Path) -> bool:
    """Whether a file is there that this user may not write, or nobody, which does not stop root."""
    anyone_writes = stat.S_IWUSR | stat.S_IWGRP | stat.S_IWOTH
    return path.exists() and not (path.stat().st_mode & anyone_writes and os.access(path, os.W_OK))


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a file beside `path`, which takes its place if the block succeeds.

    At no time can anyone read the new file who could not read the old one.
    """
    path = path.resolve()
    if is_read_only(path):
        raise PermissionError(errno.EACCES, "It is read-only, so choose another name", path)
    temporary = path.with_name(f".{secrets.token_hex(8)}.partial")
    try:
        temporary.touch(_PRIVATE if path.exists() else _AS_UMASK_ALLOWS, exist_ok=False)
        yield temporary
        with temporary.open("r+b") as file:
            # A network disk may not say before this that it is full.
            os.fsync(file.fileno())
        if path.exists():
            _copy_access(path, temporary)
        temporary.replace(path)
    except OSError as error:
        cause = os.strerror(error.errno) if error.errno else error
        raise OSError(error.errno, f"Cannot write it ({cause})", path) from error
    finally:
        temporary.unlink(missing_ok=True)


def _copy_access(old: Path, new: Path) -> None:
    status = old.stat()
    mode = stat.S_IMODE(status.st_mode)
    if new.stat().st_gid != status.st_gid:
        try:
            os.chown(new, -1, status.st_gid)
        except OSError:
            # The rights of the old group must not pass to another. It keeps those that all have.
            rights_of_others_as_group = (mode & stat.S_IRWXO) << 3
            mode &= ~stat.S_IRWXG | rights_of_others_as_group
    with suppress(OSError):  # on a disk that refuses, the file stays private
        new.chmod(mode)
