"""The end of a search: its table, its baselines, its summary and its plot."""

from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.exceptions import FitFailedWarning
from sklearn.feature_selection import SelectKBest
from sklearn.model_selection import GridSearchCV, ShuffleSplit
from sklearn.naive_bayes import GaussianNB
from sklearn.pipeline import Pipeline

from skmultitest import BHController, NSEController, SelectSignificant, SelectSignificantCV, scores
from skmultitest._shared.warnings import collected
from skmultitest.plotting import SelectionDisplay
from tests.catalog import round_trips

Y = np.arange(60) % 2
X = np.random.default_rng(0).normal(size=(60, 100)) + np.outer(Y, np.linspace(1, -2, 100).clip(0))
OPTIONS = {"cv": 3, "scoring": "neg_log_loss"}


@pytest.fixture(scope="module")
def search():
    return SelectSignificantCV(GaussianNB(), baselines=True, **OPTIONS).fit(X, Y)


def top_k_by_grid_search(selector):
    pipeline = Pipeline([("s", selector), ("m", GaussianNB())])
    return GridSearchCV(pipeline, {"s__k": [1, 2, 4, 8, 16, 32, 64, 100]}, **OPTIONS).fit(X, Y)


@pytest.mark.filterwarnings("ignore::skmultitest.MultipleTestingWarning")
@pytest.mark.parametrize("is_ours", [True, False])
@pytest.mark.parametrize("controllers", [[NSEController(), BHController()], ["nse", "bh"]])
def test_the_loop_ends_with_a_table_a_groupby_and_a_plot(controllers, is_ours):
    grid = {"controller": controllers, "controller__alpha": [0.05, 0.2]}
    search = SelectSignificantCV(GaussianNB(), grid, cv=2)
    if not is_ours:
        pipeline = Pipeline([("s", SelectSignificant(min_features=1)), ("m", GaussianNB())])
        search = GridSearchCV(pipeline, {f"s__{key}": grid[key] for key in grid}, cv=2)
    table = pd.DataFrame(search.fit(X, Y).cv_results_)
    table.columns = table.columns.str.replace("param_s__", "param_")
    assert table["param_controller"].tolist() == [c for c in controllers for _ in range(2)]
    best = table.groupby("param_controller", sort=False)["mean_test_score"].max()
    assert_array_equal(best, search.cv_results_["mean_test_score"].reshape(2, 2).max(axis=1))
    ax = best.plot.bar()
    assert [label.get_text() for label in ax.get_xticklabels()] == list(map(str, controllers))


@pytest.mark.slow
def test_the_baselines_are_select_k_best_and_change_nothing_else(search):
    expected = top_k_by_grid_search(SelectKBest()).cv_results_["mean_test_score"]
    curve = SelectionDisplay.from_estimator(search).top_k_line_
    assert_allclose(curve.get_xydata(), np.c_[[1, 2, 4, 8, 16, 32, 64, 100], expected])
    k = 2 ** int(expected[:-1].argmax())
    top_k, everything = (search.comparison_.loc[name] for name in ("top k", "all features"))
    assert top_k.iloc[:3].tolist() == [{"k": k}, pytest.approx(expected[:-1].max()), k]
    assert everything.iloc[:3].tolist() == [{}, pytest.approx(expected[-1]), 100]

    plain = SelectSignificantCV(GaussianNB(), **OPTIONS).fit(X, Y)
    assert_array_equal(plain.cv_results_["mean_test_score"], search.cv_results_["mean_test_score"])
    assert plain.comparison_.index.tolist() == ["NSE", "BH", "Adaptive BH (storey)"]
    assert SelectionDisplay.from_estimator(plain).top_k_line_ is None


def test_the_baselines_take_the_winners_test():
    def backwards(X, y):
        return scores.f_linear(X[:, ::-1], y)

    grid = {"controller": ["bh"], "score_func": [backwards, scores.kruskal]}
    search = SelectSignificantCV(GaussianNB(), grid, baselines=True, **OPTIONS).fit(X, Y)
    assert search.best_index_ == 1
    assert search.comparison_.index[1] == "BH (score_func=kruskal)"
    expected = top_k_by_grid_search(SelectKBest(scores.kruskal)).best_score_
    assert search.comparison_["mean_test_score"].iloc[2:].max() == pytest.approx(expected)


def test_each_procedure_stands_at_its_best_cell(search):
    table = pd.DataFrame(search.cv_results_)
    best = table.loc[table.groupby([0] * 5 + [1] * 4 + [2] * 4)["mean_test_score"].idxmax()]
    columns = ["params", "mean_test_score", "mean_n_features"]
    assert list(search.comparison_) == [*columns, "difference", "difference_se"]
    assert search.comparison_[columns][:3].to_numpy().tolist() == best[columns].to_numpy().tolist()
    for restored in round_trips(search):
        assert restored.comparison_.iloc[:, 1:].equals(search.comparison_.iloc[:, 1:])


