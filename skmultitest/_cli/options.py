"""The command's options, and which go together. Nothing here is slow to import."""

import argparse
import glob
import math
import os
import sys
from argparse import Namespace
from collections.abc import Iterable, Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import Any, NoReturn

import skmultitest
from skmultitest import __version__
from skmultitest._controllers.interface import keywords_of, side_inputs_of
from skmultitest._methods import TABLE, rows_of
from skmultitest._shared.terminal import printable

_MOST_TESTS = 2**53
_SCALES = ("p", "neglog10", "log10", "ln", "z", "t")
_KINDS_OF_DATA = ("auto", "counts", "intensities", "values")
_REPEATABLE = ("files", "column", "sheet", "member", "by", "test", "adjust", "contrast")
_OF_A_STUDY = ("samples", "test", "adjust", "subject", "contrast", "data", "sample_id", "report")
_OF_BOTH_MODES = (
    *("files", "demo", "sheet", "member", "alpha", "gamma"),
    *("sets", "json", "output", "sets_output"),
)
_NOT_WITH_DEMO_STUDY = (
    *("samples", "test", "adjust", "subject", "contrast", "sample_id"),
    *("sheet", "member", "sets"),
)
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
    if misuse := next(_misuses(options, is_study), None):
        parser.error(misuse)
    options.mode = "study" if is_study else "pvalues"
    return options


def _expanded(pattern: str) -> list[str]:
    """Expand the wildcards that a shell has left, as those of Windows do."""
    path = os.path.expanduser(pattern)
    if os.path.lexists(path) or not {*"*?["} & {*pattern}:
        return [pattern]
    # Brackets are more often part of a name than a set of letters.
    return sorted(glob.glob(path.replace("[", "[[]")) or glob.glob(path)) or [pattern]


def _given(options: Namespace, names: Iterable[str]) -> list[str]:
    """Return the flags of those options that were given. A value of 0 counts."""
    values = {name: getattr(options, name) for name in names}
    given = [
        name for name, value in values.items() if value not in (None, []) and value is not False
    ]
    return [f"--{name.replace('_', '-')}" for name in given]


def _misuses(options: Namespace, is_study: bool) -> Iterator[str]:
    """Yield what is wrong with the options, and meanwhile fill in what they imply."""
    if options.demo not in (None, True, "study") or bool(options.demo) == bool(options.files):
        if is_study:
            yield "Give either the FILE of a data matrix, or --demo study. See skmultitest --help."
        yield "Give either a FILE of p-values or --demo, or --demo study. See skmultitest --help."
    if options.sets_output and options.sets is None:
        yield "--sets-output needs --sets."
    if [*options.files, options.sets, options.correlation, options.samples].count("-") > 1:
        yield "Only one file can be read from standard input."
    yield from (_misuses_for_a_study if is_study else _misuses_for_pvalues)(options)


def _misuses_for_a_study(options: Namespace) -> Iterator[str]:
    others = [name for name in vars(options) if name not in (*_OF_A_STUDY, *_OF_BOTH_MODES)]
    for flag in _given(options, others):
        mode = "--test" if options.test else "--demo study"
        yield (
            f"{flag} is for a table of p-values, and {mode} analyses a data matrix, with methods "
            f"that its design decides. Leave {flag} out."
        )
    if options.demo:
        for flag in _given(options, _NOT_WITH_DEMO_STUDY):
            yield f"{flag} cannot be used with --demo."
    if len(options.files) > 1:
        yield (
            f"--test takes one data matrix, and {len(options.files)} files were given. The sample "
            "sheet goes after --samples."
        )
    for flag in _given(options, [n for n in ("sheet", "member") if len(getattr(options, n)) > 1]):
        yield f"--test takes one data matrix, so give {flag} once."
    if has_grid(options):
        yield "--test takes one number for --gamma, not a grid."
    options.alpha, options.gamma = options.alpha or DEFAULT_ALPHA, single_gamma(options)
    options.data = options.data or "auto"


def _misuses_for_pvalues(options: Namespace) -> Iterator[str]:
    for flag in _given(options, _OF_A_STUDY):
        start = "--demo study" if options.demo else "--test, the sample sheet's column to test"
        yield f"{flag} is for a study of a data matrix, which needs {start}."
    for option, others in _NOT_WITH.items():
        for flag in _given(options, others) if getattr(options, option) else ():
            yield f"{flag} cannot be used with --{option}."
    if (options.scale == "t") != (options.df is not None):
        yield "--scale t needs --df, the degrees of freedom, and --df needs --scale t."
    if (options.sets is None) != (options.id is None):
        yield "--sets needs --id, the column with the sets' ids, and --id needs --sets."
    options.method = options.method or implied_method(options)
    if misuse := misuse_of_method(options):
        yield misuse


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
    add(
        "--sets",
        type=_file,
        metavar="FILE",
        help="bound the real effects in each set of a GMT file",
    )
    add("--id", metavar="COLUMN", help="for --sets: the column with the sets' ids")

    add = parser.add_argument_group(
        "a whole study",
        "These go with --alpha, --gamma, --sheet, --member, --sets, --sets-output, --output and "
        "--json.",
    ).add_argument
    repeat = partial(add, action="append", metavar="COLUMN")
    add("--samples", type=_file, metavar="SHEET", help="the sample sheet; an h5ad file has its own")
    repeat("--test", help="the sheet's column to test; repeat it for combinations of classes")
    repeat("--adjust", help="a column to adjust for, such as the batch; may be repeated")
    add("--subject", metavar="COLUMN", help="the donor or patient, if one has several samples")
    repeat(
        "--contrast", metavar="A,B", help="class A less class B; or pairs, or each; may be repeated"
    )
    add(
        "--data",
        choices=_KINDS_OF_DATA,
        type=str.lower,
        metavar="KIND",
        help=f"what the matrix holds: {', '.join(_KINDS_OF_DATA)}",
    )
    add("--sample-id", metavar="COLUMN", help="the sheet's column that names the samples")
    add("--report", type=_path, metavar="FILE", help="write the report as one HTML file")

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


