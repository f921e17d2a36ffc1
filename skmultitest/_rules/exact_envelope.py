# SHIM
# ruff: noqa
from skmultitest._rules.envelope import *
