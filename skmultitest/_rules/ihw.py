# SHIM
# ruff: noqa
from skmultitest._rules.weights import *
