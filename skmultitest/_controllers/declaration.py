"""A controller's declared side inputs: which it uses, reading them, and showing them."""

import inspect
import textwrap
from collections.abc import Callable, Mapping, Sequence
from functools import wraps
from typing import Any

from skmultitest._family import Family
from skmultitest._inputs import PerTest, SideInput


def inputs_in_use(controller: Any) -> dict[str, SideInput]:
    """Return, by name, the side inputs that the controller takes with its present parameters."""
    return {
        declared.name: declared
        for declared in controller._side_inputs
        if not declared.methods or controller.method in declared.methods
    }


def read_inputs(controller: Any, given: Mapping[str, Any], family: Family) -> dict[str, Any]:
    """Return what the rule gets for each input that was given. None is not given."""
    read, used = {}, inputs_in_use(controller)
    for name, value in given.items():
        declared = next((d for d in controller._side_inputs if d.name == name), None)
        if declared is None:
            takes = ", ".join(["n_tests", *(d.name for d in controller._side_inputs)])
            # Polars' map_batches looks for Python's own words, and then calls again without it.
            raise TypeError(
                f"Got an unexpected keyword argument {name!r}. {type(controller).__name__} does "
                f"not take {name!r}; only {takes}."
            )
        if value is None:
            continue
        if name not in used:
            methods = " or ".join(map(repr, declared.methods))
            raise ValueError(
                f"{name} is used only by method={methods}. Set that, or leave {name} out."
            )
        user = _user(controller, declared) + ("" if declared.required else f" with {name}")
        read[name] = declared.read(value, family.in_memory(user))
    return read


def missing_inputs(controller: Any, read: Mapping[str, Any]) -> list[SideInput]:
    return [d for d in inputs_in_use(controller).values() if d.required and d.name not in read]


def check_complete(controller: Any, read: Mapping[str, Any]) -> None:
    for declared in missing_inputs(controller, read):
        raise ValueError(
            f"{_user(controller, declared)} needs {declared.name}: {declared.meaning}."
        )


def inputs_for_each(controllers: Sequence[Any], given: Mapping[str, Any]) -> list[dict[str, Any]]:
    """Hand each side input to the controllers that use it. One that none uses is an error."""
    given = {name: value for name, value in given.items() if value is not None}
    used = [inputs_in_use(controller) for controller in controllers]
    for name in given.keys() - set().union(*used):
        raise ValueError(
            f"None of the controllers uses {name}. Add one that does, or leave it out."
        )
    return [{name: given[name] for name in given if name in names} for names in used]


def _user(controller: Any, declared: SideInput) -> str:
    return f"method={controller.method!r}" if declared.methods else type(controller).__name__


def with_keywords(method: Callable[..., Any], inputs: Sequence[SideInput]) -> Callable[..., Any]:
    """Name the inputs in a method's signature, which metadata routing reads, and its docstring."""

    @wraps(method)
    def named(*args: Any, **kwargs: Any) -> Any:
        return method(*args, **kwargs)

    signature = inspect.signature(method)
    *common, _ = signature.parameters.values()
    keywords = [
        inspect.Parameter(declared.name, inspect.Parameter.KEYWORD_ONLY, default=None)
        for declared in inputs
    ]
    named.__signature__ = signature.replace(parameters=[*common, *keywords])  # type: ignore[attr-defined]
    common_doc, mentioned, _ = (inspect.getdoc(method) or "").partition("**side_inputs")
    if mentioned:
        named.__doc__ = common_doc + "\n".join(map(_documented, inputs))
    return named


def declare_for_other_rows(cls: Any) -> None:
    """Name the inputs that decide by row in the methods that judge rows, and request them.

    Metadata routing wants `fit` and `transform` to agree, so both ask for them by default.
    """
    by_row = [d for d in cls._side_inputs if isinstance(d, PerTest) and d.decides_by_row]
    if not by_row:
        return
    for name in ("predict", "transform", "score"):
        setattr(cls, name, with_keywords(inspect.unwrap(getattr(cls, name)), by_row))
    for name in ("fit", "predict", "transform", "score"):
        requests = {declared.name: True for declared in by_row}
        # scikit-learn's documented `__metadata_request__fit = ...`, as a class body would name it.
        setattr(cls, f"_{cls.__name__}__metadata_request__{name}", requests)


def _documented(declared: SideInput) -> str:
    methods = ", ".join(f'"{method}"' for method in declared.methods)
    text = f"For {methods}: {declared.meaning}." if methods else f"{declared.meaning}."
    optional = "" if declared.required and not methods else ", optional"
    body = textwrap.indent(textwrap.fill(text[0].upper() + text[1:], 88), "    ")
    return f"{declared.name} : {declared.form}{optional}\n{body}"
