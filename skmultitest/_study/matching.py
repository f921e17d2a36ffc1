"""Match the names of samples in a matrix to those of a sample sheet, one to one or not at all."""

import re
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import chain, combinations_with_replacement
from typing import NamedTuple

import numpy as np

from skmultitest._shared.labels import some
from skmultitest._shared.types import Array

_WORD = re.compile(r"[^\W\d_]+|\d+")
_ENDINGS = re.compile(r"(\.(bam|sam|cram|cel|raw|mzml|d|f(ast)?q|txt|[ct]sv|sf|gz|sorted))+$", re.I)
# A cell with more words than this is a description, and no name.
_MOST_WORDS = 40


class Match(NamedTuple):
    # For each name, the position of its key, or -1.
    places: Array
    # Whether a prefix or an ending that the names share had to be set aside.
    by_affix: bool = False
    # Why some names have no key, although they resemble one.
    doubt: str = ""

    @property
    def size(self) -> int:
        return int(np.count_nonzero(self.places >= 0))

    @property
    def weight(self) -> float:
        """Row numbers match "S1", "S2" ... by their prefix, so that is weaker evidence."""
        return self.size / 2 if self.by_affix else self.size


def match_names(
    names: Sequence[str], keys: Sequence[str], preferred: Sequence[str] = (), loosely: bool = True
) -> Match:
    """Match distinct names to distinct keys: as they are if possible, and else ever more loosely.

    Where each key is there with several prefixes, the first of those `preferred` is taken.
    """
    direct = _match_spellings(names, keys, _SPELLINGS if loosely else [str])
    if not loosely or direct.doubt or 2 * direct.size > min(len(names), len(keys)):
        return direct
    forward, backward = _match_affixes(names, keys, preferred), _match_affixes(keys, names, ())
    places = np.full(len(names), -1)
    places[backward.places[backward.places >= 0]] = np.flatnonzero(backward.places >= 0)
    return max(direct, forward, backward._replace(places=places), key=lambda match: match.weight)


# The same name, spelled another way


def _tidy(name: str) -> str:
    """Undo letter case, stray spaces, R's dots and X, and a spreadsheet's 7.0 or 7 for 007."""
    name = re.sub(r"^x(?=[\W\d_])", "", name.strip().casefold())
    name = re.sub(r"[^\w+]|_", ".", name)
    return number[1] if (number := re.fullmatch(r"0*([0-9]+)(\.0)?", name)) else name


def _file_stem(name: str) -> str:
    return _tidy(_ENDINGS.sub("", re.split(r"[/\\]", name.strip())[-1]))


def _as_r_has_it(name: str) -> str:
    return _tidy(name).replace("+", ".")


def _without_spaces(name: str) -> str:
    return _tidy("".join(name.split()))


_SPELLINGS: list[Callable[[str], str]] = [str, _tidy, _as_r_has_it, _file_stem, _without_spaces]


def _match_spellings(
    names: Sequence[str], keys: Sequence[str], spellings: Iterable[Callable[[str], str]]
) -> Match:
    places, doubts = np.full(len(names), -1), {}
    for spelling in spellings:
        free = np.setdiff1d(np.arange(len(keys)), places)
        if not len(free) or (places >= 0).all():
            break
        own, others = _by(spelling, names, np.flatnonzero(places < 0)), _by(spelling, keys, free)
        for text in filter(others.__contains__, filter(None, own)):
            if len(own[text]) == len(others[text]) == 1:
                places[own[text][0]] = others[text][0]
            else:
                alike = some(names[i] for i in own[text]), some(keys[i] for i in others[text])
                doubts[own[text][0]] = "{} cannot be matched one to one with {}".format(*alike)
    return Match(places, doubt=next(iter(doubts.values()), ""))


def _by(
    spelling: Callable[[str], str], names: Sequence[str], chosen: Array
) -> dict[str, list[int]]:
    found = defaultdict(list)
    for position in chosen.tolist():
        found[spelling(names[position])].append(position)
    return found


# A short name within a long one


def _match_affixes(long: Sequence[str], short: Sequence[str], preferred: Sequence[str]) -> Match:
    """Find the prefix and the ending that, put around the short names, give the most long ones."""
    inner = _by(_as_r_has_it, short, np.arange(len(short)))
    frames: dict[tuple[str, str], list[tuple[int, int]]] = defaultdict(list)
    for position, name in enumerate(long):
        for before, middle, after in _cuts(_as_r_has_it(name)):
            if len(inner.get(middle, ())) == 1:
                frames[before, after].append((position, inner[middle][0]))
    # One name shows no pattern, and two long names must not claim one short name.
    sizes = Counter(
        {frame: len(pairs) for frame, pairs in frames.items() if 1 < len(pairs) == _n_keys(pairs)}
    )
    places = np.full(len(long), -1)
    if not sizes:
        return Match(places)
    best = [frame for frame, size in sizes.most_common() if 2 * size > max(sizes.values())]
    wanted = [(_as_r_has_it(f"{prefix}a")[:-1], "") for prefix in preferred]
    best = [frame for frame in wanted if frame in best][:1] or best
    owners: dict[int, int] = {}
    for position, key in chain.from_iterable(frames[frame] for frame in best):
        if owners.setdefault(key, position) != position:
            both = some([long[owners[key]], long[position]])
            return Match(places, True, f"{short[key]!r} is part of several names: {both}")
        if places[position] not in (-1, key):
            both = some([short[places[position]], short[key]])
            return Match(places, True, f"{long[position]!r} holds several names: {both}")
        places[position] = key
    return Match(places, True)


def _n_keys(pairs: list[tuple[int, int]]) -> int:
    return len({key for _, key in pairs})


def _cuts(name: str) -> Iterator[tuple[str, str, str]]:
    """Cut between words only: "S1" is not part of "S10", nor "treated" of "untreated"."""
    words = [word.span() for word in _WORD.finditer(name)]
    if len(words) <= _MOST_WORDS:
        for (start, _), (_, end) in combinations_with_replacement(words, 2):
            yield name[:start], name[start:end], name[end:]
