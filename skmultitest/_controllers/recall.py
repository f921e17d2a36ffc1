"""What came with the fitted p-values serves again, but only for the very same ones."""

import hashlib
from collections.abc import Mapping
from typing import Any

import numpy as np

from skmultitest._controllers.declaration import inputs_in_use
from skmultitest._family import Family, MemoryFamily
from skmultitest._inputs import PerTest, SideInput


class RecallsItsFit:
    """The defaults serve before a fit, and in pickles from before an attribute existed."""

    _side_inputs: tuple[SideInput, ...] = ()
    _given_n_tests: int | None = None
    _stored_inputs: Mapping[str, Any] = {}
    # The first recognises the fitted p-values in any order. The second, which only a decision by
    # row has, recognises them in their own.
    _checksum: Any = None
    _digest: str | None = None

    def _remember(self, family: Family, inputs: dict[str, Any], by_row: bool) -> None:
        used = inputs_in_use(self)
        self._given_n_tests = family.n_tests
        self._stored_inputs = {name: used[name].stored(read) for name, read in inputs.items()}
        self._checksum = family.checksum() if family.n_tests or inputs else None
        self._digest = _digest(family.in_memory(type(self).__name__)) if by_row else None

    def _recognise_instead(self, family: MemoryFamily) -> None:
        """Take these for the fitted p-values, from which they differ only by underflow."""
        self._checksum = None if self._checksum is None else family.checksum()
        self._digest = None if self._digest is None else _digest(family)

    def _was_fitted_on(self, family: MemoryFamily) -> bool:
        if self._digest is not None:
            return self._digest == _digest(family)
        return self._checksum is not None and np.array_equal(
            np.ravel(self._checksum), np.ravel(family.checksum())
        )

    def _is_the_fit(self, family: MemoryFamily, inputs: dict[str, Any]) -> bool:
        """Whether these are the fitted rows, with no other side inputs than they had then."""
        stored, used = self._stored_inputs, inputs_in_use(self)
        return self._was_fitted_on(family) and all(
            name in stored
            and isinstance(declared := used[name], PerTest)
            and declared.is_same(read, declared.restored(stored[name]))
            for name, read in inputs.items()
        )

    def _as_fitted(self, family: MemoryFamily) -> MemoryFamily:
        """Give the fitted family its `n_tests` again."""
        if family.n_tests is None and self._given_n_tests and self._was_fitted_on(family):
            return MemoryFamily(
                family.values,
                self._given_n_tests,
                labels=family.labels,
                axis_labels=family.axis_labels,
            )
        return family

    def _with_fitted_inputs(self, family: MemoryFamily, inputs: dict[str, Any]) -> dict[str, Any]:
        """Give the fitted family its side inputs again."""
        used = inputs_in_use(self)
        wanted = [name for name in self._stored_inputs if name in used and name not in inputs]
        if wanted and self._was_fitted_on(family):
            return inputs | {name: self._restored(used[name], family) for name in wanted}
        if self._digest is not None:
            self._require(wanted)
        return inputs

    def _restored(self, declared: SideInput, family: MemoryFamily) -> Any:
        read = declared.restored(self._stored_inputs[declared.name])
        return declared.in_shape(read, family.shape) if isinstance(declared, PerTest) else read

    def _require(self, names: list[str]) -> None:
        for name in names:
            raise ValueError(
                f"{type(self).__name__} was fitted with {name}, so a decision depends on more than "
                f"the p-value. These are not the fitted p-values in their order: pass their {name} "
                f"too, as {name}=..."
            )


def _digest(family: MemoryFamily) -> str:
    # NaN and 0 each have several bit patterns.
    values = np.fmin(np.abs(family.values), 2).ravel()
    return hashlib.sha256(values.data).hexdigest()
