"""A study's page. Figures are slow, so most pages here are made without them."""

import pickle
import re
from html.parser import HTMLParser
from itertools import combinations, pairwise
from pathlib import Path
from types import SimpleNamespace
from urllib.parse import unquote
from xml.etree import ElementTree

import numpy as np
import pytest

from skmultitest import Study
from skmultitest._study import components, contrast_figures, drawing, page, sample_figures
from skmultitest._study.drawing import Label, picture, short_names
from skmultitest._study.study import report_of
from tests.study.studies import Quick, counts, quiet

pytestmark = quiet
SVG = "{http://www.w3.org/2000/svg}"


class Page(HTMLParser):
    """The tags of a page, the cells of its tables, and its figures."""

    def __init__(self, html):
        super().__init__()
        self.tags, self.tables, self.urls, self.cell = [], [], [], None
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.urls += [value for name, value in attributes if name in ("src", "href")]
        if tag == "table":
            self.tables.append([])
        elif tag == "tr":
            self.tables[-1].append([])
        elif tag in ("th", "td"):
            self.cell = ""

    def handle_data(self, data):
        if self.cell is not None:
            self.cell += data

    def handle_endtag(self, tag):
        if tag in ("th", "td"):
            self.tables[-1][-1].append(self.cell)
            self.cell = None

    def table(self, corner):
        """Return the rows of the first table with this first cell, each as a dict."""
        header, *rows = next(table for table in self.tables if table[0][0] == corner)
        return [dict(zip(header, row, strict=True)) for row in rows]


def svg_of(url):
    kind, svg = url.split(",", 1)
    assert kind == "data:image/svg+xml"
    return ElementTree.fromstring(unquote(svg))


def texts_of(url):
    return {text.text: text for text in svg_of(url).iter(f"{SVG}text")}


@pytest.fixture
def no_matplotlib(monkeypatch):
    monkeypatch.setattr(page, "util", SimpleNamespace(find_spec=lambda name: None))


def test_the_page_stands_alone_and_names_stay_text(tmp_path):
    X, sheet = counts(n=8)
    evil = "<script>$^$"
    X.index = sheet.index = evil + X.index
    y = sheet["class"].map({"a": "对照", "b": evil + "\0"}).rename(evil)
    study = Study().fit(X.add_prefix(evil), y, covariates=sheet["batch"].map({1: "_x", 2: "y"}))
    study.to_html(tmp_path / "report.html", sets={evil: list(study.to_frame().index[:50])})
    html = (tmp_path / "report.html").read_text(encoding="utf-8")
    found = Page(html)
    assert not {"script", "link", "a", "details"} & set(found.tags)
    assert html.index("<style>") < html.index("</head>")
    assert html.count("&lt;script&gt;") > 20
    assert "no test of enrichment" in html
    assert len(html) < 300_000

    by_class, by_batch, depth, volcano, by_mean, _, _, by_size = map(texts_of, found.urls)
    assert {"对照", evil + r"\x00", *X.index} <= set(by_class)
    assert {"_x", "y", *X.index} <= set(by_batch)
    assert {"对照", "Depth"} <= set(depth)
    assert study.to_frame()["pvalue"].idxmin() in set(volcano) & set(by_mean)
    assert "Fold change, up or down" in by_size
    assert not any(list(svg_of(url).iter(f"{SVG}script")) for url in found.urls)


def test_labels_of_points_in_one_place_do_not_overlap():
    names = [f"样本样本{letter}" for letter in "甲乙丙丁戊己"]

    def draw(ax):
        ax.scatter([0, 1], [0, 1])
        return [Label(name, np.array([0.5, 0.5])) for name in names]

    texts = texts_of(picture("", draw).url)
    # A Chinese character is a square, whose side is the size of the font.
    side = drawing._LABEL_SIZE
    places = [np.array([texts[name].get("x"), texts[name].get("y")], float) for name in names]
    for first, second in combinations(places, 2):
        assert (abs(first - second) >= [5 * side, side]).any()


def test_long_names_stay_apart_once_shortened():
    paths = [f"/data/run{run}/aligned/sample{i}_L001.sorted.bam" for run in "12" for i in "12"]
    assert short_names(["a", *paths[:2]]) == ["a", "…sample1_L001…", "…sample2_L001…"]
    assert len(set(short_names(paths))) == 4
    assert max(map(len, short_names(paths))) < 20


def test_of_many_samples_the_odd_ones_are_named(monkeypatch):
    monkeypatch.setattr(components, "_MOST_PLACED", 2)
    X, sheet = counts(n=80)
    X.loc["s10"] = np.random.default_rng(0).binomial(X.loc["s10"], 0.02)
    assert 10 in report_of(Quick().fit(X, sheet["class"])).facts["components"]["rows"]

    monkeypatch.undo()
    X.loc[["s20", "s21"]] = X.loc[["s21", "s20"]].to_numpy()
    facts = report_of(Quick().fit(X, sheet["class"])).facts
    _, *rows = sample_figures.sample_table(facts)
    assert (rows[0][0], rows[0][-1]) == ("s10", "shallow")
    assert {row[0] for row in rows[1:3]} == {"s20", "s21"}
    assert len(rows) < 20
    named = set(texts_of(next(sample_figures.sample_pictures(facts)).url)) & set(X.index)
    assert named == {"s10", "s20", "s21"}


