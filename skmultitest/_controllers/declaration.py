# SHIM
from skmultitest._tools.methods import inputs_for_each  # noqa: F401


def inputs_in_use(controller):
    return controller._inputs()


def read_inputs(controller, given, family):
    return controller._read_inputs(given, family)


def check_complete(controller, read):
    controller._check_complete(read)


def missing_inputs(controller, read):
    return [controller._inputs()[n] for n in controller._method().needs if n not in read]
