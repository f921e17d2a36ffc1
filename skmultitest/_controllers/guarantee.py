# SHIM
from skmultitest._results import Guarantee, percent  # noqa: F401


def advice_on_correlation(fitted):
    return fitted._result().advice()
