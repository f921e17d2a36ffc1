"""Multiple testing with scikit-learn's API."""

import sys as _sys

import lazy_loader as _lazy_loader

from skmultitest._shared import warnings as _warnings

__version__ = "0.3.0"

# The exports are listed in __init__.pyi. They load on first use, so that `skmultitest --help`
# does not wait for scikit-learn.
__getattr__, __dir__, _exports = _lazy_loader.attach_stub(__name__, __file__)
# A star import must not hide Python's own `io`.
__all__ = sorted(set(_exports) - {"datasets", "io", "metrics", "plotting", "scores", "testing"})

# Pickles of version 0.1 look for the warning's class here.
_sys.modules[f"{__name__}._warnings"] = _warnings
