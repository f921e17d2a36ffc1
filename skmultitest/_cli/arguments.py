"""The command's options. Nothing here imports NumPy, pandas or scikit-learn."""

import argparse
import math
import sys
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import NoReturn

from skmultitest import __version__
from skmultitest._cli.methods import DEFAULT_GRID, METHODS, implied_method, misuse_of_method
from skmultitest._cli.printable import printable

_MOST_TESTS = 2**53
_SCALES = ("p", "neglog10", "log10", "ln", "z", "t")
_REPEATABLE = ("files", "column", "sheet", "member", "by")
_OTHER_COLUMNS = ("weights", "covariate", "sets")
_NOT_WITH = {
    "demo": (
        *("column", "sheet", "member", "by", "all", "matrix", "scale", "output", "scheduler"),
        *_OTHER_COLUMNS,
    ),
    "scheduler": ("sheet", "member", "by", "matrix", "compare", "plot", "output", *_OTHER_COLUMNS),
    "matrix": _OTHER_COLUMNS,
}


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"{self.prog}: error: {printable(message)}\n")


def parse_arguments(argv: Sequence[str] | None) -> argparse.Namespace:
    parser = _make_parser()
    arguments = sys.argv[1:] if argv is None else argv
    # Files may stand among the options. That way of parsing does not honour "--".
    parse = parser.parse_args if "--" in arguments else parser.parse_intermixed_args
    options = parse(arguments)
    for name in _REPEATABLE:
        setattr(options, name, list(dict.fromkeys(getattr(options, name) or ())))
    if options.demo == bool(options.files):
        parser.error("Give either a FILE of p-values or --demo. See skmultitest --help.")
    for option, others in _NOT_WITH.items():
        for other in others:
            if getattr(options, option) and getattr(options, other):
                parser.error(f"--{other} cannot be used with --{option}.")
    if (options.scale == "t") != (options.df is not None):
        parser.error("--scale t needs --df, the degrees of freedom, and --df needs --scale t.")
    if (options.sets is None) != (options.id is None):
        parser.error("--sets needs --id, the column with the sets' ids, and --id needs --sets.")
    if options.sets_output and options.sets is None:
        parser.error("--sets-output needs --sets.")
    if [*options.files, options.sets, options.correlation].count("-") > 1:
        parser.error("Only one file can be read from standard input.")
    options.method = options.method or implied_method(options)
    if misuse := misuse_of_method(options):
        parser.error(misuse)
    return options


