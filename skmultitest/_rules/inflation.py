# SHIM
# ruff: noqa
from skmultitest._rules.distribution import *
