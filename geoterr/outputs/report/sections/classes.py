"""The report's section on class mix, and on the class relativities of a joint fit."""

import pandas as pd

from geoterr.core.schema import FACTORS
from geoterr.evaluation.class_mix import class_mix
from geoterr.outputs.report.sections.exhibits import ROUNDING, Exhibit, Looks, Section, format_cell
from geoterr.outputs.report.sections.words import LOOKS, territory_called, with_territory_names
from geoterr.territories.plan import Plan

_MIX: Looks = {
    **LOOKS,
    "gross": ("With class mix left in", "index"),
    "mix": ("Class mix", "index"),
    "net": ("Net of class mix", "index"),
    "moved": ("Moved by", "change"),
}
_CLASSES: Looks = {
    **LOOKS,
    "part": ("Part", "text"),
    "variable": ("Variable", "text"),
    "level": ("Level", "text"),
    "standard_error": ("Standard error", "index"),
}


def fitted_classes(plan: Plan) -> pd.DataFrame | None:
    """The class relativities, if they were fitted together with the geography."""
    return plan.index.study.classes


def class_section(plan: Plan) -> Section | None:
    if not set(FACTORS) & set(plan.index.study.experience.columns):
        return None
    table, classes = class_mix(plan), fitted_classes(plan)
    paragraphs = [
        "Places differ in who is insured there. The class plan charges for that already, so it is "
        "taken out of the territories' factors, and is not charged twice.",
        _moves(plan, table["moved"]),
    ]
    caption = (
        "Each is relative to the whole book, with coverages weighted by their base rates, and "
        "before any selection or rule. Class mix is the mean class factor of those insured."
    )
    title, rows = "How far class mix moved each territory", with_territory_names(plan, table)
    exhibits = [Exhibit.of("Class mix", title, caption, rows, _MIX)]
    if classes is not None and len(classes):
        paragraphs.append("The class relativities were fitted together with the geography.")
        caption = "Low and high bound a 90% interval, where the class model gives one."
        rows = classes.drop(columns="value").dropna(axis=1, how="all")
        exhibits.append(Exhibit.of("Classes", "Class relativities", caption, rows, _CLASSES))
    return Section("classes", "Class mix", paragraphs, exhibits)


def _moves(plan: Plan, moved: pd.Series) -> str:
    if not (moved.abs() > ROUNDING).any():
        return "Here the mix is the same in every territory, and moves none."
    least, most = int(moved.idxmin()), int(moved.idxmax())
    return (
        f"That moves the relativities by between {format_cell(moved[least], 'change')}, in "
        f"{territory_called(plan, least)}, and {format_cell(moved[most], 'change')}, in "
        f"{territory_called(plan, most)}."
    )
