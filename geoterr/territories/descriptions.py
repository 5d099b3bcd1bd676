"""Where each territory is, in words.

The first of these that fits is used:

- Whole states or counties, if it is exactly a few: ``Dukes County and Nantucket County``.
- All its towns, if they are few: ``Boston (part) and Brookline``.
- Its chief places: ``Fresno, Visalia and Merced area``. Where it has other pieces too, that is
  ``Fresno, Oakland, Indio and elsewhere``, after ``Scattered:`` if no piece is half of it.
- With no place in it, its counties, or else its side of the map.

Where two would read alike, each adds its largest unit: ``Boston (part), including 02135``.
"""

import re
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from geoterr.core.graphs import pieces
from geoterr.geography.gazetteer import Areas, Places
from geoterr.geography.sphere import unit_vectors
from geoterr.study.study import Study, places_in

_MOST_NAMES = 3
_SIDES = (
    ("southwest", "south", "southeast"),
    ("west", "middle", "east"),
    ("northwest", "north", "northeast"),
)


class _Mentions(NamedTuple):
    """A row for each place in each territory: how to call it, a unit of it, and its weight."""

    names: NDArray
    unit: NDArray
    weight: NDArray
    is_whole: NDArray


def describe_places(study: Study, territory: pd.Series) -> pd.Series:
    """A description of each territory, by its number. No two are alike."""
    numbers, codes = np.unique(territory.to_numpy(), return_inverse=True)
    places, exposure = places_in(study), study.exposure.to_numpy()
    # Among units with no exposure, their number still counts.
    weight = exposure / (exposure.sum() or 1) + 1e-12
    layout = _Layout(places, codes, weight)
    counties, towns = layout.mentions(places.counties), layout.mentions(places.towns)
    words = layout.listed(places.states, layout.mentions(places.states), only_whole=True)
    words = layout.listed(places.counties, counties, only_whole=True) | words
    words = layout.listed(places.towns, towns) | words
    words = layout.by_chief_places(_Mentions(*map(np.append, towns, layout.cities()))) | words
    words = layout.by_chief_places(counties, counties=True) | words
    ids = territory.index.to_numpy(object)[layout.largest]
    sizes = np.bincount(codes)
    texts = [words.get(at) or layout.side(at) for at in range(len(numbers))]
    seen = Counter(text.casefold() for text in texts)
    for at, text in enumerate(texts):
        if at not in words or seen[text.casefold()] > 1:
            texts[at] += f": {ids[at]}" if sizes[at] == 1 else f", including {ids[at]}"
    # Only a place that is called like another's description can still clash.
    if len(set(texts)) < len(texts):
        texts = [f"{text} ({number})" for text, number in zip(texts, numbers, strict=True)]
    return pd.Series(texts, numbers, dtype=str, name="place")