@pytest.mark.usefixtures("no_matplotlib")
def test_the_tables_have_the_studys_numbers(tmp_path):
    X, sheet = counts()
    study = Quick().fit(X, sheet["class"], covariates=sheet["batch"].astype(str))
    raised = list(study.to_frame().index.intersection(X.columns[::5]))
    study.to_html(tmp_path / "report.html", sets={"raised": raised})
    found = Page((tmp_path / "report.html").read_text(encoding="utf-8"))

    [by_size] = found.table("at least")
    assert int(by_size["down"]) == study.count_effects(direction="down")
    assert int(by_size["over 2-fold"]) == study.count_effects(min_effect=1)
    [of_set] = found.table("set")
    assert int(of_set["up, at least"]) == study.count_effects(raised, direction="up") > 20
    assert of_set["down, at least"] == "0"
    depths = X[study.to_frame().index].sum(axis=1)
    assert [
        (row["sample"], row["class"], row["batch"], row["depth"]) for row in found.table("sample")
    ] == [
        (name, label, str(batch), f"{depths[name]:,}") for name, label, batch in sheet.itertuples()
    ]


def test_the_figures_of_a_least_effect_count_only_larger_ones(monkeypatch):
    monkeypatch.setattr(contrast_figures, "picture", lambda caption, draw: caption)
    X, sheet = counts()
    study = Quick(min_effect=0.3).fit(X, sheet["class"])
    n_effects, listed = study.results_["n_effects"].item(), study.to_frame().query("rejected")
    assert 0 < n_effects < report_of(study).found["b vs a"]["post_hoc"].n_effects_
    captions = " ".join(contrast_figures.contrast_pictures(report_of(study), "b vs a"))
    assert f"reaches {n_effects}." in captions

    sizes, bounds, lengths = contrast_figures.counts_by_size(report_of(study), "b vs a")
    assert (sizes[0], bounds[0], lengths[0]) == (0.3, n_effects, len(listed))
    assert bounds[5] == study.count_effects(min_effect=sizes[5]) > 0
    assert 0 < lengths[30] == (listed["effect"].abs() > sizes[30]).sum() < len(listed)


def test_a_test_of_any_difference_shows_the_means_and_no_sizes():
    X, sheet = counts(n=9, n_classes=3)
    study = Quick(contrasts="any").fit(np.log(X + 1.5), sheet["class"])
    found = Page(study._repr_html_())
    assert not {"html", "main"} & set(found.tags)
    assert len(found.urls) == 4
    best = found.table("feature")[0]
    mean = np.log(X + 1.5).loc[sheet["class"] == "b", best["feature"]].mean()
    assert float(best["mean of b"]) == pytest.approx(mean, rel=0.005)
    assert [table[0][0] for table in found.tables] == ["sample", "feature"]


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning")
@pytest.mark.usefixtures("no_matplotlib")
def test_a_study_of_version_0_3_has_a_page_without_a_table_of_samples():
    stored = Path(__file__).parents[1] / "data" / "releases" / "0.3.0" / "stored.pickle"
    study = pickle.loads(stored.read_bytes())["from data"][0]["study"]
    corners = [table[0][0] for table in Page(study._repr_html_()).tables]
    assert "feature" in corners
    assert "sample" not in corners
    [components] = sample_figures.sample_pictures(report_of(study).facts)
    assert {"0", "1", "2"} <= set(texts_of(components.url))


@pytest.mark.usefixtures("no_matplotlib")
def test_the_page_of_levels_opens_with_them_all(tmp_path):
    X, sheet = counts()
    studies = {f"<{n}>": Quick().fit(X[:n], sheet["class"][:n]) for n in (6, 8)}
    levels = {level: (report_of(study), {}) for level, study in studies.items()}
    page.write_page_of_levels(tmp_path / "by.html", "type", levels, {"rare": "Too few."}, ["Mind."])
    html = (tmp_path / "by.html").read_text(encoding="utf-8")
    found = Page(html)
    assert [(row["type"], int(row["differ, at least"])) for row in found.table("type")] == [
        (level, study.results_["n_effects"].item()) for level, study in studies.items()
    ]
    opening, *reports = html.split('<h2 class="level"')
    assert all(words in opening for words in ("its own row", "rare", "Too few.", "Mind."))
    assert [len(Page(report).table("sample")) for report in reports] == [6, 8]
    assert found.urls == [f"#{id_}" for id_ in re.findall('id="(.*?)"', html)]
    ranks = [int(tag[1]) for tag in found.tags if re.fullmatch("h[1-6]", tag)]
    assert all(later <= rank + 1 for rank, later in pairwise(ranks))
