# SHIM
# ruff: noqa
from skmultitest._rules.nse import *