class _Layout:
    """Territories, counted from 0, laid over a study's places."""

    def __init__(self, places: Places, codes: NDArray, weight: NDArray) -> None:
        self.places, self.codes, self.weight = places, codes, weight
        self.count = codes.max() + 1
        self.largest = _heaviest(codes, weight)
        self.piece = pieces(codes, *places.near)
        owner = codes[_heaviest(self.piece, weight)]
        self.piece_counts = np.bincount(owner)
        piece_weights = np.bincount(self.piece, weight)
        main = piece_weights[_heaviest(owner, piece_weights)]
        self.is_scattered = 2 * main <= np.bincount(codes, weight) * (1 + 1e-9)
        # Each territory's box, as shares of the way across the map.
        span = np.ptp(places.degrees, axis=0)
        across = (places.degrees - places.degrees.min(axis=0) + 1e-7) / (span + 2e-7)
        self.low, self.high = np.ones((self.count, 2)), np.zeros((self.count, 2))
        np.minimum.at(self.low, codes, across)
        np.maximum.at(self.high, codes, across)

    def mentions(self, areas: Areas) -> _Mentions:
        named = np.flatnonzero(areas.codes >= 0)
        both = areas.codes[named] * self.count + self.codes[named]
        pair = np.unique(both, return_inverse=True)[1]
        unit = named[_heaviest(pair, self.weight[named])]
        area = areas.codes[unit]
        is_whole = np.bincount(pair) == np.bincount(areas.codes[named])[area]
        names = areas.names[area]
        names[~is_whole] += " (part)"
        return _Mentions(names, unit, np.bincount(pair, self.weight[named]), is_whole)

    def cities(self) -> _Mentions:
        """A city whose middle is in a territory, and most of the rest not, is "central"."""
        cities = self.places.cities
        city, unit = cities.reach
        held = np.bincount(city, self.codes[unit] == self.codes[cities.unit[city]])
        is_whole = 2 * held >= np.bincount(city)
        names = cities.names.copy()
        names[~is_whole] = "central " + names[~is_whole]
        return _Mentions(names, cities.unit, cities.share, is_whole)

    def listed(self, areas: Areas, found: _Mentions, only_whole: bool = False) -> dict[int, str]:
        """For the territories that a few names cover completely, those names."""
        owner = self.codes[found.unit]
        fits = np.bincount(owner, minlength=self.count) <= _MOST_NAMES
        fits[self.codes[areas.codes < 0]] = False
        if only_whole:
            # A layer that lies in one county may well be only a part of it.
            fits &= len(areas.names) > 1
            fits[owner[~found.is_whole]] = False
        rows = np.argsort(-found.weight, kind="stable")
        chosen = _by_owner(owner, rows[fits[owner[rows]]])
        return {at: _and([found.names[row] for row in rows]) for at, rows in chosen.items()}

    def by_chief_places(self, found: _Mentions, counties: bool = False) -> dict[int, str]:
        """For each territory with any of the places, a few that show how far it reaches."""
        words, piece = {}, self.piece[found.unit].tolist()
        homes = self._only_counties()
        for at, rows in self._spread_out(found).items():
            home = "" if counties else homes[at]
            rows = rows[: _MOST_NAMES - bool(home)]
            names = list(dict.fromkeys(found.names[row] for row in rows))
            if len({piece[row] for row in rows}) < self.piece_counts[at]:
                start = "Scattered: " if self.is_scattered[at] else ""
                words[at] = start + _and([*names, "elsewhere"])
            elif counties and len(names) < _MOST_NAMES:
                words[at] = _and(names)
            else:
                words[at] = _and(names) + (" areas" if self.piece_counts[at] > 1 else " area")
            if home:
                words[at] += f" in {home}"
            words[at] = re.sub("^central ", "Central ", words[at])
        return words

    def _only_counties(self) -> NDArray:
        """Each territory's county, if it lies in just one of several."""
        counties = self.places.counties
        names = counties.by_unit()[self.largest]
        differs = counties.codes != counties.codes[self.largest][self.codes]
        names[self.codes[differs | (len(counties.names) < 2)]] = ""
        return names

    def _spread_out(self, found: _Mentions) -> dict[int, list[int]]:
        """The weightiest place, then each time the best by weight × distance from those chosen.

        The largest three alone could all be suburbs of one city, in a territory of half a state.
        """
        owner = self.codes[found.unit]
        position = np.unique(owner, return_inverse=True)[1]
        spots = unit_vectors(self.places.degrees[found.unit])
        score, distance = found.weight, np.full(len(owner), np.inf)
        left, picks = np.ones(len(owner), dtype=bool), []
        for _ in range(_MOST_NAMES):
            best = _heaviest(position, np.where(left, score, -1))
            picks.append(best[left[best]])
            left[best] = False
            distance = np.minimum(distance, np.linalg.norm(spots - spots[best][position], axis=1))
            score = found.weight * (distance + 1e-9)
        return _by_owner(owner, np.concatenate(picks))

    def side(self, at: int) -> str:
        """``Northwest``, by the third of the map in which the middle of its box lies."""
        low, high = self.low[at], self.high[at]
        column, row = (int(1.5 * ends) for ends in low + high)
        side = _SIDES[row][column]
        is_wide = side == "middle" and (high - low).max() > 2 / 3
        if self.piece_counts[at] > 1 and self.is_scattered[at]:
            return "Scattered" if is_wide else f"Scattered in the {side}"
        return "Across the map" if is_wide else side.capitalize()


def _heaviest(groups: NDArray, weight: NDArray) -> NDArray:
    """The row with most weight in each of the groups 0, 1, 2, ...; of equals, the first."""
    order = np.lexsort((-weight, groups))
    return order[np.flatnonzero(np.diff(groups[order], prepend=-1))]


def _by_owner(owner: NDArray, rows: NDArray) -> dict[int, list[int]]:
    chosen: dict[int, list[int]] = {}
    for at, row in zip(owner[rows].tolist(), rows.tolist(), strict=True):
        chosen.setdefault(at, []).append(row)
    return chosen


def _and(names: Sequence[str]) -> str:
    return names[0] if len(names) == 1 else f"{', '.join(names[:-1])} and {names[-1]}"
