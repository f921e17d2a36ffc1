# SHIM
# ruff: noqa
from skmultitest._rules.stepwise import *

adjust = adjust_in_groups
