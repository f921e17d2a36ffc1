"""Check the files that are to be written, before any work is done."""

import os
import sys
from argparse import Namespace
from pathlib import Path

from skmultitest._cli.reporting.figure import figure_format
from skmultitest.io._study import STANDARD_INPUT, output_format


def check_destinations(options: Namespace) -> None:
    others = (options.correlation, options.sets)
    inputs = [*options.files, *(file for file in others if isinstance(file, str))]
    for path in (options.output, options.sets_output, options.plot):
        if path is not None:
            _check_destination(path, inputs)
            (figure_format if path is options.plot else output_format)(path)
    tables = [path.resolve() for path in (options.output, options.sets_output) if path is not None]
    if len(set(tables)) < len(tables):
        raise ValueError("--output and --sets-output name the same file. Choose two names.")


def _check_destination(path: Path, files: list[str]) -> None:
    if not path.parent.is_dir():
        raise ValueError(f"Cannot write {path}: there is no folder {path.parent}.")
    if path.exists() and not path.is_file():
        raise ValueError(f"Cannot write {path}: it is not a plain file. Choose another name.")
    if any(_is_input(path, file) for file in files):
        raise ValueError(f"Writing {path} would change the input. Choose another name.")


def _is_input(path: Path, file: str) -> bool:
    if file == STANDARD_INPUT:
        return path.exists() and os.path.samestat(path.stat(), os.fstat(sys.stdin.fileno()))
    source = Path(file).expanduser()
    inside = source.resolve() in path.resolve().parents
    return inside or (path.exists() and source.exists() and path.samefile(source))
