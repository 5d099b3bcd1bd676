"""How every step from a plan to a plan ends: priced, accounted for, noted and recorded."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np
import pandas as pd

from geoterr.core.notes import Kind, Note, Notes, Origin
from geoterr.errors import counted, listing
from geoterr.rating.pricing.rules import unit_rates
from geoterr.rating.revision.succession import main_successors
from geoterr.rating.revision.unmapped import past_caps
from geoterr.territories.changes import Revision
from geoterr.territories.factors.pricing import Against
from geoterr.territories.factors.tables import in_transition, transition_columns
from geoterr.territories.grouping import room_to_redraw
from geoterr.territories.plan import Plan, Step


def conclude(
    before: Plan,
    priced: Plan,
    step: Step,
    noun: str,
    notes: Iterable[str] = (),
    revision: Revision | None = None,
    *,
    said: Iterable[str] = (),
    origin: Origin | None = None,
) -> Plan:
    """`priced`, on record as the result of taking `step`, called a `noun`, from `before`.

    What was said of the old factors is dropped, and what was said of the old borders is dated.
    `said` holds notes of this step that have been given as warnings already. A step with an
    `origin` of its own takes the place of the last like it, and of all that was said of that.
    """
    stale = {Origin.FACTORS} if origin is None else {Origin.FACTORS, origin}
    on_factors = () if priced.pricing is None else priced.pricing.notes
    if revision is not None and len(past := past_caps(priced, revision)):
        on_factors = (*on_factors, _past_caps_note(past))
    fresh = Notes([*(Note(note, origin=origin) for note in [*said, *notes]), *on_factors])
    if not (same_borders := priced.territory.equals(before.territory)):
        stale.add(Origin.BORDERS)
        fresh.extend(priced.border_constraints.breaches(priced))
    fresh.extend(room_to_redraw(priced, [*before.steps, step]))
    fresh.warn(unless_in=[*before.notes, *said])

    def dated(earlier: Iterable[str]) -> list[Note]:
        kept = [note for note in map(Note, earlier) if note.origin not in stale]
        return kept if same_borders else [_dated(note, noun) for note in kept]

    against = None if priced.pricing is None else priced.pricing.terms.against
    if revision is not None and against is not None:
        # Only a revision's own step, and whatever bears on the factors, is said of it.
        own = fresh if origin is Origin.REVISION else on_factors
        kept = tuple(Notes([*dated(revision.notes), *own]))
        revision = replace(
            _accounted(replace(priced, revision=revision), against, revision), notes=kept
        )
    plan = replace(priced, notes=tuple(Notes([*dated(before.notes), *fresh])), revision=revision)
    plan = plan.made_by(*before.steps, step)
    for name, column in before.added_columns().items():
        if name not in plan.units:
            plan.units[name] = column
    return plan


def _past_caps_note(past: pd.Series) -> Note:
    return Note(
        f"The change passes a cap for {counted(len(past), 'id')} with no polygon "
        f"({listing(past.index, 20)}). The largest is {past.iloc[0]:+.1%}, for {past.index[0]}. "
        "The caps bind only units, so give such an id a polygon, crosswalk it to a unit that paid "
        "alike, or cap it outside geoterr.",
        origin=Origin.FACTORS,
    )


def _dated(note: Note, noun: str) -> Note:
    """It then tells how the plan was reached, and so is not dated a second time."""
    if note.kind is Kind.EXPLANATION:
        return note
    return Note(f"Before the {noun}: {note}", Kind.EXPLANATION, note.origin)


def _accounted(plan: Plan, against: Against, earlier: Revision) -> Revision:
    """`earlier`, whose steps and indicated territories stand, with all else measured on `plan`."""
    territory = plan.territory
    current, exposure = earlier.units["current_territory"], plan.index.units["exposure"]
    change = unit_rates(plan, plan.unit_factors) / unit_rates(plan, against.factors) - 1
    steps = earlier.units["steps"]
    too_far = (steps.fillna(0).abs() > 1).astype(bool) & earlier.one_step
    units = pd.DataFrame(
        {
            "current_territory": current,
            "current_relativity": against.relativity,
            "indicated_territory": earlier.units["indicated_territory"],
            "territory": territory,
            "relativity": territory.map(plan.relativities),
            "rate_change": np.round(change, 12) + 0.0,
            "steps": steps,
            "moved": current.notna() & (current.map(against.successors) != territory),
            "over_cap": in_transition(plan) | too_far,
            "exposure": exposure,
            **transition_columns(plan),
        }
    )
    heirs = main_successors(against.successors, exposure.groupby(current).sum(), territory)
    predecessors = pd.Series(heirs.index, heirs.to_numpy()).sort_index()
    return replace(earlier, units=units, predecessors=predecessors)
