"""Indices with chosen values, for testing groupings apart from any method."""

import numpy as np
import pandas as pd
from builders import grid

import geoterr as gt


def index_of(values, exposure=100.0, *, units=None, experience=None, credibility=0.5):
    """An index on `units` (by default one row of squares) that takes `values` as they are."""
    units = grid(1, len(values)) if units is None else units
    if experience is None:
        experience = pd.DataFrame({"unit": units.index, "exposure": exposure})
        experience["claims"] = np.ceil(experience["exposure"] / 10)
    study = gt.Study(units, experience)
    given = pd.DataFrame({"index": values, "credibility": credibility}, index=units.index)
    columns = given.reindex(study.units.index).assign(
        frequency_index=lambda frame: frame["index"],
        severity_index=1.0,
        exposure=study.exposure,
        claims=study.claims,
    )
    if study.has_losses:
        columns["losses"] = study.experience.groupby("unit")["losses"].sum()
    coverages = pd.concat(
        columns["credibility"].rename("frequency_credibility").reset_index().assign(coverage=name)
        for name in study.coverages
    )
    frame = study.units.join(columns)[[*columns, *study.units]]
    return gt.Index(study, gt.Massachusetts(), frame, coverages, pd.DataFrame())


def hills(size, seed):
    """A square grid with a smooth random index that averages 1, and uneven exposure."""
    rng = np.random.default_rng(seed)
    units = grid(size)
    row, column = units["row"].to_numpy() / size, units["column"].to_numpy() / size
    waves = (np.sin(a * row + b * column + c) for a, b, c in rng.uniform(-6, 6, (4, 3)))
    values = np.exp(0.15 * sum(waves) + rng.normal(0, 0.04, len(units)))
    exposure = np.round(rng.lognormal(4, 0.8, len(units))) * (rng.random(len(units)) > 0.05)
    return values / np.average(values, weights=exposure), exposure, units
