"""Neighbours: units that touch, less those that a barrier parts, plus links across gaps."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from scipy import sparse
from scipy.spatial import KDTree

from geoterr.core.geometry import from_mercator, make_valid, to_mercator, wrap_longitude
from geoterr.core.graphs import components
from geoterr.core.ids import match_ids
from geoterr.core.notes import Note, Notes
from geoterr.errors import InputError, counted, listing, require_choice
from geoterr.geography.area import has_polygons
from geoterr.geography.barriers import Barriers, Crossings, read_barriers
from geoterr.geography.centers import centers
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
# An island behind a barrier tries this many of the nearest units. A link to one farther off would
# only be a way around the barrier's end.
_UNITS_TRIED = 12


@dataclass(frozen=True, eq=False)
class Contiguity:
    """Who neighbours whom, as symmetric 0/1 matrices in the order of `ids`.

    Attributes
    ----------
    matrix
        Who borrows from whom: units that touch or are linked, less those that a barrier parts.
    joined
        What connects a territory: `matrix`, less the corners that `links` does not list.
    adjoining
        What a step limit binds: `matrix`, and the pairs that a barrier parts.
    touching
        Units that meet on the map, whether or not a barrier parts them.
    links
        The pairs that differ from plain contact. ``reason`` is ``island``, ``corner`` or ``added``
        for a link, and ``removed`` or ``barrier`` for a pair that is parted.
    barriers
        Their lines in longitude and latitude, if there are any.
    """

    ids: pd.Index
    matrix: sparse.csr_array
    joined: sparse.csr_array
    adjoining: sparse.csr_array
    touching: sparse.csr_array
    links: pd.DataFrame
    barriers: gpd.GeoDataFrame | None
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
        # To a graph, a corner is a plain contact.
        graph.links = self.links[self.links["reason"] != "corner"].reset_index(drop=True)
        return graph


def neighbors(
    units: gpd.GeoDataFrame,
    *,
    rule: str = "queen",
    tolerance: float | None = None,
    link_islands: bool = True,
    add_links: Links = (),
    remove_links: Links = (),
    barriers: Barriers | None = None,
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
    barriers : path, GeoDataFrame, GeoSeries or shape, or a list of them, optional
        Lines or polygons that part the neighbours on their two sides, as in `Study`.

    Returns
    -------
    libpysal.graph.Graph
        Its ``links`` attribute lists every link that is not a plain contact, and every pair that
        was parted: ``unit``, ``neighbor``, ``reason`` and the gap in ``miles``.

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
    notes = Notes()
    contiguity = find_contiguity(
        units,
        rule=rule,
        tolerance=tolerance,
        link_islands=link_islands,
        add_links=add_links,
        remove_links=remove_links,
        barriers=read_barriers(barriers, units, notes),
    )
    Notes([*notes, *contiguity.notes]).warn()
    return contiguity.graph


def find_contiguity(
    units: gpd.GeoDataFrame,
    *,
    rule: str = "queen",
    tolerance: float | None = None,
    link_islands: bool = True,
    add_links: Links = (),
    remove_links: Links = (),
    barriers: gpd.GeoDataFrame | None = None,
) -> Contiguity:
    """The work behind `neighbors`, without libpysal or warnings, on `read_barriers`' lines."""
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
    if rule == "rook":
        # Measuring a shared border takes overlays, which need valid shapes.
        shapes = make_valid(shapes, keep_collapsed=True)
    touching, edge = contacts(shapes, has_polygons(units), rule, tolerance)

    added, removed = _positions(add_links, ids), _positions(remove_links, ids)
    banned = {*removed, *(pair[::-1] for pair in removed)}
    if both := banned.intersection(added):
        raise InputError(f"The links {_link_text(both, ids)} are both added and removed. Keep one.")
    kept = ~_among(touching, banned, len(ids))
    touching, edge = touching[kept], edge[kept]
    on_land = np.vstack([touching, as_rows(added)])
    islands = as_rows(island_links(shapes, on_land, banned) if link_islands else [])

    parted = as_rows([])
    if barriers is not None:
        crossings = Crossings(barriers, _centers_beside(centers(units).to_numpy()[order], shapes))
        pairs = np.vstack([touching, islands])
        parted = pairs[crossings.parts(pairs) & ~_among(pairs, added, len(ids))]
        if (barred := _among(islands, parted, len(ids))).any():
            piece = components(len(ids), *np.vstack([on_land, islands[~barred]]).T)
            islands = np.vstack([islands[~barred], _links_on_own_side(piece, crossings, banned)])

    open_to = ~_among(touching, parted, len(ids))
    linked = np.vstack([as_rows(added), islands])
    borrowing = np.vstack([touching[open_to], linked])
    joined = np.vstack([touching[open_to & edge], linked])
    corners = as_rows([])
    if link_islands:
        # Units with nothing but corners could otherwise share a territory with no other.
        at_a_corner = np.unique(touching[open_to & ~edge], axis=0)
        corners = _joining(components(len(ids), *joined.T), at_a_corner)

    def matrix_of(*pairs: np.ndarray) -> sparse.csr_array:
        return symmetric_matrix(order[np.vstack(pairs)], len(ids))

    listed = {
        "island": islands,
        "corner": corners,
        "added": as_rows(added),
        "removed": as_rows(removed),
        "barrier": parted,
    }
    piece = components(len(ids), *borrowing.T)
    return Contiguity(
        ids=units.index,
        matrix=matrix_of(borrowing),
        joined=matrix_of(joined, corners),
        adjoining=matrix_of(borrowing, parted),
        touching=matrix_of(touching),
        links=_link_table(listed, ids, shapes),
        barriers=barriers,
        notes=tuple(_notes(listed, ids, piece, link_islands, barriers is not None)),
    )


