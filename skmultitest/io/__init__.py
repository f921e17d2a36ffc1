"""Read p-values and gene sets from files as their tools wrote them."""

from skmultitest.io._pvalues import read_pvalues
from skmultitest.io._sets import read_sets

__all__ = ["read_pvalues", "read_sets"]
