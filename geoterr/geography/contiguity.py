"""Neighbours: units that touch, plus links for islands, bridges and ferries."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from geoterr.core.geometry import from_mercator, make_valid, to_mercator
from geoterr.core.graphs import components
from geoterr.core.ids import match_ids
from geoterr.core.notes import Note, Notes
from geoterr.errors import InputError, counted, listing, require_choice
from geoterr.geography.area import has_polygons
from geoterr.geography.contacts import RADIUS_METERS, delaunay_pairs, touching_pairs
from geoterr.geography.sphere import in_degrees, miles_of, unit_vectors

if TYPE_CHECKING:
    from libpysal.graph import Graph

Links = Iterable[Sequence[str]]

Pair = tuple[int, int]
# The distances measured so far. A search that widens meets the same pairs again.
Gaps = dict[Pair, float]

# Most islands lie just offshore. The search doubles from here until it finds a unit.
_FIRST_REACH_METERS = 500.0


@dataclass(frozen=True, eq=False)
class Contiguity:
    """Who neighbours whom, as symmetric 0/1 matrices in the order of `ids`.

    `matrix` includes the links; `touching` holds only units that meet on the map.
    """

    ids: pd.Index
    matrix: sparse.csr_array
    touching: sparse.csr_array
    links: pd.DataFrame
    notes: tuple[Note, ...]

    @cached_property
    def graph(self) -> "Graph":
        from libpysal.graph import Graph

        # libpysal marks an island by a link of weight 0 to itself.
        islands = np.diff(self.matrix.indptr) == 0
        entries = (self.matrix + sparse.diags_array(islands.astype(float))).tocsr()
        entries.sort_indices()
        rows, columns = entries.nonzero()
        pairs = pd.MultiIndex.from_arrays(
            [self.ids[rows], self.ids[columns]], names=["focal", "neighbor"]
        )
        weights = pd.Series((rows != columns).astype(int), index=pairs, name="weight")
        graph = Graph(weights, transformation="O", is_sorted=True)
        graph.links = self.links
        return graph


def neighbors(
    units: gpd.GeoDataFrame,
    *,
    rule: str = "queen",
    tolerance: float | None = None,
    link_islands: bool = True,
    add_links: Links = (),
    remove_links: Links = (),
) -> "Graph":
    """The contiguity graph of `units`.

    T-junctions, slight overlaps and hairline gaps all count as touching. Points are neighbours
    when their Thiessen cells touch.

    Parameters
    ----------
    units : GeoDataFrame
        Indexed by id, in any CRS.
    rule : {"queen", "rook"}
        Whether meeting at a corner is enough (queen), or a shared border is needed (rook).
    tolerance : float, optional
        The widest gap that counts as touching, in metres. By default 0.2% of the median
        unit's width, and at most 10.
    link_islands : bool
        Link each island or detached group to its nearest unit, so that the graph is connected.
    add_links, remove_links : pairs of ids
        Links to make (a bridge, a ferry) or to break.

    Returns
    -------
    libpysal.graph.Graph
        Its ``links`` attribute lists every link that is not a plain contact: ``unit``,
        ``neighbor``, ``reason`` and the gap in ``miles``.

    Notes
    -----
    Under the rook rule, units that overlap or just miss must meet along a strip and not at a
    corner. Islands are linked shore to shore, and a warning lists the links. A removed link is not
    made again as an island link: the next nearest unit is used.

    Examples
    --------
    >>> import geoterr as gt
    >>> units, _ = gt.example()
    >>> gt.neighbors(units).n_components
    1
    """
    contiguity = find_contiguity(
        units,
        rule=rule,
        tolerance=tolerance,
        link_islands=link_islands,
        add_links=add_links,
        remove_links=remove_links,
    )
    Notes(contiguity.notes).warn()
    return contiguity.graph


def find_contiguity(
    units: gpd.GeoDataFrame,
    *,
    rule: str = "queen",
    tolerance: float | None = None,
    link_islands: bool = True,
    add_links: Links = (),
    remove_links: Links = (),
) -> Contiguity:
    """The work behind `neighbors`, without importing libpysal or warning."""
    require_choice("contiguity rule", rule, ("queen", "rook"))
    if tolerance is not None and not tolerance >= 0:
        raise InputError(f"tolerance is a gap in metres and cannot be {tolerance!r}.")
    shapes = shapely.transform(in_degrees(units), lambda xy: to_mercator(xy, RADIUS_METERS))
    if units.index.has_duplicates:
        raise InputError(
            f"The ids {listing(units.index[units.index.duplicated()].unique())} have several "
            "rows. Read the polygons with read_units, which joins them."
        )
    # Working in id order makes ties fall the same way whatever the row order.
    order = np.argsort(units.index.astype(str).to_numpy())
    ids, shapes = units.index[order], shapes[order]
    if has_polygons(units):
        # Measuring a shared border takes overlays, which need valid shapes.
        shapes = make_valid(shapes, keep_collapsed=True) if rule == "rook" else shapes
        touching = touching_pairs(shapes, rule, tolerance)
    else:
        touching = delaunay_pairs(shapely.get_coordinates(shapely.centroid(shapes)))

    added, removed = _positions(add_links, ids), _positions(remove_links, ids)
    banned = {*removed, *(pair[::-1] for pair in removed)}
    if both := banned.intersection(added):
        raise InputError(f"The links {_link_text(both, ids)} are both added and removed. Keep one.")
    cut = np.isin(touching @ [len(ids), 1], [i * len(ids) + j for i, j in banned])
    touching = touching[~cut]
    pairs = np.vstack([touching, as_rows(added)])
    bridges = island_links(shapes, pairs, banned) if link_islands else []
    matrix = symmetric_matrix(order[np.vstack([pairs, as_rows(bridges)])], len(ids))

    notes = Notes()
    if bridges:
        notes.add(
            f"{counted(len(bridges), 'island or detached group', 'islands or detached groups')} "
            f"linked to the nearest unit: {_link_text(bridges, ids)}."
        )
    if link_islands and (pieces := connected_components(matrix)[0]) > 1:
        notes.add(f"The removed links leave the map in {pieces} pieces.")
    listed = {"island": bridges, "added": added, "removed": removed}
    return Contiguity(
        ids=units.index,
        matrix=matrix,
        touching=symmetric_matrix(order[touching], len(ids)),
        links=_link_table(listed, ids, shapes),
        notes=tuple(notes),
    )


def _link_text(pairs: Iterable[Pair], ids: pd.Index) -> str:
    return listing((f"{ids[i]} to {ids[j]}" for i, j in pairs), 3)


def _positions(links: Links, ids: pd.Index) -> list[Pair]:
    links, text = list(links), ids.astype(str)
    for link in links:
        if not isinstance(link, list | tuple | np.ndarray) or len(link) != 2:
            raise InputError(f"A link is a pair of ids, as in [('02554', '02601')], not {link!r}.")
    named = [str(end) for link in links for end in link]
    matched = match_ids(named, text) if named else {}
    if unknown := [name for name in named if name not in matched]:
        raise InputError(f"A link names {listing(unknown)}, not among the units. Check the ids.")
    ends = text.get_indexer([matched[name] for name in named]).reshape(-1, 2)
    if (loops := ends[:, 0] == ends[:, 1]).any():
        raise InputError(f"A link joins {ids[ends[loops][0, 0]]} to itself. Name two units.")
    return [(i, j) for i, j in ends.tolist()]


def _link_table(listed: dict[str, list[Pair]], ids: pd.Index, shapes: np.ndarray) -> pd.DataFrame:
    first, second = as_rows([pair for pairs in listed.values() for pair in pairs]).T
    ends = shapely.get_coordinates(shapely.shortest_line(shapes[first], shapes[second]))
    points = unit_vectors(from_mercator(ends, RADIUS_METERS))
    return pd.DataFrame(
        {
            "unit": ids[first],
            "neighbor": ids[second],
            "reason": [reason for reason, pairs in listed.items() for _ in pairs],
            "miles": miles_of(np.linalg.norm(points[::2] - points[1::2], axis=1)),
        }
    )


def symmetric_matrix(pairs: np.ndarray, size: int) -> sparse.csr_array:
    """A 0/1 matrix with both directions of every pair."""
    rows, columns = np.vstack([pairs, pairs[:, ::-1]]).astype(np.int32).T
    matrix = sparse.csr_array((np.ones(len(rows)), (rows, columns)), shape=(size, size))
    matrix.data[:] = 1
    return matrix


def as_rows(pairs: list[Pair]) -> np.ndarray:
    """Two columns, even if there are no pairs."""
    return np.array(pairs, dtype=int).reshape(-1, 2)


def island_links(shapes: np.ndarray, pairs: np.ndarray, banned: set[Pair]) -> list[Pair]:
    """Link each piece but the largest to its nearest unit, until one piece is left."""
    tree = shapely.STRtree(shapes)
    links: list[Pair] = []
    gaps: Gaps = {}
    while True:
        piece = components(len(shapes), *np.vstack([pairs, as_rows(links)]).T)
        mainland = np.bincount(piece).argmax()
        # The piece that each has joined in this round, so that two islands link only once.
        merged = np.unique(piece)
        before = len(links)
        for number in range(len(merged)):
            link = None if number == mainland else _nearest(tree, piece == number, banned, gaps)
            if link and merged[number] != merged[piece[link[1]]]:
                merged[merged == merged[number]] = merged[piece[link[1]]]
                links.append(link)
        if len(links) == before:
            return links


def _nearest(
    tree: shapely.STRtree, inside: np.ndarray, banned: set[Pair], gaps: Gaps
) -> Pair | None:
    """The closest allowed pair of a unit in the piece and one outside it."""
    shapes, members = tree.geometries, np.flatnonzero(inside)
    extent = shapely.total_bounds(shapes[members])
    reach = _FIRST_REACH_METERS
    while True:
        found = tree.query(shapely.box(*(extent + reach * np.array([-1, -1, 1, 1]))))
        best = _closest_pair(shapes, members, found[~inside[found]], banned, gaps)
        if len(found) == len(shapes) or (best and best[0] <= reach):
            return best[1:] if best else None
        # A closer unit may lie outside the box searched, so look just as far as the best yet.
        reach = best[0] * 1.001 if best else reach * 2


def _closest_pair(
    shapes: np.ndarray, members: np.ndarray, others: np.ndarray, banned: set[Pair], gaps: Gaps
) -> tuple[float, int, int] | None:
    """Measuring between polygons is slow, so their boxes first rule out most pairs."""
    if not len(others):
        return None
    boxes = shapely.envelope(shapes[members])
    tree = shapely.STRtree(shapely.envelope(shapes[others]))

    def closest(member: np.ndarray, other: np.ndarray) -> tuple[float, int, int] | None:
        pairs = set(zip(members[member].tolist(), others[other].tolist(), strict=True)) - banned
        if new := [pair for pair in pairs if pair not in gaps]:
            source, target = shapes[as_rows(new).T]
            shapely.prepare(source)
            # Distances within a centimetre tie, and the first ids win.
            lengths = shapely.length(shapely.shortest_line(source, target)).round(2)
            gaps.update(zip(new, lengths.tolist(), strict=True))
        return min(((gaps[pair], *pair) for pair in pairs), default=None)

    # The three closest pairs of boxes give a gap to beat. Only boxes within it, and a metre for
    # ties, can hold a closer pair; if those three are banned, any box may.
    pairs, apart = tree.query_nearest(boxes, return_distance=True)
    likely = closest(*pairs[:, np.argsort(apart)[:3]])
    return closest(*tree.query(boxes, "dwithin", distance=likely[0] + 1 if likely else 1e9))
