"""Matching the ids of experience to those of the polygons, directly or through a crosswalk."""

from collections.abc import Mapping
from typing import NamedTuple

import geopandas as gpd
import numpy as np
import pandas as pd

from geoterr.core.ids import among, label_key, match_ids, near_misses, restore_zeros
from geoterr.core.notes import Notes
from geoterr.errors import InputError, counted, listing
from geoterr.study.crosswalk import Crosswalk, Links, read_crosswalk


class Matched(NamedTuple):
    #: The units' final ids, in the layer's order.
    ids: pd.Index
    #: The unit of each id in the experience that has one.
    homes: dict[str, str]
    #: What became of each id with no polygon.
    findings: dict[str, str]
    crosswalk: pd.Series
    #: The ids that have exposure and no unit.
    unplaced: tuple[str, ...]


def match_experience(
    units: gpd.GeoDataFrame, rows: pd.DataFrame, crosswalk: Crosswalk | None, notes: Notes
) -> Matched:
    ids = units.index
    exposure = rows["exposure"].abs().groupby(rows["unit"]).sum()
    if not exposure.any():
        raise InputError("The exposure is zero in every row. Check the exposure column.")
    given = exposure.index.tolist()
    homes = match_ids(given, ids.tolist())
    padded = restore_zeros(ids, homes)
    if not padded.equals(ids):
        new = dict(zip(ids.tolist(), padded.tolist(), strict=True))
        homes = {text: new[unit] for text, unit in homes.items()}
        example = np.argmax(padded != ids)
        notes.add(
            f"Leading zeros were restored to the polygons' ids ({ids[example]} is "
            f"{padded[example]})."
        )
    if respelt := [f"{text} as {unit}" for text, unit in homes.items() if text != unit]:
        notes.add(
            f"{counted(len(respelt), 'id')} matched to the polygons' spelling "
            f"({listing(respelt, 3)})."
        )
    known = sorted(padded.tolist())
    unmatched = [text for text in given if text not in homes]
    links = read_crosswalk(crosswalk, units.set_axis(padded).sort_index(), unmatched, notes)
    sent = _follow_crosswalk(links, unmatched, known, notes)
    if sent:
        notes.add(
            f"The crosswalk assigned {counted(len(sent), 'id')} with no polygon, holding "
            f"{exposure[list(sent)].sum() / exposure.sum():.2%} of exposure ({listing(sent)})."
        )
    findings = {text: f"assigned to {unit} by the crosswalk" for text, unit in sent.items()}
    homes |= sent
    findings |= _report_unmatched(exposure, homes, known, notes)
    unplaced = tuple(text for text in exposure.index[exposure > 0] if text and text not in homes)
    return Matched(padded, homes, findings, links.units(known), unplaced)


def _follow_crosswalk(
    links: Links, unmatched: list[str], known: list[str], notes: Notes
) -> dict[str, str]:
    """The unit to which the crosswalk sends each id that has no polygon of its own."""
    name, origins, sent = links
    found, dead_ends, polygons = {}, [], set(known)
    for given in unmatched:
        ends = links.ends(given)
        if len(ends) > 1:
            raise InputError(
                f"{name} sends {given} to several units: {listing(sorted(ends))}. Keep one."
            )
        for end in ends:
            if end in polygons:
                found[given] = end
            else:
                dead_ends.append(f"{given} to {end}")
    if dead_ends:
        notes.add(f"{name} sends {listing(dead_ends)}, where there is no polygon either.")
    own = match_ids(origins, known)
    if kept := sorted({own[o] for o in own if sent.get(label_key(o), {own[o]}) != {own[o]}}):
        notes.add(
            f"The crosswalk was not applied to {counted(len(kept), 'id')} with a polygon "
            f"({listing(kept)}). Its first column is for ids that have none."
        )
    return found


def _report_unmatched(
    exposure: pd.Series, matched: Mapping[str, str], known: list[str], notes: Notes
) -> dict[str, str]:
    """Note the ids with no polygon and return a finding for each; refuse if they are most ids.

    `exposure` is the total for every id given.
    """
    lost = exposure[~among(exposure.index, list(matched))].sort_values(
        ascending=False, kind="stable"
    )
    share = lost.sum() / exposure.sum()
    if "" in lost.index:
        notes.add(f"Rows with no id left out: {lost[''] / exposure.sum():.2%} of exposure.")
        lost = lost.drop("")
    if lost.empty and matched:
        return {}
    near = near_misses(lost.index, known, limit=20)
    guesses = listing(f"{right!r} for {wrong!r}" for wrong, right in near.items())
    suggestion = f" Did you mean {guesses}?" if near else ""
    if not matched or (len(lost) > len(matched) and share > 0.1):
        raise InputError(
            f"The ids mostly fail to match: {len(lost):,} of {len(lost) + len(matched):,} in the "
            f"experience, with {share:.0%} of its exposure, have no polygon. They look like "
            f"{listing(lost.index, 3)}; the polygons' look like {listing(known, 3)}.{suggestion} "
            "Check that id= (--units-id, --experience-id) names the same kind of id in both files, "
            "keep only the experience for the area mapped, or give a crosswalk (--crosswalk)."
        )
    notes.add(
        f"{counted(len(lost), 'id')} with no polygon left out, holding "
        f"{lost.sum() / exposure.sum():.2%} of exposure ({listing(lost.index)}).{suggestion} "
        "A crosswalk (--crosswalk) can assign them to units, by id or by a point for each."
    )
    return {i: "no polygon" + (f" (near {near[i]})" if i in near else "") for i in lost.index}
