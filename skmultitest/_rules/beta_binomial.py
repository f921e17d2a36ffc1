# SHIM
# ruff: noqa
from skmultitest._rules.sgof import *
