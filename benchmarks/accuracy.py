"""Held-out deviance on real claims, and agreement with an outside measure of loss cost."""

from collections.abc import Iterator

import pandas as pd

import geoterr as gt
from benchmarks.harness import Row, real_data

METHODS = (gt.Spatial(), gt.Mixed(), gt.Massachusetts())
BELGIAN_TARGETS = {"Spatial": 2785, "Mixed": 2920, "Massachusetts": 2960}


def study_of(folder: str, units: str, experience: str, id: str) -> gt.Study:
    path = real_data() / folder
    return gt.Study(gt.read_units(path / units, id), gt.read_experience(path / experience, id))


def belgium() -> gt.Study:
    return study_of("belgium", "postcodes.parquet", "experience.csv", "postcode")


def california() -> gt.Study:
    return study_of("california", "zips.parquet", "experience.csv", "zip")


def _others(scores: pd.Series, form: str) -> str:
    return "; ".join(f"{name} {score:{form}}" for name, score in scores.drop("Spatial").items())


def measure() -> Iterator[Row]:
    table = gt.compare(belgium(), METHODS).table
    baselines = table["deviance"].drop(["Mixed", "Massachusetts"])
    for name, most in BELGIAN_TARGETS.items():
        score = table.loc[name, "deviance"]
        job = f"Belgium, held-out frequency deviance, `{name}`"
        yield Row(job, f"{score:,.1f}", _others(baselines, ",.1f"), f"≤ {most:,}", score <= most)

    state = california()
    towns = study_of("massachusetts", "towns.gpkg", "crashes.csv", "town")
    for job, scores in {
        "Belgium, held-out severity deviance": table["severity_deviance"],
        "California, deviance on random folds": gt.compare(state, METHODS).table["deviance"],
        "Massachusetts town crashes, held-out deviance": gt.compare(towns, METHODS).table[
            "deviance"
        ],
    }.items():
        yield Row(f"{job}, `Spatial`", f"{scores['Spatial']:,.0f}", _others(scores, ",.0f"))

    industry = pd.read_csv(
        real_data() / "california" / "industry_loss_cost.csv", dtype={"zip": str}
    )
    indices = pd.DataFrame({method.name: method.fit(state).units["index"] for method in METHODS})
    ranks = indices.corrwith(industry.set_index("zip")["loss_cost"], method="spearman")
    yield Row(
        "California, rank correlation with industry loss cost, `Spatial`",
        f"{ranks['Spatial']:.3f}",
        _others(ranks, ".3f"),
        "≥ 0.885",
        ranks["Spatial"] >= 0.885,
    )
