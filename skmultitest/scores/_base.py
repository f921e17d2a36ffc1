"""A test of each feature, as an object that says what it can do."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from copy import copy
from typing import Any, NamedTuple, Self, TypeVar

import numpy as np

from skmultitest._resampling.schemes import Scheme
from skmultitest._resampling.statistics import Tile
from skmultitest._shared.types import Array
from skmultitest._shared.warnings import Note
from skmultitest.scores._design import Design

_Function = TypeVar("_Function", bound=Callable[..., Any])


class FeatureTest(ABC):
    """One test for each column of X, which is what the test sees: for a test of ranks, those."""

    X: Any
    design: Design
    # For a summary: "the moderated t test".
    name: str
    # Set by `under`.
    scheme: Scheme
    n_scorings = 1
    most_draws: int | None = None
    n_factors = 0
    is_one_sided = False

    @abstractmethod
    def result(self) -> tuple[Array, Array]:
        """Return the scores and the p-values. Both are NaN for a feature that is no test."""

    @abstractmethod
    def resampled(self, draws: Array) -> Iterator[Tile]:
        """Yield the statistics under each draw, in any order of the columns."""

    def under(self, scheme: Scheme) -> Self:
        """Return a copy that is ready for this scheme's draws."""
        prepared = copy(self)
        prepared.scheme = scheme
        return prepared

    def is_restated_by(self, draws: Array) -> Array:
        """Mark the draws under which every p-value is the observed one, where that is known."""
        return np.zeros(len(draws), dtype=bool)

    def caveats(self) -> list[str]:
        """Say in what way the scheme's draws are not exact for this test."""
        return []

    def effects(self) -> dict[str, Array] | None:
        """Return each feature's effect, se, t, df and mean, if the test has signed effects."""
        return None

    def doubts(self, pvalues: Array) -> list[Note]:
        """Say why the small p-values may not be valid. A rule that permutes does not mind."""
        return []


class Recipe(NamedTuple):
    """How to get a score function's test. `make` takes the function's own arguments."""

    function: Callable[..., Any]
    make: Callable[..., FeatureTest]
    takes_missing: bool = True
    needs_y: bool = True
    takes_any_column: bool = False


def tested_by(make: Callable[..., FeatureTest], **facts: bool) -> Callable[[_Function], _Function]:
    """Give a score function its recipe."""

    def attach(function: _Function) -> _Function:
        vars(function)["_recipe"] = Recipe(function, make, **facts)
        return function

    return attach


def recipe_of(function: Callable[..., Any]) -> Recipe | None:
    """A wrapper may have copied the attribute, but does more than the recipe says."""
    recipe = getattr(function, "_recipe", None)
    return recipe if isinstance(recipe, Recipe) and recipe.function is function else None
