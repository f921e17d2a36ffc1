"""Programs written against a release keep working, and what they stored opens.

record.py wrote each folder of tests/data/releases with that release's own code.
"""

import json
import pickle
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.base import clone

from skmultitest import MultipleTestingWarning
from skmultitest.io import read_pvalues
from tests.release import record

RELEASES = sorted((Path(__file__).parents[1] / "data" / "releases").iterdir())
pytestmark = [
    pytest.mark.parametrize("release", RELEASES, ids=lambda folder: folder.name),
    pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning"),
    pytest.mark.filterwarnings("ignore::skmultitest.MultipleTestingWarning"),
]
# Sentences may be reworded.
PROSE = ("notes", "guarantee", "methods")


def recorded(release, part):
    return json.loads((release / f"{part}.json").read_text())


def assert_holds(now, then, where=""):
    """Keys may be added, but none may go or change its value."""
    if isinstance(then, dict):
        for key, value in then.items():
            assert key in now, f"{where}/{key}"
            if key not in PROSE and not where.endswith("/findings"):
                assert_holds(now[key], value, f"{where}/{key}")
    elif isinstance(then, list) and any(isinstance(item, dict | str) for item in then):
        for item_now, item_then in zip(now, then, strict=True):
            assert_holds(item_now, item_then, where)
    elif isinstance(then, str | None):
        assert now == then, where
    else:
        assert_allclose(now, then, rtol=1e-6 if "float32" in where else 1e-9, err_msg=where)


def test_every_call_still_binds(release):
    current = record.signatures()
    for name, then in recorded(release, "signatures").items():
        # An argument that had to be given may gain a default.
        required = {parameter[0] for parameter in then if parameter[2] == "_empty"}
        current[name] = [
            [n, kind, "_empty" if n in required else v] for n, kind, v in current[name]
        ]
        positional = [parameter for parameter in then if parameter[1] == "POSITIONAL_OR_KEYWORD"]
        assert current[name][: len(positional)] == positional, name
        assert [parameter for parameter in then if parameter not in current[name]] == [], name
        added = [parameter for parameter in current[name] if parameter not in then]
        assert all(kind.startswith("VAR") or value != "_empty" for _, kind, value in added), name


def test_controllers_give_the_same_numbers(release):
    for setting, then in recorded(release, "controllers").items():
        assert_holds(record.controller_numbers(*json.loads(setting)), then, setting)


def test_tools_give_the_same_numbers(release):
    assert_holds(record.tool_numbers(), recorded(release, "tools"))


def test_the_command_keeps_its_options_keys_and_numbers(release):
    then = recorded(release, "command")
    assert set(then.pop("options")) <= set(record.options())
    for line, report in then.items():
        assert_holds(record.command_json(line), report, line)


def test_written_tables_are_read_back(release):
    tables = list(release.glob("output.*"))
    assert len(tables) == 4
    for table in tables:
        assert_allclose(read_pvalues(table), record.pvalues(300), rtol=1e-12)


@pytest.fixture
def stored(release):
    return pickle.loads((release / "stored.pickle").read_bytes())


def test_stored_controllers_answer_clone_and_refit(stored):
    p = record.pvalues(80)
    for fitted, table in stored["controllers"]:
        assert_holds(fitted.to_frame(p), table, repr(fitted))
        assert f"{sum(table['rejected'])} of 80" in fitted.summary()
        assert repr(clone(fitted)) == repr(fitted)
        fitted.fit(p, **record.side_inputs(fitted, p))
        assert_holds(fitted.to_frame(p), table, repr(fitted))
    for controller in stored["unfitted"]:
        assert controller.get_params() == type(controller)().get_params()
        given = record.side_inputs(controller, p)
        fresh = type(controller)().fit(p, **given)
        assert controller.fit(p, **given).n_rejected_ == fresh.n_rejected_


def test_stored_selectors_and_estimators_answer_clone_and_refit(stored):
    X, y = record.features()
    for selector, names in stored["selectors"]:
        assert np.array_equal(selector.transform(X), X[names])
        assert repr(clone(selector)) == repr(selector)
        groups = X.index // 10 if selector.score_func is record.f_regression else None
        assert selector.fit(X, y, groups).get_feature_names_out().tolist() == names
    for estimator in stored["estimators"]:
        assert clone(estimator).fit(record.pvalues(80)).pi0_ == pytest.approx(estimator.pi0_)


def test_stored_searches_and_studies_answer_and_clone(stored):
    if "from data" not in stored:
        pytest.skip("This release had none.")
    fitted, tables = stored["from data"]
    assert_holds(record.as_lists(record.tables_of(fitted)), tables)
    assert "permutations" in fitted["study"].methods()
    for estimator in fitted.values():
        assert type(clone(estimator)) is type(estimator)


def test_stored_weights_and_inflation_answer_as_a_refit_does(stored):
    p = record.pvalues(80)
    for name, given in {"weighted": {"weights": np.arange(80)}, "inflation": {}}.items():
        if (fitted := stored.get(name)) is not None:
            assert_allclose(fitted.transform(p), clone(fitted).fit(p, **given).transform(p))


def test_stored_findings_warnings_and_displays_open(stored):
    assert [finding.name for finding in stored["findings"]] == ["few_tests"]
    assert "only 80 tests" in str(stored["findings"][0])
    assert isinstance(stored["warning"], MultipleTestingWarning)
    assert len(stored["displays"][0].plot().ax_.patches) == 40