def scripted_search(scores_by_size, n_folds=4):
    """Holm keeps 3 features, BY 5 and BH 6 of 8. A selection's score in a fold is looked up."""
    pvalues = np.array([1e-9, 1e-9, 1e-9, 0.0105, 0.011, 0.03, 0.7, 0.9])
    remaining = {size: iter(own) for size, own in scores_by_size.items()}
    search = SelectSignificantCV(
        GaussianNB(),
        {"controller": ["holm", "by", "bh"]},
        selector=SelectSignificant(score_func=lambda X, y: (-pvalues, pvalues)),
        cv=ShuffleSplit(n_folds, test_size=20, random_state=0),
        scoring=lambda model, X, y: next(remaining[X.shape[1]]) if X.shape[1] in remaining else 0,
        baselines=True,
    )
    return search.fit(X[:, :8], Y)


def test_differences_have_nadeau_and_bengios_standard_error_and_decide_the_summary():
    """By hand: the differences d + (3, -1, -1, -1) have the variance 4, and n_test / n_train is ½.

    So the standard error is √((¼ + ½) 4) = √3. With R's qt(0.975, 3) = 3.182, the margin is 5.512.
    """
    winner, noise = np.array([20, 30, 25, 21]), np.array([3, -1, -1, -1])
    differences = {3: -5.45, 6: -5.55, 2: 5.55, 8: 5.45}
    search = scripted_search({5: winner} | {k: winner + d + noise for k, d in differences.items()})
    table = search.comparison_
    assert table.index.tolist() == ["FWER", "BY", "BH", "top k", "all features"]
    assert_allclose(table["difference"], [-5.45, 0, -5.55, 5.55, 5.45])
    assert_allclose(table["difference_se"], np.sqrt([3, 0, 3, 3, 3]))
    assert search.best_params_ == {"controller": "by"}
    assert search.summary().splitlines()[:5] == [
        "Best of 3 candidates: BY at α=0.05.",
        "Its mean score: 24, which is optimistic, as it is the best.",
        "Cannot be told from it: FWER; all features.",
        "Worse, beyond the noise of the folds: BH.",
        "Better, but a baseline is never chosen: top k.",
    ]


def test_equal_scores_cannot_be_told_apart_and_one_fold_compares_nothing():
    assert "Cannot be told from it: BY; BH; top k; all features." in scripted_search({}).summary()
    one_fold = scripted_search({5: [1]}, n_folds=1)
    assert one_fold.comparison_["difference_se"].isna().all()
    assert "Could not be compared: FWER; BH; top k; all features." in one_fold.summary()


def test_what_fails_is_nan_in_the_comparison():
    with_gaps = np.c_[X, np.full(60, np.nan)]
    grid = [{"controller": ["bh"], "controller__alpha": [7, 0.2]}, {"controller": ["hb"]}]
    selector = SelectSignificant(score_func=scores.f_linear)
    search = SelectSignificantCV(GaussianNB(), grid, selector=selector, cv=2, baselines=True)
    with collected() as notes, pytest.warns(FitFailedWarning):
        search.fit(with_gaps, Y)
    assert [note.kind for note in notes] == ["baselines_failed"]
    failed = search.comparison_["mean_test_score"].isna()
    assert failed.to_dict() == {"BH": False, "hb": True, "top k": False, "all features": True}
    assert [label.get_text() for label in SelectionDisplay.from_estimator(search).labels_] == [
        "α=0.2"
    ]


@pytest.mark.slow
def test_the_display_has_a_line_for_each_procedure_and_marks_the_winner(search):
    display, results = SelectionDisplay.from_estimator(search), search.cv_results_
    assert [line.get_label() for line in display.lines_] == ["NSE", "BH", "Adaptive BH (storey)"]
    points = list(zip(results["mean_n_features"], results["mean_test_score"], strict=True))
    assert sorted(map(tuple, display.lines_[0].get_xydata())) == sorted(points[:5])
    spots = {label.get_text(): label.xy for label in reversed(display.labels_)}
    assert (spots["γ=0.001"], spots["α=0.2"]) == (points[0], points[8])
    [ring] = [line for line in display.ax_.lines if line.get_label().startswith("The winner")]
    assert tuple(ring.get_xydata()[0]) == points[search.best_index_]
    assert display.top_k_line_.get_zorder() < display.lines_[0].get_zorder()


def test_a_point_is_labelled_by_what_varies_within_its_procedure():
    grid = [
        {"controller": ["bh"], "min_features": [30, 60]},
        {"controller": ["nse"], "controller__gamma": [0.2], "controller__alpha": [0.001, 0.4]},
        {"controller": ["simes"]},
    ]
    display = SelectionDisplay.from_estimator(
        SelectSignificantCV(GaussianNB(), grid, cv=2).fit(X, Y)
    )
    assert {name: curve["label"].tolist() for name, curve in display.curves.items()} == {
        "BH": ["min=30", "min=60"],
        "NSE": ["α=0.001", "α=0.4"],
        "NSE (simes)": ["γ=0.05"],
    }


def test_on_the_colon_data_no_label_covers_another(real_matrix):
    search = SelectSignificantCV(GaussianNB(), baselines=True).fit(*real_matrix("colon"))
    display = SelectionDisplay.from_estimator(search)
    display.figure_.draw_without_rendering()
    boxes = [text.get_window_extent() for text in (*display.labels_, display.ax_.get_legend())]
    assert len(boxes) == 14
    assert not any(one.overlaps(other) for one, other in combinations(boxes, 2))
