# SHIM
# ruff: noqa
from skmultitest._rules.weights import *

adjust, holm = adjust_weighted, weighted_holm
