"""The command's options, and which go together. Nothing here is slow to import."""

import argparse
import glob
import math
import os
import sys
from argparse import Namespace
from collections.abc import Iterable, Sequence
from functools import partial
from pathlib import Path
from shlex import quote
from typing import NoReturn

from skmultitest import __version__
from skmultitest._cli.procedure import (
    DEFAULT_ALPHA,
    DEFAULT_GRID,
    GEOMETRIC_GRID,
    METHODS,
    has_grid,
    implied_method,
    misuse_of_method,
    single_gamma,
)
from skmultitest._shared.terminal import printable

# Up to here a float holds every whole number.
_MOST_TESTS = 2**53
_SCALES = ("p", "neglog10", "log10", "ln", "z", "t")
_KINDS_OF_DATA = ("auto", "counts", "intensities", "values")
NORMALIZATIONS = ("auto", "mode", "scale", "none")

# Groups of options, by their names in the parsed namespace.
# These become lists, without repeats.
_REPEATABLE = (
    *("files", "column", "sheet", "member", "by"),
    *("test", "adjust", "contrast", "factor", "number", "where"),
)
# These say what a study's files hold, so they do not go with the demo.
_ON_A_STUDYS_FILES = (
    *("samples", "test", "adjust", "subject", "contrast", "sample_id"),
    *("factor", "number", "where", "layer"),
)
# An option that is in neither of the next two groups is only for a table of p-values.
_OF_A_STUDY = (
    *_ON_A_STUDYS_FILES,
    *("data", "reference", "min_effect", "normalize", "weigh_samples", "min_count"),
    *("permutations", "report"),
)
_OF_BOTH_MODES = (
    *("files", "demo", "sheet", "member", "by", "alpha", "gamma"),
    *("sets", "id", "json", "output", "sets_output"),
)
_NOT_WITH_DEMO_STUDY = (*_ON_A_STUDYS_FILES, "sheet", "member", "by", "sets", "id")
# These need other columns of the table beside the p-values.
_OTHER_COLUMNS = ("weights", "covariate", "sets")
# For a table of p-values, the options that each of these three rules out.
_NOT_WITH = {
    "demo": (
        *("column", "sheet", "member", "by", "all", "matrix", "scale", "output", "scheduler"),
        *_OTHER_COLUMNS,
    ),
    "scheduler": ("sheet", "member", "by", "matrix", "compare", "plot", "output", *_OTHER_COLUMNS),
    "matrix": _OTHER_COLUMNS,
}


class _Parser(argparse.ArgumentParser):
    """Reports a misuse in one line, without the usage."""

    def error(self, message: str) -> NoReturn:
        self.exit(2, f"{self.prog}: error: {printable(message)}\n")


def parse_arguments(argv: Sequence[str] | None) -> Namespace:
    """Return the checked options. Their `mode` names the module that runs them."""
    parser = _make_parser()
    arguments = sys.argv[1:] if argv is None else argv
    # Files may stand among the options. That way of parsing does not honour "--".
    parse = parser.parse_args if "--" in arguments else parser.parse_intermixed_args
    options = parse(arguments)
    options.files = [file for pattern in options.files or () for file in _expanded(pattern)]
    for name in _REPEATABLE:
        setattr(options, name, list(dict.fromkeys(getattr(options, name) or ())))
    is_study = bool(options.test) or options.demo == "study"
    options.mode = "study" if is_study else "pvalues"

    if misuse := _misuse_of_files(options, is_study):
        parser.error(misuse)
    if is_study:
        if misuse := _misuse_for_a_study(options) or _misuse_of_columns(options):
            parser.error(misuse)
        options.alpha = options.alpha or DEFAULT_ALPHA
        options.gamma = single_gamma(options)
    else:
        options.method = options.method or implied_method(options)
        if misuse := _misuse_for_pvalues(options) or misuse_of_method(options):
            parser.error(misuse)
    return options


def _expanded(pattern: str) -> list[str]:
    """Expand the wildcards that a shell has left, as those of Windows do."""
    path = os.path.expanduser(pattern)
    has_wildcards = any(sign in pattern for sign in "*?[")
    if os.path.lexists(path) or not has_wildcards:
        return [pattern]
    # Brackets are more often part of a name than a set of letters, so that is tried first.
    matches = glob.glob(path.replace("[", "[[]")) or glob.glob(path)
    return sorted(matches) or [pattern]


