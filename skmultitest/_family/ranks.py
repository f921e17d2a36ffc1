# SHIM
# ruff: noqa
from skmultitest._family.family import *


def at_ranks(family, ranks):
    return family.at_ranks(ranks)
