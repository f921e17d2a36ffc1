"""Match the names of samples in a matrix to those of a sample sheet, one to one or not at all.

The matrix has "names", and the sheet has "keys". They are matched as they are if possible, then
by ever looser spellings, and last by setting aside a prefix and an ending that many of them share.
"""

import re
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from itertools import chain, combinations_with_replacement
from typing import NamedTuple, TypeAlias

import numpy as np

from skmultitest._shared.labels import some
from skmultitest._shared.types import Array
from skmultitest._shared.warnings import Note

_WORD = re.compile(r"[^\W\d_]+|\d+")
_NUMBER = re.compile(r"-?[0-9]+([.,][0-9]+)?|NA")
_ROW_NUMBER = re.compile("0|[1-9][0-9]{0,8}")
_ENDINGS = re.compile(r"(\.(bam|sam|cram|cel|raw|mzml|d|f(ast)?q|txt|[ct]sv|sf|gz|sorted))+$", re.I)
# A cell with more words than this is a description, and no name.
_MOST_WORDS = 40

# Takes a name to a form in which some kinds of difference no longer show.
_Spelling: TypeAlias = Callable[[str], str]
# What stands before and after a short name within a long one.
_Affixes: TypeAlias = tuple[str, str]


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
        """A part of a name is weaker evidence than the whole."""
        return self.size / 2 if self.by_affix else self.size


def match_exactly(names: Sequence[str], keys: Sequence[str]) -> Match:
    """Match distinct names to the distinct keys that equal them."""
    place_of = {key: place for place, key in enumerate(keys)}
    return Match(np.array([place_of.get(name, -1) for name in names], dtype=int))


def match_names(
    names: Sequence[str],
    keys: Sequence[str],
    preferred: Sequence[str] = (),
    numbers_are_names: bool = False,
) -> Match:
    """Match distinct names to distinct keys.

    Where each key is there with several prefixes, the first of those `preferred` is taken. What may
    be row numbers is not sought within names, as 2 in "con_2", unless `numbers_are_names`.
    """
    direct = _match_spellings(names, keys)
    half = min(len(names), len(keys)) / 2
    if direct.doubt or direct.size > half:
        return direct
    within = []
    if numbers_are_names or not may_be_row_numbers(keys):
        within.append(_match_affixes(names, keys, preferred))
    if numbers_are_names or not may_be_row_numbers(names):
        within.append(_inverted(_match_affixes(keys, names, ()), len(names)))
    # A few ages or weights are part of a name by chance, so numbers must account for most names.
    if are_numbers(keys) or are_numbers(names):
        within = [match for match in within if match.size > half]
    return max([direct, *within], key=lambda match: match.weight)


def are_numbers(names: Sequence[str]) -> bool:
    return all(map(_NUMBER.fullmatch, names))


def may_be_row_numbers(names: Sequence[str]) -> bool:
    """Whether they are whole numbers from low down, as those of a table's rows, or of some, are."""
    if not names or not all(map(_ROW_NUMBER.fullmatch, names)):
        return False
    return min(map(int, names)) <= len(names)


def _inverted(match: Match, n_names: int) -> Match:
    """Turn a match of keys to names into one of names to keys."""
    places = np.full(n_names, -1)
    has_name = match.places >= 0
    places[match.places[has_name]] = np.flatnonzero(has_name)
    return match._replace(places=places)


def notes_on_spelling(names: list[str], keys: list[str], places: Array) -> list[Note]:
    """Say so if some names were matched to keys that are not spelled the same."""
    pairs = [(name, keys[place]) for name, place in zip(names, places, strict=True) if place >= 0]
    unequal = [(name, key) for name, key in pairs if name != key]
    if not unequal:
        return []
    examples = " and ".join(f"{name!r} to {key!r}" for name, key in unequal[:2])
    text = f"Matched {len(unequal):,} of the names by their likeness, one to one, as {examples}."
    return [Note("matched", text)]


# The same name, spelled another way


def _tidy(name: str) -> str:
    """Undo letter case, stray spaces, R's dots and X, and a spreadsheet's 7.0 or 7 for 007."""
    name = re.sub(r"^x(?=[\W\d_])", "", name.strip().casefold())
    name = re.sub(r"[^\w+]|_", ".", name)
    number = re.fullmatch(r"0*([0-9]+)(\.0)?", name)
    return number[1] if number else name


def _as_r_has_it(name: str) -> str:
    return _tidy(name).replace("+", ".")


