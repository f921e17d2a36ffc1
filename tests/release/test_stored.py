"""What users pickled with a release opens, whole, in every later one.

tests/data/fitted.pickle was written by release 0.1.0, and must never be written again. It holds
the input, and each fitted estimator with what it answered then.
"""

import pickle
from pathlib import Path

import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning")
def test_pickles_of_the_first_release_give_their_answers():
    stored = pickle.loads((Path(__file__).parents[1] / "data" / "fitted.pickle").read_bytes())
    p, X = stored["p"], stored["X"]
    assert len(stored["controllers"]) > 30
    for fitted, answers in stored["controllers"]:
        assert_array_equal(fitted.transform(p), answers["mask"])
        assert f"{answers['mask'].sum()} of 80" in fitted.summary()
        assert repr(clone(fitted)) == repr(fitted)
        if "adjusted" in answers:
            assert_allclose(fitted.to_frame(p)["adjusted"], answers["adjusted"], rtol=1e-9)
        if "path" in answers:
            assert_array_equal(fitted.path_["n_effects"], answers["path"])
    selector, selected = stored["selector"]
    assert_array_equal(selector.transform(X), selected)
