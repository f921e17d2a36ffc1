"""A test of each feature, as an object that says what it can do."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from copy import copy
from typing import NamedTuple, Self, TypedDict, TypeVar

import numpy as np

from skmultitest._data.matrix import Features
from skmultitest._resampling.schemes import Scheme
from skmultitest._resampling.statistics import Tile
from skmultitest._shared.types import Array
from skmultitest._shared.warnings import Note
from skmultitest.scores._design import Design

_Function = TypeVar("_Function", bound=Callable[..., object])


class Effects(TypedDict):
    """The estimates of a contrast, each of shape (m,). All but the mean are NaN for no test."""

    effect: Array
    # The effect's standard error, their ratio, and its degrees of freedom.
    se: Array
    t: Array
    df: Array
    # The feature's mean over all the samples.
    mean: Array


class FeatureTest(ABC):
    """One test for each of the m columns of X, which has n samples in its rows."""

    # The values that the test sees. For a test of ranks, these are the ranks.
    X: Features
    design: Design
    # For a summary: "the moderated t test".
    name: str
    # Set by `under`.
    scheme: Scheme
    # In how many ways each draw is scored. See `Tile`.
    n_scorings = 1
    # How many draws a worker takes before it reports, if they are slow.
    most_draws: int | None = None
    n_factors = 0
    is_one_sided = False

    @abstractmethod
    def result(self) -> tuple[Array, Array]:
        """Return the scores and the p-values, of shape (m,). Both are NaN for no test."""

    @abstractmethod
    def resampled(self, draws: Array) -> Iterator[Tile]:
        """Yield the statistics under draws of shape (n_draws, n), in any order of the columns."""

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

    def effects(self) -> Effects | None:
        """Return each feature's estimates, if the test has signed effects."""
        return None

    def doubts(self, pvalues: Array) -> list[Note]:
        """Say why the small p-values may not be valid. A rule that permutes does not mind."""
        return []


class Recipe(NamedTuple):
    """How to get a score function's test, and what input it takes."""

    function: Callable[..., object]
    # Takes the function's own arguments.
    make: Callable[..., FeatureTest]
    takes_missing: bool = True
    needs_y: bool = True
    # Whether X may hold text, categories and dates.
    takes_any_column: bool = False


def tested_by(make: Callable[..., FeatureTest], **facts: bool) -> Callable[[_Function], _Function]:
    """Return a decorator that gives a score function its recipe. `facts` are the other fields."""

    def attach(function: _Function) -> _Function:
        vars(function)["_recipe"] = Recipe(function, make, **facts)
        return function

    return attach


def recipe_of(function: Callable[..., object]) -> Recipe | None:
    """Return the function's own recipe, if it has one.

    `functools.wraps` copies the recipe to a wrapper, which may do more than the recipe says. So a
    recipe counts only for the very function that it names.
    """
    recipe = getattr(function, "_recipe", None)
    if isinstance(recipe, Recipe) and recipe.function is function:
        return recipe
    return None
