"""# SHIM: use skmultitest.io._command."""

from skmultitest.io._command import *  # noqa: F403
from skmultitest.io._command import FamilySet, open_families

Study, open_study = FamilySet, open_families