def contacts(
    shapes: np.ndarray, polygons: bool, rule: str = "queen", tolerance: float | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """Rows of (i, j) for Mercator shapes that touch, and a mask of those that share an edge."""
    if not polygons:
        return delaunay_pairs(shapely.get_coordinates(shapely.centroid(shapes)))
    return touching_pairs(shapes, rule, tolerance)


def _among(pairs: np.ndarray, others: Iterable[Pair], size: int) -> np.ndarray:
    """A mask of the `pairs` that are among the `others`, either way round."""
    return np.isin(np.sort(pairs) @ [size, 1], np.sort(as_rows(list(others))) @ [size, 1])


def _centers_beside(degrees: np.ndarray, shapes: np.ndarray) -> np.ndarray:
    """The centres, each on the same side of the antimeridian as its shape."""
    west = from_mercator(shapely.bounds(shapes)[:, :2], RADIUS_METERS)[:, 0]
    return np.column_stack([wrap_longitude(degrees[:, 0], west), degrees[:, 1]])


def _joining(piece: np.ndarray, pairs: np.ndarray) -> np.ndarray:
    """The fewest of the `pairs` that join all the pieces which they can, earlier ones first."""
    merged, chosen = np.arange(piece.max() + 1), []
    for i, j in pairs[piece[pairs[:, 0]] != piece[pairs[:, 1]]].tolist():
        one, other = merged[piece[i]], merged[piece[j]]
        if one != other:
            merged[merged == one] = other
            chosen.append((i, j))
    return as_rows(chosen)


def _links_on_own_side(piece: np.ndarray, crossings: Crossings, banned: set[Pair]) -> np.ndarray:
    """For islands whose nearest unit is across a barrier, links to the nearest that is not."""
    points, tried = crossings.centers, []
    for number in np.delete(np.unique(piece), np.bincount(piece).argmax()):
        inside, outside = np.flatnonzero(piece == number), np.flatnonzero(piece != number)
        count = min(_UNITS_TRIED, len(outside))
        nearest = KDTree(points[outside]).query(points[inside], count)[1]
        tried.append(np.column_stack([np.repeat(inside, count), outside[nearest.ravel()]]))
    pairs = np.vstack(tried)
    pairs = pairs[~crossings.parts(pairs) & ~_among(pairs, banned, len(piece))]
    # Distances within a centimetre tie, and the first ids win.
    lengths = np.linalg.norm(points[pairs[:, 0]] - points[pairs[:, 1]], axis=1).round(2)
    return _joining(piece, pairs[np.lexsort((pairs[:, 1], pairs[:, 0], lengths))])


def _notes(
    listed: dict[str, np.ndarray],
    ids: pd.Index,
    piece: np.ndarray,
    link_islands: bool,
    has_barriers: bool,
) -> Notes:
    notes = Notes()
    islands, corners, parted = listed["island"], listed["corner"], listed["barrier"]
    if len(islands):
        notes.add(
            f"{counted(len(islands), 'island or detached group', 'islands or detached groups')} "
            f"linked to the nearest unit: {_link_text(islands, ids)}."
        )
    if len(corners):
        notes.explain(
            f"{counted(len(corners), 'unit or group', 'units or groups')} with only a corner on "
            f"the rest of the map may join a territory there: {_link_text(corners, ids)}."
        )
    if len(parted):
        notes.add(
            f"The barriers part {counted(len(parted), 'pair')} of neighbours: "
            f"{_link_text(parted, ids)}."
        )
    elif has_barriers:
        notes.add(
            "The barriers part no neighbours, so they change nothing. Check their place and their "
            "CRS: a barrier must pass between the centres of two units that have no bridge."
        )
    sizes = np.bincount(piece)
    if len(parted) and len(sizes) > 1:
        smallest = ids[piece == sizes.argmin()]
        notes.add(
            f"With the barriers the map is in {len(sizes):,} pieces, and a contiguous plan needs a "
            f"territory for each. The smallest has {counted(len(smallest), 'unit')} "
            f"({listing(smallest)}). To bridge a barrier, use add_links (--add-link)."
        )
    elif link_islands and len(sizes) > 1:
        notes.add(f"The removed links leave the map in {len(sizes)} pieces.")
    return notes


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


def _link_table(listed: dict[str, np.ndarray], ids: pd.Index, shapes: np.ndarray) -> pd.DataFrame:
    first, second = np.vstack(list(listed.values())).T
    shapely.prepare(shapes[first])
    ends = shapely.get_coordinates(shapely.shortest_line(shapes[first], shapes[second]))
    shapely.destroy_prepared(shapes[first])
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
