# SHIM
# ruff: noqa
from skmultitest._family.values import *
