"""A controller's row in the table of methods, and the side inputs that the row names."""

from collections.abc import Mapping
from typing import Any

from skmultitest._family import Family
from skmultitest._methods import Method, method_of_your_own, rows_of
from skmultitest._shared.params import check_choice
from skmultitest._shared.warnings import option, spelled
from skmultitest._side_inputs import SIDE_INPUTS, SideInput


class HasMethodRow:
    """The part of `BaseController` that knows which method it runs, and what that takes."""

    def _rows(self) -> dict[str | None, Method]:
        """Return the rows of the nearest class of ours, by the value of the parameter `method`."""
        for kind in type(self).__mro__:
            if kind.__module__.startswith("skmultitest.") and (rows := rows_of(kind.__name__)):
                return rows
        return {None: method_of_your_own(type(self).__name__)}

    def _method(self) -> Method:
        """Return the row that the parameters choose."""
        rows = self._rows()
        if None in rows:  # the class has one method
            return rows[None]
        return rows[check_choice("method", vars(self)["method"], rows)]

    def _supported(self, family: Family) -> Family:
        """Return the family, unless it is beyond memory and the method cannot take that."""
        if self._method().beyond_memory:
            return family
        # The error blames the method if another one of the class would do, and else the class.
        others_can = any(row.beyond_memory for row in self._rows().values())
        return family.in_memory(self._called(by_class=not others_can))

    def _called(self, by_class: bool = False) -> str:
        """Name the method in a message."""
        method = self._method()
        in_python = type(self).__name__
        if method.variant is not None and not by_class:
            in_python = f"method={method.variant!r}"
        return spelled(in_python, option("method", method.name)) if method.name else in_python

    def _inputs(self) -> dict[str, SideInput]:
        """Return, by name, the side inputs that the method takes."""
        method = self._method()
        return {name: SIDE_INPUTS[name] for name in (*method.needs, *method.takes)}

    def _inputs_of_class(self) -> dict[str, SideInput]:
        """Return those that any of the class's methods takes."""
        rows = self._rows().values()
        return {name: SIDE_INPUTS[name] for row in rows for name in (*row.needs, *row.takes)}

    def _read_inputs(self, given: Mapping[str, object], family: Family) -> dict[str, Any]:
        """Validate the side inputs, and return each as the rule gets it. None is not given."""
        read = {}
        for name, value in given.items():
            known = self._inputs_of_class()
            if name not in known:
                # Polars' map_batches looks for Python's own words, and then calls again without it.
                raise TypeError(
                    f"Got an unexpected keyword argument {name!r}. {type(self).__name__} does "
                    f"not take {name!r}; only {', '.join(['n_tests', *known])}."
                )
            if value is None:
                continue
            if name not in self._inputs():
                users = [row for row in self._rows().values() if name in row.needs + row.takes]
                variants = " or ".join(repr(row.variant) for row in users)
                raise ValueError(
                    f"{name} is used only by method={variants}. Set that, or leave {name} out."
                )
            read[name] = known[name].read(value, family.in_memory(f"{self._called()} with {name}"))
        return read

    def _check_complete(self, read: Mapping[str, object]) -> None:
        """Refuse to go on without a side input that the method needs."""
        for name in self._method().needs:
            if name not in read:
                raise ValueError(f"{self._called()} needs {name}: {SIDE_INPUTS[name].meaning}.")