def _file(text: str) -> str:
    first, *others = _expanded(text)
    if others:
        raise argparse.ArgumentTypeError(f"{text!r} matches {1 + len(others)} files. Name one.")
    return first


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


DEFAULT_GAMMA = DEFAULT_ALPHA = 0.05
DEFAULT_GRID = "grid"

# The others need more than a table of p-values holds.
METHODS = {r.name: r for r in TABLE if r.name and {*r.needs} <= {"covariate", "groups"}}
_GRID_METHODS = [name for name in rows_of("NSEGridController") if name in METHODS]
# The keywords that an option may set, and the options that name the column of a side input.
_KEYWORDS = {
    "alpha": ("alpha", "level"),
    "gamma": ("gamma",),
    "pi0": ("pi0_estimator",),
    "xi": ("xi",),
    "correlation": ("correlation",),
}
_SIDE_INPUTS = ("weights", "covariate")
# The same table must give the same answer.
_SEED = 0


def options_of(method: str) -> dict[str, str]:
    """Return the options that apply, each with the parameter or side input that it gives."""
    from skmultitest._tools.methods import controller_named

    controller = controller_named(method)
    keywords = keywords_of(controller)
    options = {o: keywords[k] for o, names in _KEYWORDS.items() for k in names if k in keywords}
    if not METHODS[method].uses_pi0:
        options.pop("pi0", None)
    if method != "correlated" and options.get("correlation") == "correlation":
        del options["correlation"]
    if METHODS[method].controller == "PostHocController":
        options["sets"] = "sets"
    return options | {name: name for name in side_inputs_of(controller)}


def implied_method(options: Namespace) -> str:
    if options.correlation is not None:
        return "correlated"
    if options.sets is not None:
        return "post-hoc"
    return "exact" if has_grid(options) else "asymptotic"


def has_grid(options: Namespace) -> bool:
    return not isinstance(options.gamma, float | None)


def single_gamma(options: Namespace) -> float:
    """Return the γ for what cannot take a grid."""
    return options.gamma if isinstance(options.gamma, float) else DEFAULT_GAMMA


def misuse_of_method(options: Namespace) -> str | None:
    """Say which option does not apply to the chosen method, or is lacking, if any."""
    method, own = options.method, options_of(options.method)
    for option in (*_KEYWORDS, *_SIDE_INPUTS, "sets"):
        if getattr(options, option) is not None and option not in own:
            takers = [name for name in METHODS if option in options_of(name)]
            instead = f", or use --method {' or '.join(takers)}" if len(takers) < 5 else ""
            return f"--{option} does not apply to --method {method}. Leave it out{instead}."
    if has_grid(options) and method not in _GRID_METHODS:
        return f"A grid for --gamma needs one of the methods {', '.join(_GRID_METHODS)}."
    if method == "correlated" and options.correlation is None:
        return "--method correlated needs --correlation: a number, or the file of the data matrix."
    if "covariate" in own and options.covariate is None:
        return f"--method {method} needs --covariate: a column such as the mean count."
    if "covariate" in own and isinstance(options.correlation, str):
        return (
            "The tests within a stratum may be more correlated than the whole matrix. Give "
            "--correlation as a number: the largest among the strata."
        )
    if "groups" in own and not options.by:
        return f"--method {method} needs --by: the column that names each test's group."
    return None


def make_controller(options: Namespace, correlation: float | None) -> Any:
    """`correlation` is that of --correlation, as given or as measured."""
    own = options_of(options.method)
    values: dict[str, Any] = vars(options) | {"correlation": correlation}
    parameters = {own[name]: values[name] for name in _KEYWORDS if values[name] is not None}
    if has_grid(options):
        gammas = parameters.pop("gamma")
        return skmultitest.NSEGridController(
            None if gammas == DEFAULT_GRID else gammas, method=options.method, **parameters
        )
    from skmultitest._tools.methods import controller_named

    controller = controller_named(options.method)
    keywords = keywords_of(controller)
    if correlation is not None:
        parameters[keywords["method"]] = "correlated"
    if "controller" in keywords:
        parameters["controller"] = skmultitest.NSEController()
    if "random_state" in keywords:
        parameters["random_state"] = _SEED
    return controller.set_params(**parameters)