def _file_stem(name: str) -> str:
    file_name = re.split(r"[/\\]", name.strip())[-1]
    return _tidy(_ENDINGS.sub("", file_name))


def _without_spaces(name: str) -> str:
    return _tidy("".join(name.split()))


_SPELLINGS: list[_Spelling] = [str, _tidy, _as_r_has_it, _file_stem, _without_spaces]


def _match_spellings(names: Sequence[str], keys: Sequence[str]) -> Match:
    """Try each spelling in turn, on the names and keys that the earlier ones left."""
    places = np.full(len(names), -1)
    doubts: dict[int, str] = {}
    for spelling in _SPELLINGS:
        free_names = np.flatnonzero(places < 0)
        free_keys = np.setdiff1d(np.arange(len(keys)), places)
        if not (len(free_names) and len(free_keys)):
            break
        keys_by_text = _grouped(spelling, keys, free_keys)
        for text, own_names in _grouped(spelling, names, free_names).items():
            if not text or text not in keys_by_text:
                continue
            own_keys = keys_by_text[text]
            if len(own_names) == len(own_keys) == 1:
                places[own_names[0]] = own_keys[0]
            else:
                doubts[own_names[0]] = (
                    f"{some(names[i] for i in own_names)} cannot be matched one to one with "
                    f"{some(keys[i] for i in own_keys)}"
                )
    return Match(places, doubt=next(iter(doubts.values()), ""))


def _grouped(spelling: _Spelling, names: Sequence[str], chosen: Array) -> dict[str, list[int]]:
    """Return the chosen positions, grouped by what the spelling makes of their names."""
    groups = defaultdict(list)
    for position in chosen.tolist():
        groups[spelling(names[position])].append(position)
    return groups


# A short name within a long one


def _match_affixes(long: Sequence[str], short: Sequence[str], preferred: Sequence[str]) -> Match:
    """Find the prefix and the ending that, put around the short names, give the most long ones."""
    pairs_of = _pairs_by_affixes(long, short)
    places = np.full(len(long), -1)
    if not pairs_of:
        return Match(places)

    by_size = sorted(pairs_of, key=lambda affixes: len(pairs_of[affixes]), reverse=True)
    most = len(pairs_of[by_size[0]])
    rivals = [affixes for affixes in by_size if 2 * len(pairs_of[affixes]) > most]
    # A prefix is spelled as it would be at the start of a name: with a letter after it.
    wanted = [(_as_r_has_it(f"{prefix}a")[:-1], "") for prefix in preferred]
    chosen = [affixes for affixes in wanted if affixes in rivals][:1] or rivals

    long_of: dict[int, int] = {}
    for i_long, i_short in chain.from_iterable(pairs_of[affixes] for affixes in chosen):
        if long_of.setdefault(i_short, i_long) != i_long:
            both = some([long[long_of[i_short]], long[i_long]])
            return Match(places, True, f"{short[i_short]!r} is part of several names: {both}")
        if places[i_long] not in (-1, i_short):
            both = some([short[places[i_long]], short[i_short]])
            return Match(places, True, f"{long[i_long]!r} holds several names: {both}")
        places[i_long] = i_short
    return Match(places, True)


def _pairs_by_affixes(
    long: Sequence[str], short: Sequence[str]
) -> dict[_Affixes, list[tuple[int, int]]]:
    """Return, for each prefix and ending, the positions of the long and short names they join."""
    short_by_text = _grouped(_as_r_has_it, short, np.arange(len(short)))
    pairs_of = defaultdict(list)
    for i_long, name in enumerate(long):
        for before, middle, after in _cuts(_as_r_has_it(name)):
            found = short_by_text.get(middle, [])
            if len(found) == 1:
                pairs_of[before, after].append((i_long, found[0]))

    def is_pattern(pairs: list[tuple[int, int]]) -> bool:
        """One name shows no pattern, and two long names must not claim one short name."""
        return len(pairs) > 1 and len({i_short for _, i_short in pairs}) == len(pairs)

    return {affixes: pairs for affixes, pairs in pairs_of.items() if is_pattern(pairs)}


def _cuts(name: str) -> Iterator[tuple[str, str, str]]:
    """Cut between words only: "S1" is not part of "S10", nor "treated" of "untreated"."""
    words = [word.span() for word in _WORD.finditer(name)]
    if len(words) <= _MOST_WORDS:
        for (start, _), (_, end) in combinations_with_replacement(words, 2):
            yield name[:start], name[start:end], name[end:]
