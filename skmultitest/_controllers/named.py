# SHIM
from skmultitest._tools.methods import check_controller, check_named  # noqa: F401
