"""LightGBM as a forecaster of next year's rates, from each unit's and its neighbours' past."""

import numpy as np
import pandas as pd
from scipy import sparse

import geoterr as gt

# Ordinary settings for a few thousand rows, and not tuned on any set.
SETTINGS = {"learning_rate": 0.03, "num_leaves": 15, "min_data_in_leaf": 40, "verbose": -1}
ROUNDS = 200


def boosted(study: gt.Study) -> pd.DataFrame:
    """``index`` and ``frequency_index`` by unit and coverage, as in `Index.coverages`."""
    tables = []
    for coverage, rows in study.experience.groupby("coverage"):
        rows = rows.assign(insured=rows["exposure"] * rows.get("symbol_factor", 1))
        table = {"unit": study.units.index, "coverage": coverage}
        if study.has_claims:
            table["frequency_index"] = _forecast(study, rows, "claims", "exposure", "poisson")
        if study.has_losses:
            table["index"] = _forecast(study, rows, "losses", "insured", "tweedie")
        table.setdefault("index", table.get("frequency_index"))
        table.setdefault("frequency_index", table["index"])
        tables.append(pd.DataFrame(table))
    return pd.concat(tables)


def _forecast(
    study: gt.Study, rows: pd.DataFrame, amount: str, base: str, objective: str
) -> np.ndarray:
    """Each year but the first is a lesson, with features from the years before it."""
    import lightgbm

    def by_year(column: str) -> np.ndarray:
        table = rows.pivot(index="unit", columns="period", values=column)
        return table.reindex(study.units.index).fillna(0).to_numpy()

    weight = by_year(base)

    def relative(column: str) -> np.ndarray:
        """Amounts scaled so that each year's add up to its weight."""
        return by_year(column) * weight.sum(axis=0) / np.maximum(by_year(column).sum(axis=0), 1e-9)

    amounts = [relative(name) for name in ("claims", "losses") if name in rows]
    past = [
        _features([each[:, :year] for each in amounts], weight[:, :year], study.contiguity.matrix)
        for year in range(1, weight.shape[1] + 1)
    ]
    weights, actual = weight[:, 1:].T.ravel(), relative(amount)[:, 1:].T.ravel()
    seen = weights > 0
    lessons = lightgbm.Dataset(
        np.vstack(past[:-1])[seen],
        actual[seen] / weights[seen],
        weight=weights[seen] / weights[seen].mean(),
    )
    settings = SETTINGS | {"objective": objective, "num_threads": 1}
    return lightgbm.train(settings, lessons, ROUNDS).predict(past[-1])


def _features(
    amounts: list[np.ndarray], weight: np.ndarray, adjacency: sparse.csr_array
) -> np.ndarray:
    """The last year's rates and all years', in the unit and within one and two steps of it."""
    columns = [np.log1p(weight[:, -1])]
    for amount in amounts:
        for years in (slice(-1, None), slice(None)):
            top, bottom = amount[:, years].sum(axis=1), weight[:, years].sum(axis=1)
            for _ in range(3):
                columns.append(top / np.where(bottom > 0, bottom, np.nan))
                top, bottom = adjacency @ top, adjacency @ bottom
    return np.column_stack(columns)
