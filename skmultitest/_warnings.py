"""The library's warning category."""


class MultipleTestingWarning(UserWarning):
    """The result stands, but something about the input deserves a look."""
