# SHIM
# ruff: noqa
from skmultitest._family.questions import *
