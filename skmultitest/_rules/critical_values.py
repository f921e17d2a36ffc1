# SHIM
# ruff: noqa
from skmultitest._rules.stepwise import *
