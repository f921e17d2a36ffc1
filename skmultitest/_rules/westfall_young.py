# SHIM
# ruff: noqa
from skmultitest._rules.permutation import *
