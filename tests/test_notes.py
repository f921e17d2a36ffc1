"""Notes keep their kind, and messages name an option as their reader spells it."""

import copy
import pickle

import numpy as np
import pytest
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline

from skmultitest import MultipleTestingWarning, NSEController
from skmultitest._shared.warnings import (
    Note,
    collected,
    option,
    python_only,
    reader_option,
    speaking_to_the_command,
    warn,
)


def test_collected_notes_have_kinds_and_plain_text_is_its_own():
    with collected() as notes:
        warn(Note("ties", "3 are tied."), "Look.")
    assert notes == ["3 are tied.", "Look."]
    for same in (notes, pickle.loads(pickle.dumps(notes)), copy.deepcopy(notes)):
        assert [note.kind for note in same] == ["ties", "Look."]


def test_notes_are_said_once_in_one_warning():
    with pytest.warns(MultipleTestingWarning, match=r"^One\. Two\.$"):
        warn(Note("a", "One."), "Two.", "One.")


def test_a_search_warns_once_at_the_users_line_and_the_next_one_warns_again():
    # The folds differ in how many p-values are tied.
    p = np.tile([0.0099, 0.0099, 0.0099, 0.0099, 0.6, 0.0099, 0.7], 19)[:, np.newaxis]
    search = GridSearchCV(make_pipeline(NSEController()), {"nsecontroller__gamma": [0.01, 0.05]})
    for _ in range(2):
        with pytest.warns(MultipleTestingWarning) as caught:
            search.fit(p)
        assert [warning.filename for warning in caught] == [__file__]


def test_the_figures_of_a_note_are_in_the_summary_and_not_in_the_warning():
    with pytest.warns(MultipleTestingWarning) as caught:
        fitted = NSEController().fit([0.01] * 80 + [0.6] * 20)
    assert not any(character.isdigit() for character in str(caught[0].message))
    assert f"allows {fitted.n_effects_}" in fitted.summary()


@pytest.mark.parametrize(
    ("name", "arguments", "python", "command"),
    [
        (option, ["n_tests"], "n_tests", "--n-tests"),
        (option, ["n_tests", 7], "n_tests=7", "--n-tests 7"),
        (option, ["pi0_estimator", "storey"], "pi0_estimator='storey'", "--pi0 storey"),
        (option, ["method", "simes"], "method='simes'", "--method simes"),
        (option, ["method", "correlated"], "method='correlated'", "--correlation"),
        (reader_option, ["sheet"], "--sheet (sheet= in Python)", "--sheet"),
        (python_only, ["audit"], "audit", "audit in Python"),
    ],
)
def test_an_option_is_spelled_for_its_reader(name, arguments, python, command):
    with speaking_to_the_command():
        assert name(*arguments) == command
    assert name(*arguments) == python