def _first_given(options: Namespace, names: Iterable[str]) -> str | None:
    """Return the flag of the first of these options that was given. A value of 0 counts."""
    for name in names:
        value = getattr(options, name)
        if value is not None and value is not False and value != []:
            return f"--{name.replace('_', '-')}"
    return None


# Each of the next four returns the message for the first fault that it finds, or None.


def _misuse_of_files(options: Namespace, is_study: bool) -> str | None:
    is_known_demo = options.demo in (None, True, "study")
    has_one_source = bool(options.demo) != bool(options.files)
    if not (is_known_demo and has_one_source):
        if is_study:
            return "Give either the FILE of a data matrix, or --demo study. See skmultitest --help."
        return "Give either a FILE of p-values or --demo, or --demo study. See skmultitest --help."
    if options.sets_output and options.sets is None:
        return "--sets-output needs --sets."
    if [*options.files, options.sets, options.correlation, options.samples].count("-") > 1:
        return "Only one file can be read from standard input."
    return None


def _misuse_for_a_study(options: Namespace) -> str | None:
    allowed = ("mode", *_OF_A_STUDY, *_OF_BOTH_MODES)
    if flag := _first_given(options, [name for name in vars(options) if name not in allowed]):
        mode = "--test" if options.test else "--demo study"
        return (
            f"{flag} is for a table of p-values, and {mode} analyses a data matrix, with methods "
            f"that its design decides. Leave {flag} out."
        )
    if options.demo and (flag := _first_given(options, _NOT_WITH_DEMO_STUDY)):
        return f"{flag} cannot be used with --demo."
    if len(options.files) > 1:
        return (
            f"--test takes one data matrix, and {len(options.files)} files were given. The sample "
            "sheet goes after --samples."
        )
    for name in ("sheet", "member"):
        if len(getattr(options, name)) > 1:
            return f"--test takes one data matrix, so give --{name} once."
    if has_grid(options):
        return "--test takes one number for --gamma, not a grid."
    is_h5ad = any(file.lower().endswith(".h5ad") for file in options.files)
    if options.layer is not None and not is_h5ad:
        return "Only an h5ad file has layers. Leave --layer out."
    if is_h5ad and (flag := _first_given(options, ("sheet", "member"))):
        return f"{flag} is not for an h5ad file, whose matrices --layer chooses from. Leave it out."
    if options.sample_id is not None and options.samples is None:
        return "--sample-id names a column of the sample sheet, so it needs --samples."
    return None


def _misuse_of_columns(options: Namespace) -> str | None:
    for name in options.test:
        if name in (*options.adjust, options.subject):
            return f"Column {name!r} is tested, so it cannot be adjusted for too."
    for name in options.by:
        if name in (*options.test, *options.adjust, options.subject):
            return f"Column {name!r} is the same throughout each study of --by. Give it only there."
    for name in (*options.factor, *options.number):
        if name in options.factor and name in options.number:
            return f"Give column {name!r} to --factor or to --number, and not to both."
        is_subject = name == options.subject
        if is_subject and name in options.number:
            return f"The subjects in column {name!r} are labels. Leave it out of --number."
        if not (is_subject or name in (*options.test, *options.adjust, *options.by)):
            return (
                f"--factor and --number only say how a column is taken, and {name!r} is not used. "
                f"To adjust for it, add --adjust {quote(name)}."
            )
    compares_classes = options.reference is not None or options.contrast not in ([], ["slope"])
    for name in options.number:
        if name in options.test and (compares_classes or len(options.test) > 1):
            return (
                f"With --number, the slope on {name!r} is tested, so there are no classes for "
                "--contrast, --reference or a second --test. Leave out those, or --number."
            )
    return None


def _misuse_for_pvalues(options: Namespace) -> str | None:
    if flag := _first_given(options, _OF_A_STUDY):
        start = "--demo study" if options.demo else "--test, the sample sheet's column to test"
        return f"{flag} is for a study of a data matrix, which needs {start}."
    for option, ruled_out in _NOT_WITH.items():
        if getattr(options, option) and (flag := _first_given(options, ruled_out)):
            return f"{flag} cannot be used with --{option}."
    if (options.scale == "t") != (options.df is not None):
        return "--scale t needs --df, the degrees of freedom, and --df needs --scale t."
    if (options.sets is None) != (options.id is None):
        return "--sets needs --id, the column with the sets' ids, and --id needs --sets."
    return None


