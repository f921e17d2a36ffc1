"""The declaration of a side input."""

from collections.abc import Callable
from typing import Any, ClassVar

from skmultitest._family import MemoryFamily
from skmultitest._shared.types import Array


class SideInput:
    """A keyword of `fit`. It serves the named values of the controller's `method`, or else all."""

    name: ClassVar[str]
    # Its type and meaning, for docstrings and messages.
    form: ClassVar[str]
    meaning: ClassVar[str]
    required: ClassVar[bool] = True

    def __init__(self, *methods: str):
        self.methods = methods

    def read(self, value: Any, family: MemoryFamily) -> Any:
        """Validate what the user gave, and return what a rule gets."""
        raise NotImplementedError

    def rearranged(self, value: Any, arrange: Callable[[str, Any], Array]) -> Any:
        """Apply `arrange(name, part)` to each part that has the shape of the p-values."""
        return arrange(self.name, value)

    def caveat(self, read: Any) -> str:
        """Return a sentence for `summary` if this input makes the guarantee approximate."""
        return ""

    def stored(self, read: Any) -> Any:
        """Return what a fitted controller keeps of it, which holds no private class."""
        return read

    def restored(self, stored: Any) -> Any:
        return stored
