# SHIM
# ruff: noqa
from skmultitest._shared.runtime import *