def _make_parser() -> argparse.ArgumentParser:
    parser = _Parser(
        prog="skmultitest",
        usage="%(prog)s FILE... [options]\n"
        "       %(prog)s MATRIX --samples SHEET --test COLUMN [options]\n"
        "       %(prog)s --demo [study] [options]",
        description="Read the p-values in a result table, and report how many of the significant "
        "ones are real effects (NSE control), beside Benjamini-Hochberg. Most tables need no "
        "option. With --test, analyse a whole study from its data matrix and sample sheet.",
        allow_abbrev=False,
    )
    parser.add_argument(
        "files", nargs="*", metavar="FILE", help="text, workbook, Parquet ...; - is standard input"
    )
    parser.add_argument(
        "--demo",
        nargs="?",
        const=True,
        metavar="study",
        help="use simulated p-values, or a simulated study",
    )
    parser.add_argument("--version", action="version", version=f"%(prog)s {__version__}")

    _add_families(parser)
    _add_input(parser)
    _add_procedure(parser)
    _add_side_information(parser)
    _add_study(parser)
    _add_output(parser)
    return parser


def _add_families(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("families (repeat an option for one family each)").add_argument
    repeat = partial(add, action="append", metavar="NAME")
    repeat("--column", help="the column of p-values (default: found by its name)")
    repeat("--sheet", help="the workbook's sheet (default: the one with p-values)")
    repeat("--member", help="the table in a zip archive")
    repeat(
        "--by",
        metavar="COLUMN",
        help="a family, or a study, for each group in it; grouped-fdr's groups",
    )
    add("--all", action="store_true", help="one family for each sheet and column of p-values")
    add("--matrix", action="store_true", help="each cell is a test; if symmetric, each pair")


def _add_input(parser: argparse.ArgumentParser) -> None:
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


def _add_procedure(parser: argparse.ArgumentParser) -> None:
    other_methods = ", ".join(name for name in METHODS if name != "asymptotic")
    add = parser.add_argument_group("procedure").add_argument
    add(
        "--method",
        choices=METHODS,
        type=str.lower,
        metavar="NAME",
        help=f"by default asymptotic, the NSE rule for independent tests; or {other_methods}",
    )
    add(
        "--gamma",
        type=_gamma,
        help="the p-value up to which a test is significant (default: 0.05); or a grid to choose "
        f"it from, as 0.01,0.05,0.1, '{DEFAULT_GRID}' for 0.001 to 0.1, or '{GEOMETRIC_GRID}' for "
        "a few strong effects as well as many weak ones",
    )
    add("--alpha", type=_fraction, help="the error level (default: 0.05)")
    add(
        "--pi0",
        type=_pi0,
        help="the share of true nulls: a number, or storey (default for NSE), constant (default "
        "for bh), dalmasso, smoother, bootstrap, pounds-cheng, least-slope",
    )

    add("--xi", type=_share, help="for post-hoc, fdx: the share that may be false (default: 0.1)")


def _add_side_information(parser: argparse.ArgumentParser) -> None:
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
    add(
        "--sets",
        type=_file,
        metavar="FILE",
        help="bound the real effects in each set of a GMT file",
    )
    add(
        "--id", metavar="COLUMN", help="the column with the ids of --sets, or of a study's features"
    )


def _add_study(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group(
        "a whole study",
        "These go with --by, --alpha, --gamma, --sheet, --member, --id, --sets, --sets-output, "
        "--output and --json.",
    ).add_argument
    repeat = partial(add, action="append", metavar="COLUMN")
    add("--samples", type=_file, metavar="SHEET", help="the sample sheet; an h5ad file has its own")
    add("--sample-id", metavar="COLUMN", help="the sheet's column that names the samples")
    repeat("--test", help="the sheet's column to test; repeat it for combinations of classes")
    repeat("--adjust", help="a column to adjust for, such as the batch; may be repeated")
    add("--subject", metavar="COLUMN", help="the donor or patient, if one has several samples")
    repeat("--factor", help="take this column for classes; may be repeated")
    repeat("--number", help="take this column for amounts; may be repeated")
    repeat(
        "--where",
        type=_condition,
        metavar="COLUMN=VALUE",
        help="take only these samples, or with != leave them out; may be repeated",
    )
    repeat(
        "--contrast",
        metavar="A,B",
        help="class A less class B; or pairs, each, any, interaction or slope; may be repeated",
    )
    add("--reference", metavar="CLASS", help="compare each other class with this one")
    add(
        "--min-effect",
        type=_size,
        metavar="LOG2",
        help="count and list only larger effects; 1 is twofold",
    )
    add("--report", type=_path, metavar="FILE", help="write the report as one HTML file")

    add = parser.add_argument_group("a study's values").add_argument
    add("--layer", metavar="NAME", help="the matrix of an h5ad file: a layer, raw or X")
    add(
        "--data",
        choices=_KINDS_OF_DATA,
        type=str.lower,
        metavar="KIND",
        help=f"what the matrix holds: {', '.join(_KINDS_OF_DATA)}",
    )
    add("--min-count", type=_min_count, metavar="N", help="the filter's least count, or auto")
    add(
        "--normalize",
        type=_normalization,
        metavar="HOW",
        help=f"scale the samples: {', '.join(NORMALIZATIONS)}, or by the features in a FILE",
    )
    add(
        "--weigh-samples",
        choices=("auto", "yes", "no"),
        type=str.lower,
        help="give less weight to samples that vary more (default: auto)",
    )
    add(
        "--permutations",
        type=partial(_count, of="permutations, like 999"),
        metavar="N",
        help="the number of permutations (default: 999)",
    )


def _add_output(parser: argparse.ArgumentParser) -> None:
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


# The types of the options. Each takes the text as typed, and returns its value or refuses it.


def _path(text: str) -> Path:
    return Path(text).expanduser()


def _file(text: str) -> str:
    """Return the one file that a name or a pattern stands for."""
    first, *others = _expanded(text)
    if others:
        raise argparse.ArgumentTypeError(f"{text!r} matches {1 + len(others)} files. Name one.")
    return first


def _number(text: str) -> float:
    """Return the number, or NaN for other text, so that every check of its range fails."""
    try:
        return float(text)
    except ValueError:
        return math.nan


def _fraction(text: str) -> float:
    if not 0 < _number(text) < 1:
        raise argparse.ArgumentTypeError(f"{text!r} is not a number between 0 and 1, like 0.05.")
    return float(text)


def _share(text: str) -> float:
    """Return a fraction that may also be 0."""
    return 0.0 if _number(text) == 0 else _fraction(text)


def _correlation(text: str) -> float | str:
    """Return a number from 0 to 1, or the file of a data matrix."""
    # "0,2" and "20%" were meant as numbers, so they are refused as such, and not sought as files.
    is_meant_as_number = not math.isnan(_number(text.replace(",", ".").rstrip("%")))
    if not is_meant_as_number:
        return _file(text)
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
    """Return one gamma, a list of several, or the word for a grid."""
    if text in (DEFAULT_GRID, GEOMETRIC_GRID):
        return text
    gammas = list(map(_number, text.split(",")))
    if not all(0 < gamma < 1 for gamma in gammas):
        raise argparse.ArgumentTypeError(
            f"{text!r} is not a number between 0 and 1 like 0.05, a list like 0.01,0.05, "
            f"'{DEFAULT_GRID}' or '{GEOMETRIC_GRID}'."
        )
    return gammas if len(gammas) > 1 else gammas[0]


def _pi0(text: str) -> float | str:
    """Return a number, or the name of an estimator. The controller checks both."""
    return text.lower() if math.isnan(_number(text)) else float(text)


def _df(text: str) -> float | str:
    """Return the degrees of freedom, or the name of their column."""
    if _number(text) <= 0:
        raise argparse.ArgumentTypeError(f"{text!r} is not a positive number, or a column's name.")
    return text if math.isnan(_number(text)) else float(text)


def _count(text: str, of: str = "tests, like 20000 or 1e6") -> int:
    if not (1 <= _number(text) <= _MOST_TESTS and _number(text).is_integer()):
        raise argparse.ArgumentTypeError(f"{text!r} is not a whole number of {of}.")
    return int(float(text))


def _size(text: str) -> float:
    if not 0 <= _number(text) < math.inf:
        raise argparse.ArgumentTypeError(f"{text!r} is not a number of at least 0, like 1 or 0.5.")
    return float(text)


def _min_count(text: str) -> float | str:
    return "auto" if text.lower() == "auto" else _size(text)


def _normalization(text: str) -> str:
    """Return one of the words, or the file of a list of features."""
    if text.lower() in NORMALIZATIONS:
        return text.lower()
    if not os.path.exists(os.path.expanduser(file := _file(text))):
        raise argparse.ArgumentTypeError(
            f"{text!r} is not one of {', '.join(NORMALIZATIONS)}, or a file that lists features."
        )
    return file


def _condition(text: str) -> str:
    """Check the form alone. Where it splits is left to the sheet, whose names may hold a "="."""
    if "=" not in text[1:]:
        raise argparse.ArgumentTypeError(
            f"{text!r} is not like tissue=liver, or like 'sample!=s3' to leave one out."
        )
    return text
