"""A study's report as HTML, with its figures inside it."""

from collections.abc import Iterable, Mapping
from importlib import resources, util
from pathlib import Path
from typing import NamedTuple

import jinja2
import pandas as pd

from skmultitest._controllers.post_hoc import leading_first
from skmultitest._shared.atomic import replacing
from skmultitest._shared.terminal import figure_text, printable
from skmultitest._study.contrast_figures import contrast_pictures
from skmultitest._study.drawing import Picture
from skmultitest._study.methods import methods_of
from skmultitest._study.report import BY_SIZE, Report
from skmultitest._study.sample_figures import sample_pictures, sample_table
from skmultitest._study.wording import joined

# The rows of the tables of leading features and sets.
_N_FEATURES = 15
_N_SETS = 15
# The means of more classes than this would not fit in the table of features.
_MOST_MEANS = 8
_SET_COLUMNS = {
    "size": "tested",
    "n_effects": "real, at least",
    "n_effects_up": "up, at least",
    "n_effects_down": "down, at least",
}


class _Contrast(NamedTuple):
    name: str
    permutes: bool
    pictures: list[Picture]
    # A table is a header, and then the cells of each row.
    features: list[list[str]]
    sets: list[list[str]] | None


class _Study(NamedTuple):
    report: Report
    pictures: list[Picture]
    samples: list[list[str]] | None
    contrasts: list[_Contrast]
    methods: str


def page(report: Report, sets: Mapping[str, pd.DataFrame], is_whole: bool) -> str:
    """Return a whole document, or a part for a notebook. Without matplotlib it has no figures.

    `sets` has the table of the bounds on sets for each contrast, or is empty.
    """
    return _render(by=None, study=_study(report, sets), is_whole=is_whole)


def write_page(path: Path, report: Report, sets: Mapping[str, pd.DataFrame]) -> None:
    _write(path, page(report, sets, is_whole=True))


def write_page_of_levels(
    path: Path,
    by: str,
    levels: Mapping[str, tuple[Report, Mapping[str, pd.DataFrame]]],
    skipped: Mapping[str, str],
    notes: Iterable[str],
) -> None:
    """Write one table of the studies in the levels of a column, and then each one's report.

    `skipped` says why each other level has no study, and `notes` are for all the levels.
    """
    rows, links = [], []
    for number, (level, (report, _)) in enumerate(levels.items(), 1):
        header, *of_contrasts = report.overview(shortens=False)
        rows += [[level, figure_text(report.facts["n_samples"]), *row] for row in of_contrasts]
        links += [f"level-{number}"] * len(of_contrasts)
    warned = [level for level, (report, _) in levels.items() if report.alarms()]
    html = _render(
        by=by,
        overview=[[by, "samples", *header], *rows],
        links=links,
        levels={level: _study(report, sets) for level, (report, sets) in levels.items()},
        warned=joined(warned) if warned else None,
        skipped=skipped,
        notes=list(map(str, notes)),
        is_whole=True,
    )
    _write(path, html)


def _write(path: Path, html: str) -> None:
    with replacing(path) as temporary:
        temporary.write_text(html, encoding="utf-8", errors="backslashreplace")


def _render(**content: object) -> str:
    source = resources.files(__package__).joinpath("page.html").read_text(encoding="utf-8")
    environment = jinja2.Environment(
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        finalize=lambda value: printable(value) if type(value) is str else value,
    )
    return environment.from_string(source).render(BY_SIZE=BY_SIZE, **content)


def _study(report: Report, sets: Mapping[str, pd.DataFrame]) -> _Study:
    can_draw = util.find_spec("matplotlib") is not None
    contrasts = [
        _Contrast(
            name,
            permutes=report.found[name]["permutes"],
            pictures=list(contrast_pictures(report, name)) if can_draw else [],
            features=_leading_features(report, name),
            sets=_leading_sets(sets[name]) if name in sets else None,
        )
        for name in report.found
    ]
    return _Study(
        report,
        pictures=list(sample_pictures(report.facts)) if can_draw else [],
        samples=sample_table(report.facts) if "samples" in report.facts else None,
        contrasts=contrasts,
        methods=methods_of(report),
    )


def _leading_features(report: Report, contrast: str) -> list[list[str]]:
    table = report.table(contrast).iloc[report.best_first(contrast)[:_N_FEATURES]]

    def cells(column: str, style: str = ".3g") -> list[str]:
        return [format(value, style) for value in table[column]]

    columns = {"feature": list(map(str, table.index))}
    if report.is_signed(contrast):
        ends = zip(cells("ci_low"), cells("ci_high"), strict=True)
        columns[report.unit] = cells("effect")
        columns[f"{report.confidence} interval"] = list(map(" to ".join, ends))
    else:
        classes = report.found[contrast]["class_means"]
        if len(classes) <= _MOST_MEANS:
            columns |= {f"mean of {label}": cells(f"mean_{label}") for label in classes}
        columns["F"] = cells("f")
    columns |= {"p": cells("pvalue", ".2g"), "FDR": cells("fdr", ".2g")}
    return [list(columns), *map(list, zip(*columns.values(), strict=True))]


def _leading_sets(sets: pd.DataFrame) -> list[list[str]]:
    leading = leading_first(sets[sets["n_effects"] > 0]).head(_N_SETS)
    table = leading.filter(items=list(_SET_COLUMNS)).rename(columns=_SET_COLUMNS)
    rows = [[str(name), *map(figure_text, counts)] for name, *counts in table.itertuples()]
    return [["set", *table.columns], *rows]
