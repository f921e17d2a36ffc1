import numpy as np
import pytest
from sklearn.metrics import precision_score, recall_score

from skmultitest.metrics import false_discovery_proportion, nse_covered, power


def test_agreement_with_precision_and_recall():
    truth, rejected = np.random.default_rng(0).random((2, 200, 3)) < 0.3
    precision, recall = (
        f(truth, rejected, average="macro") for f in (precision_score, recall_score)
    )
    assert false_discovery_proportion(truth, rejected) == pytest.approx(1 - precision)
    assert power(truth, rejected) == pytest.approx(recall)


def test_no_rejections_and_no_effects():
    assert false_discovery_proportion([1, 0], [0, 0]) == 0
    assert np.isnan(power([0, 0], [1, 0]))


def test_coverage_counts_only_the_effects_below_gamma():
    truth, rejected, p = [1, 0, 1], [1, 1, 0], [0.01, 0.02, 0.05]
    assert nse_covered(truth, rejected) == 1
    assert nse_covered(truth, rejected, pvalues=p, gamma=0.05) == 1
    assert nse_covered(truth, rejected, pvalues=p, gamma=0.04) == 0
    with pytest.raises(ValueError, match="both"):
        nse_covered(truth, rejected, gamma=0.05)


@pytest.mark.parametrize("metric", [false_discovery_proportion, nse_covered, power])
@pytest.mark.parametrize("rejected", [[0.01, 0.5], [1, 0, 1], []])
def test_what_is_no_matching_mask_is_refused(metric, rejected):
    with pytest.raises(ValueError, match=r"y_(pred|true) must"):
        metric([1, 0], rejected)
