"""Notes keep their kind, and messages name an option as their reader spells it."""

import copy
import pickle

import pytest

from skmultitest import MultipleTestingWarning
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