def _make_parser() -> argparse.ArgumentParser:
    parser = _Parser(
        prog="skmultitest",
        usage="%(prog)s FILE... [options]\n       %(prog)s --demo [options]",
        description="Read the p-values in a result table, and report how many of the significant "
        "ones are real effects (NSE control), beside Benjamini-Hochberg. Most tables need no "
        "option.",
        allow_abbrev=False,
    )
    parser.add_argument(
        "files", nargs="*", metavar="FILE", help="text, workbook, Parquet ...; - is standard input"
    )
    parser.add_argument("--demo", action="store_true", help="use simulated p-values, not a file")
    parser.add_argument("--version", action="version", version=f"%(prog)s {__version__}")

    group = parser.add_argument_group("families (repeat an option for one family each)")
    add, repeat = group.add_argument, partial(group.add_argument, action="append", metavar="NAME")
    repeat("--column", help="the column of p-values (default: found by its name)")
    repeat("--sheet", help="the workbook's sheet (default: the one with p-values)")
    repeat("--member", help="the table in a zip archive")
    repeat(
        "--by",
        metavar="COLUMN",
        help="a family for each group in it; grouped-fdr's groups",
    )
    add("--all", action="store_true", help="one family for each sheet and column of p-values")
    add("--matrix", action="store_true", help="each cell is a test; if symmetric, each pair")

    add = parser.add_argument_group("input").add_argument
    add(
        "--scale",
        choices=_SCALES,
        type=str.lower,
        metavar="NAME",
        help=f"what the column holds: {', '.join(_SCALES)}",
    )
    add("--df", type=_df, help="for --scale t: degrees of freedom, or their column")
    add("--n-tests", type=_count, metavar="M", help="tests run, if only the smallest p are listed")
    add(
        "--scheduler",
        metavar="WHERE",
        help="read Parquet on Dask: threads, processes or an address",
    )

    add = parser.add_argument_group("procedure").add_argument
    add(
        "--method",
        choices=METHODS,
        type=str.lower,
        metavar="NAME",
        help=f"by default asymptotic, the NSE rule for independent tests; or {_other_methods()}",
    )
    add(
        "--gamma",
        type=_gamma,
        help="the p-value up to which a test is significant (default: 0.05); or a grid to choose "
        f"it from, as 0.01,0.05,0.1 or '{DEFAULT_GRID}' for 0.001 to 0.1",
    )
    add("--alpha", type=_fraction, help="the error level (default: 0.05)")
    add(
        "--pi0",
        type=_pi0,
        help="the share of true nulls: a number, or storey (default for NSE), constant (default "
        "for bh), dalmasso, smoother, bootstrap, pounds-cheng, least-slope",
    )

    add("--xi", type=_share, help="for post-hoc, fdx: the share that may be false (default: 0.1)")

    add = parser.add_argument_group("what else you know").add_argument
    add(
        "--correlation",
        type=_correlation,
        metavar="R|FILE",
        help="bound correlated tests: their root mean square correlation, or the data matrix to "
        "measure it from",
    )
    add("--inflation", type=_inflation, metavar="L", help="genomic control: a number, or median")
    add("--weights", metavar="COLUMN", help="for bh, by, bonferroni, holm: each test's weight")
    add("--covariate", metavar="COLUMN", help="for ihw, stratified-nse: such as the mean count")
    add("--sets", metavar="FILE", help="bound the real effects in each set of a GMT file")
    add("--id", metavar="COLUMN", help="for --sets: the column with the sets' ids")

    add = parser.add_argument_group("output").add_argument
    add("--compare", action="store_true", help="add a table that compares methods")
    add("--json", action="store_true", help="print one JSON object in place of the report")
    add(
        "--output",
        type=_path,
        metavar="FILE",
        help="write the table with decisions: csv, tsv, xlsx, parquet",
    )
    add("--sets-output", type=_path, metavar="FILE", help="write the bounds of all the sets")
    add("--plot", type=_path, metavar="FILE", help="draw the result: png, pdf or svg")
    return parser


def _other_methods() -> str:
    return ", ".join(name for name in METHODS if name != "asymptotic")


def _path(text: str) -> Path:
    return Path(text).expanduser()


def _number(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        return math.nan


def _fraction(text: str) -> float:
    if not 0 < _number(text) < 1:
        raise argparse.ArgumentTypeError(f"{text!r} is not a number between 0 and 1, like 0.05.")
    return float(text)


def _share(text: str) -> float:
    return 0.0 if _number(text) == 0 else _fraction(text)


def _correlation(text: str) -> float | str:
    if math.isnan(_number(text)) and math.isnan(_number(text.replace(",", ".").rstrip("%"))):
        return text
    if not 0 <= _number(text) <= 1:
        raise argparse.ArgumentTypeError(
            f"{text!r} is not a number from 0 to 1, like 0.2, or the file of a data matrix."
        )
    return float(text)


def _inflation(text: str) -> float | str:
    if text.lower() == "median":
        return "median"
    if not 1 <= _number(text) < math.inf:
        raise argparse.ArgumentTypeError(
            f"{text!r} is not 'median', or a number of at least 1, like 1.05. A null that is not "
            "inflated needs no correction."
        )
    return float(text)


def _gamma(text: str) -> float | list[float] | str:
    if text == DEFAULT_GRID:
        return text
    gammas = list(map(_number, text.split(",")))
    if not all(0 < gamma < 1 for gamma in gammas):
        raise argparse.ArgumentTypeError(
            f"{text!r} is not a number between 0 and 1 like 0.05, a list like 0.01,0.05, "
            f"or '{DEFAULT_GRID}'."
        )
    return gammas if len(gammas) > 1 else gammas[0]


def _pi0(text: str) -> float | str:
    return text.lower() if math.isnan(_number(text)) else float(text)


def _df(text: str) -> float | str:
    if _number(text) <= 0:
        raise argparse.ArgumentTypeError(f"{text!r} is not a positive number, or a column's name.")
    return text if math.isnan(_number(text)) else float(text)


def _count(text: str) -> int:
    if not (1 <= _number(text) <= _MOST_TESTS and _number(text).is_integer()):
        raise argparse.ArgumentTypeError(
            f"{text!r} is not a whole number of tests, like 20000 or 1e6."
        )
    return int(float(text))
