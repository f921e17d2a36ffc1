"""How a fitted controller knows its own p-values again, and recalls what came with them.

`predict`, `adjust` and `to_frame` take p-values again. For those that were fitted, the user need
not repeat `n_tests` or the side inputs. For any others, the fitted ones would be wrong.
"""

import hashlib
from collections.abc import Mapping

import numpy as np

from skmultitest._controllers.method_row import HasMethodRow
from skmultitest._family import Family, MemoryFamily
from skmultitest._shared.types import PerFamily
from skmultitest._side_inputs import SIDE_INPUTS, PerTest


class RecallsItsFamily(HasMethodRow):
    """The part of `BaseController` that matches new input to the fit."""

    # These defaults serve before a fit, and in pickles from before an attribute existed.

    # Whether the decision depends on more than the p-value, so that no threshold describes it.
    _by_row = False
    _given_n_tests: int | None = None
    # The side inputs, each as its `SideInput.stored` gives it.
    _stored_inputs: Mapping[str, object] = {}
    # None if the fit has nothing to recall.
    _fingerprint: str | PerFamily | None = None

    def _fingerprint_of(self, family: Family) -> str | PerFamily:
        """Return what recognises p-values: in their own order if rows matter, and else in any."""
        if not self._by_row:
            return family.checksum()
        values = family.in_memory(type(self).__name__).values
        # Equal values must have equal bytes. So -0 becomes 0, and every kind of NaN becomes 2.
        canonical = np.fmin(np.abs(values), 2).ravel()
        return hashlib.sha256(canonical.data).hexdigest()

    def _recognise_instead(self, family: MemoryFamily) -> None:
        """Take these for the fitted p-values, from which they differ only by underflow."""
        if self._fingerprint is not None:
            self._fingerprint = self._fingerprint_of(family)

    def _was_fitted_on(self, family: MemoryFamily) -> bool:
        if self._fingerprint is None:
            return False
        return np.array_equal(np.ravel(self._fingerprint), np.ravel(self._fingerprint_of(family)))

    def _was_given(self, name: str, read: object) -> bool:
        """Return whether `fit` got this very side input."""
        kind, stored = SIDE_INPUTS[name], self._stored_inputs.get(name)
        return stored is not None and isinstance(kind, PerTest) and kind.is_same(read, stored)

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

    def _with_fitted_inputs(
        self, family: MemoryFamily, inputs: Mapping[str, object]
    ) -> Mapping[str, object]:
        """Give the fitted family its side inputs again, where they are not among `inputs`."""
        stored, kinds = self._stored_inputs, self._inputs()
        lacking = [name for name in stored if name in kinds and name not in inputs]
        if lacking and self._was_fitted_on(family):
            restored = {name: kinds[name].restored(stored[name], family.shape) for name in lacking}
            return {**inputs, **restored}
        if lacking and self._by_row:
            raise self._error_on_lacking(lacking[0])
        return inputs

    def _error_on_lacking(self, name: str) -> ValueError:
        return ValueError(
            f"{type(self).__name__} was fitted with {name}, so a decision depends on more than "
            f"the p-value. These are not the fitted p-values in their order: pass their {name} "
            f"too, as {name}=..."
        )
