"""Made-up plans that hold later releases to the saved format.

At each release, run ``python tests/saved_samples.py`` to add its folder to
``tests/outputs/saving/stored``. Users keep such files for years, so never rewrite an earlier one.
"""

import json
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
from builders import claims_for, grid
from rating_builders import book

import geoterr as gt
from geoterr.errors import held_warnings
from geoterr.territories.grouping import BaseGrouping
from geoterr.territories.plan import Step


def revised_plan():
    plan = gt.Contiguous(6, effort=0.1, min_units=3, enclaves=False).group(book(small=True))
    old = gt.Bands(5).group(book(small=True, years_ago=True))
    plan = gt.edit(gt.revise(plan, old, max_increase=0.15), names={1: "=West <b>"})
    plan = gt.limit(plan, max_step=0.6, max_spread={"county": 0.9}, own_weight=0.9, decimals=3)
    return gt.edit(plan, factors={2: {"COMP": plan.factors["COMP"][2]}})


def assigned_plan():
    """Claim counts in one coverage, with a crosswalk and the factors of a plan in force."""
    units = grid(4)
    rows = claims_for(units, cars=3000).drop(columns="losses")
    index = gt.Spatial().fit(gt.Study(units, rows, crosswalk={"box": "u0001"}))
    given = units[[]].assign(territory=units["row"] + 1, relativity=0.8 + units["row"] / 10)
    plan = gt.Assigned(given, keep_factors=True, contiguous=True).group(index)
    return gt.edit(plan, move={"u0004": 1}, merge=[[3, 4]], names={3: "Île du Nord"})


def small_study(**options):
    """Two coverages on 5 × 5 squares in two counties, with a storm in one unit."""
    units = grid(5)
    units["county"] = np.where(units["column"] < 2, "West", "East")
    units["population"] = 1000.0 + 100 * units["row"]
    units["industry"] = np.linspace(0.8, 1.3, len(units))
    rows = claims_for(units, coverages=("BI", "PD"), cars=3000, periods=4)
    storm = (rows["unit"] == "u0012") & (rows["period"] == "2022") & (rows["coverage"] == "PD")
    rows.loc[storm, ["claims", "losses"]] *= 12
    return gt.Study(units, rows, **options)


def bands_plan():
    """The defaults, with the diagnosis that a report leaves on the index."""
    index = gt.Spatial().fit(small_study())
    assert len(index.events)
    assert index.diagnosis.reading
    return gt.Bands().group(index)


def ladder_plan():
    proximity = gt.Proximity("contiguous", region="county")
    method = gt.Mixed(proximity=proximity, without_proximity=["u0003"], complement="industry")
    index = method.fit(small_study(base_rates={"BI": 250, "PD": 120}, contiguity="rook"))
    plan = gt.Ladder(1.08, pinned=[["u0023", "u0024"]], floors={"population": 2000}).group(index)
    current = gt.Ladder(1.08).group(gt.Massachusetts().fit(index.study))
    return gt.revise(plan, current, one_step=True, max_decrease=0.05)


