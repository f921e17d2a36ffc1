"""Check the files that are to be written, before any work is done."""

import os
import sys
import tempfile
from argparse import Namespace
from pathlib import Path

from skmultitest._cli.options import NORMALIZATIONS
from skmultitest._shared.atomic import is_read_only
from skmultitest._shared.runtime import require
from skmultitest.io._command import STANDARD_INPUT, output_format


def check_destinations(options: Namespace) -> None:
    """Refuse an output that cannot be written, has an unknown format, or would replace an input."""
    # --correlation may be a number, and --normalize a word, and not a file.
    scaled_by = None if options.normalize in NORMALIZATIONS else options.normalize
    others = (options.correlation, options.sets, options.samples, scaled_by)
    inputs = [*options.files, *(file for file in others if isinstance(file, str))]
    tables = [path for path in (options.output, options.sets_output) if path is not None]
    for path in (*tables, options.plot, options.report):
        if path is not None:
            _check_destination(path, inputs)
    for path in tables:
        output_format(path)  # refuses an ending that names no format
    if len({path.resolve() for path in tables}) < len(tables):
        raise ValueError("--output and --sets-output name the same file. Choose two names.")
    if options.report and options.report.suffix.lower() not in (".html", ".htm"):
        raise ValueError("The name of the report must end in .html.")
    if options.plot:
        if options.plot.suffix.lower() not in (".png", ".pdf", ".svg"):
            raise ValueError("The name of the plot must end in .png, .pdf or .svg.")
        require("matplotlib", "plot", "--plot")


def _check_destination(path: Path, inputs: list[str]) -> None:
    if not path.parent.is_dir():
        raise ValueError(f"Cannot write {path}: there is no folder {path.parent}.")
    if path.exists() and not path.is_file():
        raise ValueError(f"Cannot write {path}: it is not a plain file. Choose another name.")
    if any(_is_input(path, file) for file in inputs):
        raise ValueError(f"Writing {path} would change the input. Choose another name.")
    if is_read_only(path):
        raise ValueError(f"Cannot write {path}: it is read-only. Choose another name.")
    # The new file is made beside the old one, or beside what a link points to.
    folder = path.resolve().parent
    try:
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        raise ValueError(
            f"Cannot write {path}: no file can be made in {folder} ({error.strerror}). Choose "
            "another folder."
        ) from error


def _is_input(path: Path, file: str) -> bool:
    """Return whether `path` is the input `file` by any name, or lies in it if that is a folder."""
    if file == STANDARD_INPUT:
        return path.exists() and os.path.samestat(path.stat(), os.fstat(sys.stdin.fileno()))
    source = Path(file).expanduser()
    if source.resolve() in path.resolve().parents:
        return True
    return path.exists() and source.exists() and path.samefile(source)
