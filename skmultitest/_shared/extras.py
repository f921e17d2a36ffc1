"""Import an optional dependency, or say how to install it."""

import importlib
from types import ModuleType


def require(module: str, extra: str, purpose: str) -> ModuleType:
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise ImportError(
            f"{purpose} needs {module.partition('.')[0]}. Install it by running "
            f'pip install ".[{extra}]" in the skmultitest checkout.'
        ) from error