def part_plan():
    """Bands of one coverage's frequency, which stand on given relativities."""
    study = small_study(add_links=[("u0000", "u0024")], remove_links=[("u0001", "u0002")])
    method = gt.Massachusetts("population", county="county", period_weights=[1, 1, 2, 2])
    plan = gt.Bands(4, on="frequency", coverage="BI", max_factor_weight=0.2).group(
        method.fit(study)
    )
    current = study.units[[]].assign(territory=1 + study.units["row"] // 2)
    return gt.revise(plan, current.assign(relativity=0.7 + 0.15 * current["territory"]))


def regional_plan():
    """Territories within counties, capped with a blend, and then moved against their rules."""
    index = gt.Spatial(events=[("u0012", "2022")]).fit(small_study())
    grouping = gt.Contiguous(5, within="county", max_exposure=40_000, min_claims=50, effort=0.1)
    plan = gt.limit(grouping.group(index), own_weight=0.75, balance_by="county")
    current = index.units[[]].assign(territory=1, relativity=1.0)
    plan = gt.revise(plan, current, max_increase=0.08, max_decrease=0.08, renumber=True)
    return gt.edit(plan, move={"u0002": plan.territory["u0024"]})


def joint_plan():
    units, rng = grid(4), np.random.default_rng(0)
    policies = pd.DataFrame({"unit": rng.choice(units.index, 6000), "exposure": 1.0})
    policies["use"] = rng.choice(["work", "leisure"], len(policies))
    risk = (0.15 + 0.05 * policies["unit"].map(units["row"])) * (1 + (policies["use"] == "work"))
    policies["claims"] = rng.poisson(risk)
    policies["year"] = rng.choice([2022, 2023], len(policies))
    joint = gt.fit_jointly(policies, units, id="unit", classes="use", method=gt.Mixed())
    return gt.limit(gt.Bands(3, min_area=3).group(joint.index), decimals=2)


class OwnMethod:
    name = "Own"

    def __init__(self):
        self.strength = 3

    def describe(self):
        return "By a method of the user's own."


@dataclass(frozen=True)
class Halves(BaseGrouping):
    name = "Halves"

    def assign(self, index, free, notes):
        return 1 + (index.units["index"].to_numpy()[free] > 1)

    def describe_method(self):
        return "Divided at 1."


class Approved(Step):
    def describe(self, plan):
        return "The plan was then approved."

    def repeat(self, plan, index):
        return plan


def own_plan():
    """A method, grouping and step of the user's own, of which only descriptions are saved."""
    index = gt.Massachusetts().fit(small_study())
    index = gt.Index(index.study, OwnMethod(), index.units, index.coverages, index.parameters)
    plan = Halves(min_exposure=100, min_units=2, pinned=["u0000"]).group(index)
    plan = plan.made_by(*plan.steps, Approved())
    plan.units["remark"] = "checked"
    return plan


class Strict(gt.Contiguous):
    def own_constraints(self):
        return [*super().own_constraints(), *gt.Bands(max_factor_weight=0.9).constraints]


def derived_plan():
    """A grouping derived from one of ours, whose rules are saved one by one."""
    grouping = Strict(4, within="county", enclaves=False, effort=0.1)
    return grouping.group(gt.Massachusetts().fit(small_study()))


def corner_plan():
    """Opposite blocks of a checkerboard, which 0.2.0 certified as one connected piece."""
    units = grid(4)
    index = gt.Massachusetts().fit(gt.Study(units, claims_for(units, cars=3000)))
    given = units[[]].assign(territory=1 + ((units["row"] < 2) ^ (units["column"] < 2)))
    return gt.Assigned(given, contiguous=True).group(index)


SAMPLES = {
    "revised": revised_plan,
    "assigned": assigned_plan,
    "bands": bands_plan,
    "ladder": ladder_plan,
    "part": part_plan,
    "regional": regional_plan,
    "joint": joint_plan,
    "own": own_plan,
    "derived": derived_plan,
    "corner": corner_plan,
}


def exhibits_of(plan):
    """The plan's tables as plain data."""
    tables = {
        "manual": plan.manual,
        "table": plan.table,
        "checks": plan.checks,
        "subsidies": plan.subsidies.drop(columns="cause"),
        "units": plan.units.drop(columns="geometry").assign(shape_area=plan.units.area),
        "experience": plan.index.study.experience.groupby("coverage").sum(numeric_only=True),
    }
    tables["checks"] = tables["checks"].drop(columns="rule")
    study = plan.index.study
    tables |= {
        "causes": plan.subsidies[["cause"]],
        "notes": pd.DataFrame({"note": list(plan.notes)}),
        "base_rates": study.base_rates.to_frame(),
        "workings": plan.index.coverages.groupby("coverage").sum(numeric_only=True),
        "events": plan.index.events[["coverage", "period", "unit", "claims"]],
        "neighbors": pd.DataFrame({"count": study.contiguity.matrix.sum(axis=1)}),
    }
    if plan.revision is not None:
        tables["revision"] = plan.revision.units
    plain = {name: table.reset_index().astype(object) for name, table in tables.items()}
    return {name: t.where(t.notna(), None).to_dict("list") for name, t in plain.items()}


def store(folder):
    for name, make in SAMPLES.items():
        if not (folder / name).exists():
            plan = make()
            gt.save(plan, folder / name, outputs="plan")
            text = json.dumps(exhibits_of(plan)) + "\n"
            (folder / name / "expected.json").write_text(text, "utf-8")


if __name__ == "__main__":
    with held_warnings():
        store(Path(__file__).parent / "outputs" / "saving" / "stored" / gt.__version__)
