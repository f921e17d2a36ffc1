"""Multiple testing with scikit-learn's API."""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING as _TYPE_CHECKING

__version__ = "0.1.0"

# Names load on first use, so that `skmultitest --help` does not wait for scikit-learn.
_MODULES = {
    "_compare": ["compare"],
    "_controllers.base": ["BaseController"],
    "_controllers.fdr": ["BHController", "BYController", "FDXController", "TwoStageBHController"],
    "_controllers.fwer": ["FWERController"],
    "_controllers.grid": ["NSEGridController"],
    "_controllers.higher_criticism": ["HigherCriticismThreshold"],
    "_controllers.nse": ["NSEController"],
    "_controllers.sgof": ["SGoFController"],
    "_diagnose": ["diagnose"],
    "_path": ["nse_path"],
    "_pi0.base": ["Pi0Estimator"],
    "_pi0.means": ["ConstantPi0", "DalmassoPi0", "OraclePi0", "PoundsChengPi0", "StoreyPi0"],
    "_pi0.tuned": ["BootstrapPi0", "LeastSlopePi0", "SmootherPi0"],
    "_selection.selector": ["SelectSignificant"],
    "_simulate": ["simulate"],
    "_warnings": ["MultipleTestingWarning"],
}
_HOME = {name: module for module, names in _MODULES.items() for name in names}
_SUBMODULES = ("datasets", "io", "metrics", "plotting")

__all__ = sorted(_HOME)

if _TYPE_CHECKING:
    from skmultitest import datasets as datasets
    from skmultitest import io as io
    from skmultitest import metrics as metrics
    from skmultitest import plotting as plotting
    from skmultitest._compare import compare as compare
    from skmultitest._controllers.base import BaseController as BaseController
    from skmultitest._controllers.fdr import BHController as BHController
    from skmultitest._controllers.fdr import BYController as BYController
    from skmultitest._controllers.fdr import FDXController as FDXController
    from skmultitest._controllers.fdr import TwoStageBHController as TwoStageBHController
    from skmultitest._controllers.fwer import FWERController as FWERController
    from skmultitest._controllers.grid import NSEGridController as NSEGridController
    from skmultitest._controllers.higher_criticism import (
        HigherCriticismThreshold as HigherCriticismThreshold,
    )
    from skmultitest._controllers.nse import NSEController as NSEController
    from skmultitest._controllers.sgof import SGoFController as SGoFController
    from skmultitest._diagnose import diagnose as diagnose
    from skmultitest._path import nse_path as nse_path
    from skmultitest._pi0.base import Pi0Estimator as Pi0Estimator
    from skmultitest._pi0.means import ConstantPi0 as ConstantPi0
    from skmultitest._pi0.means import DalmassoPi0 as DalmassoPi0
    from skmultitest._pi0.means import OraclePi0 as OraclePi0
    from skmultitest._pi0.means import PoundsChengPi0 as PoundsChengPi0
    from skmultitest._pi0.means import StoreyPi0 as StoreyPi0
    from skmultitest._pi0.tuned import BootstrapPi0 as BootstrapPi0
    from skmultitest._pi0.tuned import LeastSlopePi0 as LeastSlopePi0
    from skmultitest._pi0.tuned import SmootherPi0 as SmootherPi0
    from skmultitest._selection.selector import SelectSignificant as SelectSignificant
    from skmultitest._simulate import simulate as simulate
    from skmultitest._warnings import MultipleTestingWarning as MultipleTestingWarning
else:

    def __getattr__(name: str) -> object:
        if name in _SUBMODULES:
            return _import_module(f"{__name__}.{name}")
        if name not in _HOME:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        globals()[name] = getattr(_import_module(f"{__name__}.{_HOME[name]}"), name)
        return globals()[name]


def __dir__() -> list[str]:
    return sorted({*globals(), *_HOME, *_SUBMODULES})
