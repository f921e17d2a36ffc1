"""Bounds on the real effects in any subset, chosen after seeing the data."""

from collections.abc import Hashable, Mapping
from typing import Any, TypeVar, overload

import numpy as np
import pandas as pd
from sklearn.utils.validation import check_is_fitted

from skmultitest._controllers.counting import PermutingController, notes_on_filtering
from skmultitest._controllers.decisions import Outcome
from skmultitest._controllers.subsets import Members, Rows, SubsetLike
from skmultitest._family import Cutoff, MemoryFamily
from skmultitest._methods import Assumption, PostHocMethod
from skmultitest._results import Details, Guarantee, percent
from skmultitest._rules.envelope import Envelope, exact_envelopes
from skmultitest._rules.permutation import envelope_gammas, permutation_envelopes
from skmultitest._rules.simes import simes_envelopes
from skmultitest._shared.estimators import IntPerFamily
from skmultitest._shared.labels import RowFinder, plain_ids
from skmultitest._shared.params import check_fraction
from skmultitest._shared.types import Array, scalar_if_single
from skmultitest._side_inputs import Permutations

_Name = TypeVar("_Name", bound=Hashable)


class PostHocController(PermutingController):
    """Bound the real effects in any subset of the tests, even one chosen after seeing the data.

    With confidence 1 − α, all the bounds that :meth:`count_effects` and ``curve_`` can give hold
    at once. That is proved for each method, at every m. The controller rejects the longest list
    of smallest p-values of which at most a share ξ is false, with the same confidence.

    Parameters
    ----------
    alpha : float, default=0.05
        The chance that any of the bounds is too high.
    xi : float, default=0.1
        The largest share of false rejections. 0 controls the FWER.
    method : {"simes", "exact", "permutation"}, default="simes"
        Choose it before seeing the results.

        - "simes" is Goeman and Solari's closed testing. It assumes independent or positively
          dependent tests, and is best for a few strong effects.
        - "exact" assumes independent tests, and finds more where the effects are many and weak.
        - "permutation" allows any dependence between features, and needs ``null_pvalues``.

    Attributes
    ----------
    n_effects_ : int
        The bound for the whole family. :class:`BaseController` lists the other attributes.

    Examples
    --------
    >>> import pandas as pd
    >>> from skmultitest import PostHocController
    >>> p = pd.Series({"a": 0.001, "b": 0.02, "c": 0.024, "d": 0.3, "e": 0.8})
    >>> post = PostHocController().fit(p)
    >>> post.n_effects_, post.count_effects(["a"]), post.count_effects(["b", "c"])
    (2, 1, 1)
    """

    # Each family has a row of p-values, and the fields of its Envelope.
    _pvalues: Array
    _envelopes: list[tuple[Array, Array]]
    _labels: Array | None
    _fitted_alpha: float
    # Built by the first query that needs it, and left out of pickles.
    _row_finder: RowFinder | None

    def __init__(self, alpha: float = 0.05, xi: float = 0.1, *, method: PostHocMethod = "simes"):
        self.alpha = alpha
        self.xi = xi
        self.method = method

    def _decide(self, family: MemoryFamily, null_pvalues: Permutations | None = None) -> Outcome:
        alpha, xi = check_fraction("alpha", self.alpha), check_fraction("xi", self.xi, zero=True)
        method = self._method()
        # Each family's p-values in rising order, in a column.
        ordered = family.smallest(len(family.values)).astype(np.float64, copy=False)
        if null_pvalues is not None:
            envelopes = permutation_envelopes(family, null_pvalues.counts_below, alpha)
        elif method.variant == "exact":
            envelopes = exact_envelopes(family, alpha)
        else:
            envelopes = simes_envelopes(family, ordered, alpha)

        n_effects = np.zeros(family.batch, np.int64)
        n_rejected = np.zeros(family.batch, np.int64)
        threshold = np.full(family.batch, -np.inf)
        for index, envelope in zip(np.ndindex(family.batch), envelopes, strict=True):
            p = ordered[: family.n_listed[index], *index]
            n_effects[index] = N = envelope.n_effects(p)
            if k := envelope.longest_list(p, N, xi):
                n_rejected[index], threshold[index] = k, p[k - 1]
        fitted = {
            "n_effects_": scalar_if_single(n_effects),
            "_pvalues": family.values.reshape(len(ordered), -1).T.copy(),
            "_envelopes": [tuple(envelope) for envelope in envelopes],
            "_labels": None if family.labels is None else plain_ids(family.labels).copy(),
            "_fitted_alpha": alpha,
            "_row_finder": None,
        }
        guarantee = _guarantee(method.assumes, alpha, xi)
        notes = notes_on_filtering(family)
        return Outcome(Cutoff(threshold, n_rejected), guarantee, notes=notes, fitted=fitted)

    def _details(self) -> Details:
        return {"of_all_subsets": True}

    def _asks_of_permutations(self, pvalues: Array) -> Array:
        m = max(int(np.count_nonzero(~np.isnan(pvalues))), 1)
        return envelope_gammas(m, check_fraction("alpha", self.alpha))

    @overload
    def count_effects(self, subset: Mapping[_Name, SubsetLike]) -> pd.DataFrame: ...
    @overload
    def count_effects(self, subset: SubsetLike) -> IntPerFamily: ...
    def count_effects(self, subset: object) -> object:
        """Return a lower bound on the real effects in a subset, or in each of several.

        Ask as often as you like: all the answers hold together. A high count is no test of
        enrichment, as a random set of that size may hold as many real effects.

        Parameters
        ----------
        subset : mask, list of ids, or dict of those
            Ids are labels if the p-values were a pandas Series or DataFrame, even where they are
            integers. Otherwise they are positions. Labels match as text: 7, 7.0 and "7" are one
            id. An id that a set repeats counts once. An id that labels several rows stands for
            them all, and each counts as a test. A mask that is a Series is aligned by its index.
            If the p-values are a map that ``ravel`` flattened, in C order, a mask may have the
            shape of the map.

            Ids that are not found are left out: of a single subset, with a warning that counts
            them. It is an error if none at all is found.

        Returns
        -------
        int or DataFrame
            The bound. For a dict, a row for each name, in its order: ``size``, the number of the
            set's tests that were found and have a p-value; ``n_effects``, the bound; and
            ``max_fdp``, the largest share of them that can be null, or NaN if there are none.
            With several families the int is a vector, and the index is ``family`` and ``set``.
        """
        check_is_fitted(self)
        rows = Rows(self._pvalues.shape[1], self._labels, self._finder)
        if isinstance(subset, Mapping):
            members = rows.members(subset.values(), is_collection=True)
            names = pd.Index(list(subset), name="set", tupleize_cols=False)
            tables = []
            for family in self._families():
                sizes, n_effects = self._count(family, members, len(names))
                tables.append(_table({"size": sizes}, sizes, n_effects, names))
            return self._stacked(tables)
        if masks := self._mask_for_each(subset):
            each = [rows.members([mask], is_collection=False) for mask in masks]
        else:
            each = [rows.members([subset], is_collection=False)] * len(self._pvalues)
        bounds = []
        for family, members in enumerate(each):
            _, n_effects = self._count(family, members, n_sets=1)
            bounds.append(n_effects[0])
        return scalar_if_single(np.reshape(bounds, np.shape(self.threshold_)))

    @property
    def curve_(self) -> pd.DataFrame:
        """The bounds for the k smallest p-values, indexed by ``k``, or by ``family`` and ``k``.

        ``pvalue`` is the k-th smallest, ``n_effects`` the bound, and ``max_fdp`` the largest share
        of the k that can be null. Within a tie, it holds whichever of the tied tests are taken.
        """
        check_is_fitted(self)
        tables = []
        for values, envelope in zip(self._pvalues, self._envelopes, strict=True):
            p = np.sort(values[~np.isnan(values)])
            k = pd.RangeIndex(1, len(p) + 1, name="k")
            tables.append(_table({"pvalue": p}, k.to_numpy(), Envelope(*envelope).curve(p), k))
        return self._stacked(tables)

    def _families(self) -> range:
        return range(len(self._pvalues))

    def _mask_for_each(self, subset: object) -> list[Array | pd.Series]:
        """Return the columns of a mask that has one for each family, as `rejected_` does, or []."""
        shape = getattr(subset, "shape", ())
        if shape != self._pvalues.shape[::-1] or np.asarray(subset).dtype != bool:
            return []
        if not isinstance(subset, pd.DataFrame):
            return list(np.asarray(subset).T)
        names = list(getattr(self, "feature_names_in_", subset.columns))
        if len(names) > 1 and list(subset.columns) != names:
            raise ValueError(f"The masks must have the fitted columns, in order: {names}.")
        return [mask for _, mask in subset.items()]

    def _count(self, family: int, members: Members, n_sets: int) -> tuple[Array, Array]:
        """Return the size and the bound of each set."""
        p = self._pvalues[family].take(members.rows).astype(np.float64, copy=False)
        owners = members.owners
        sizes = np.bincount(owners, minlength=n_sets)
        sizes -= np.bincount(owners[np.isnan(p)], minlength=n_sets)
        return sizes, Envelope(*self._envelopes[family]).n_effects_of_sets(p, owners, sizes)

    def _stacked(self, tables: list[pd.DataFrame]) -> pd.DataFrame:
        """Join the families' tables, under a level ``family`` if there are several."""
        if len(tables) == 1:
            return tables[0]
        families = list(getattr(self, "feature_names_in_", self._families()))
        return pd.concat(tables, keys=families, names=["family"])

    def _finder(self) -> RowFinder:
        if self._row_finder is None:
            assert self._labels is not None
            self._row_finder = RowFinder(self._labels)
        return self._row_finder

    def __getstate__(self) -> dict[str, Any]:
        state = super().__getstate__()
        return state | {"_row_finder": None} if "_row_finder" in state else state


def leading_first(sets: pd.DataFrame) -> pd.DataFrame:
    """Sort a table of `count_effects`."""
    return sets.sort_values(["n_effects", "max_fdp"], ascending=[False, True], kind="stable")


def _table(
    first: dict[str, Array], sizes: Array, n_effects: Array, index: pd.Index
) -> pd.DataFrame:
    """Tabulate the bounds of sets of these sizes, after the columns in `first`."""
    max_fdp = (sizes - n_effects) / np.where(sizes > 0, sizes, np.nan)
    return pd.DataFrame({**first, "n_effects": n_effects, "max_fdp": max_fdp}, index=index)


def _guarantee(assumes: Assumption, alpha: float, xi: float) -> Guarantee:
    false = f"at most {percent(xi)} of the rejections are" if xi else "none of the rejections is"
    claim = (
        f"With {percent(1 - alpha)} confidence, {false} false, and the whole family has at least "
        "{N} real effects. The same confidence covers the bounds for all subsets at once, however "
        "they are chosen."
    )
    return Guarantee.under(assumes, f"all subsets at {alpha:g}, FDP <= {xi:g}", claim)
