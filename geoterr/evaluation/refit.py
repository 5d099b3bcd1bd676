"""The one held-out refit: a method, and then a plan's steps, without each part of the claims."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

from geoterr.core.notes import Kind, Notes
from geoterr.core.parallel import each
from geoterr.core.progress import progress
from geoterr.errors import InputError
from geoterr.evaluation.holdout import Split
from geoterr.indices.index import Index, Method
from geoterr.indices.methods.spatial.method import Spatial
from geoterr.rating.revision.revise import without_caps
from geoterr.territories.plan import Plan, quietly


def refit_method(
    method: Method, held_out: Sequence[Split], name: str, notes: Notes
) -> dict[Split, Index]:
    """The method fitted to each split's training rows. `notes` gains what to warn of."""
    with progress(f"Refitting {name}", len(held_out)) as bar, quietly():

        def fit(split: Split) -> Index:
            index = method.fit(split.train)
            bar.update()
            return index

        # The other methods are quick, and a user's own may not be safe in two threads.
        size = len(held_out[0].train.units) if type(method) is Spatial else 0
        fits = dict(zip(held_out, each(fit, held_out, units=size), strict=True))
    for split, index in fits.items():
        if any(note.kind is Kind.NOT_CONVERGED for note in Notes(index.notes)):
            notes.add(f"{name} did not converge without {split.name}.", Kind.NOT_CONVERGED)
    return fits


def refit_plan(
    plan: Plan, fits: Mapping[Split, Index], name: str, notes: Notes, *, with_caps: bool = False
) -> dict[Split, Plan]:
    """The plan made again on each of `fits`, by repeating its steps.

    A plan whose borders were given, or whose steps fail on any split, keeps its own borders in
    every split, and `notes` gains a sentence that says so. A revision loses its caps, unless it is
    scored `with_caps` because the plan in force saw none of the rows held out.
    """
    plans, cause = {}, None
    if not with_caps and (indicated := without_caps(plan)) is not plan:
        plan = indicated
        notes.add(
            f"{name} is scored without its caps, and at its indicated level in each region. Caps "
            "and regional levels come from the plan in force, which may have seen the claims that "
            "are held out, and would flatter it."
        )
    if any(step.keeps_borders for step in plan.steps):
        cause = "No rule draws them."
    try:
        with progress(f"Regrouping {name}", len(fits)) as bar, quietly():
            for split, index in fits.items():
                plans[split] = plan.repeat(index)
                bar.update()
    except InputError as error:
        cause = f"Making it again on part of the data failed: {error}"
        for split, index in fits.items():
            plans[split] = replace(plan, index=index, values=None, revision=None)
    if cause:
        notes.add(
            f"{name} cannot be refitted and is scored on its own borders, which flatters it if "
            f"they were drawn from the same claims. {cause}"
        )
    elif any(step.by_hand for step in plan.steps):
        notes.add(
            f"{name} has edits by hand, which each refit repeats on the territories that overlap "
            "most. That flatters it as far as they were chosen from the same claims."
        )
    return plans
