"""The higher criticism threshold."""

from skmultitest._controllers.base import BaseController
from skmultitest._controllers.decisions import Outcome
from skmultitest._family import MemoryFamily
from skmultitest._results import Guarantee
from skmultitest._rules.distribution import higher_criticism
from skmultitest._shared.params import check_fraction


class HigherCriticismThreshold(BaseController):
    """Donoho and Jin's threshold for selecting features. It has no error guarantee.

    It rejects up to the p(i) that maximises (i/m − p(i)) / √((i/m)(1 − i/m)/m), and nothing if no
    score is positive. Tied values take their highest rank, and rank m has no score.

    Parameters
    ----------
    fraction : float, default=0.1
        The share of the smallest p-values that is searched.

    Examples
    --------
    >>> from skmultitest import HigherCriticismThreshold
    >>> HigherCriticismThreshold(fraction=0.5).fit([0.001, 0.002, 0.4, 0.6, 0.7, 0.9]).threshold_
    0.002
    """

    def __init__(self, fraction: float = 0.1):
        self.fraction = fraction

    def _decide(self, family: MemoryFamily) -> Outcome:
        fraction = check_fraction("fraction", self.fraction, one=True)
        claim = (
            "Higher criticism has no error guarantee: it selects features for prediction, and "
            "often selects some where there are no effects."
        )
        return Outcome(higher_criticism(family, fraction), Guarantee("none", claim))
