"""What a guarantee asks of weights, a covariate or groups."""

import numpy as np

from skmultitest._controllers.guarantee import Guarantee
from skmultitest._family import MemoryFamily
from skmultitest._inputs import Coded
from skmultitest._rules.circularity import is_circular
from skmultitest._shared.warnings import warn

_SUBJECTS = {"weights": "the weights", "covariate": "the covariate", "groups": "the groups"}
# Families get their side input in the same way. Checking thousands would only raise false alarms.
_MOST_FAMILIES = 50


class SideCheck:
    """Refuses a partial list, and warns of a side input that restates the p-values."""

    def __init__(self, name: str, family: MemoryFamily, side: Coded):
        self._subject = _SUBJECTS[name]
        if family.n_tests is not None and (family.is_partial & (family.n_listed > 0)).any():
            raise ValueError(
                f"n_tests={family.n_tests} says that only the smallest p-values are listed, but "
                f"the procedure needs {self._subject} of all the tests. List them all, with 1 for "
                f"a p-value that is not known, or use a procedure without {name}."
            )
        p, x = (values.reshape(len(values), -1) for values in (family.values, side.values))
        tested = np.flatnonzero(family.n_listed)
        self._is_circular = any(
            is_circular(p[:, number], x[:, number], side.labels is None, name == "groups")
            for number in tested[:: len(tested) // _MOST_FAMILIES + 1]
        )
        if self._is_circular:
            warn(
                f"The p-values can be told from {self._subject}, as they can from the test itself: "
                "its statistic, its effect size or an adjusted p-value. That voids the guarantee. "
                "Use what is independent of the p-value under the null, such as a mean count."
            )

    def qualify(self, guarantee: Guarantee, tag: str = "") -> Guarantee:
        """Add the assumption about the side input, or withdraw the claim if it plainly fails."""
        if self._is_circular:
            return Guarantee(
                f"none: the p-values follow {self._subject}",
                f"There is no guarantee, as {self._subject} and the p-values seem to come from the "
                "same test.",
                "",
            )
        if not guarantee.assumption:
            return guarantee
        return Guarantee(
            f"{guarantee.label}; {tag}" if tag else guarantee.label,
            guarantee.claim,
            f"{guarantee.assumption}. A null p-value must stay valid given {self._subject}: "
            "independence is enough",
        )
