# SHIM
# ruff: noqa
from skmultitest._pi0 import *
