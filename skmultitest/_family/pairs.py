# SHIM
# ruff: noqa
from skmultitest._shared.symmetry import *
