# SHIM
# ruff: noqa
from skmultitest._rules.warning_signs import *
