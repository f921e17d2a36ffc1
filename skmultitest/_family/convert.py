# SHIM
# ruff: noqa
from skmultitest._family.values import *
from skmultitest._shared.labels import axis_labels, is_xarray
