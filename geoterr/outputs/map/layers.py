"""The layers that a map switches between: each one's figures, classes and legend."""

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from geoterr.core import schema
from geoterr.core.series import unit_column
from geoterr.errors import InputError, counted
from geoterr.evaluation.hot_spots import plan_spots
from geoterr.indices.index import Index
from geoterr.outputs.drawing import palette
from geoterr.outputs.drawing.shading import (
    MISPRICING,
    MOST_TERRITORIES,
    MOVE_KINDS,
    factor_columns,
    move_kinds,
    scale_for,
    without_experience,
)
from geoterr.outputs.map import packing
from geoterr.outputs.map.packing import PackedColumn
from geoterr.study.study import Study
from geoterr.territories.plan import Plan

PLAN, INDEX, COVERAGES = "Plan", "Index", "By coverage"
EXPERIENCE, FEATURES, MOVEMENTS = "Experience", "Features", "Drift and events"

# More would make a legend that nobody can read.
_MOST_CATEGORIES = 300
# A column that starts like a feature is mapped too, as ``traffic_2020`` would be.
_LIKE_A_FEATURE = re.compile(rf"({'|'.join(schema.FEATURES)})(_.+)?")
_SPOTS = {
    "hot": ("Hot spot", palette.HIGH),
    "cold": ("Cold spot", palette.LOW),
    "none": ("Neither", palette.BLUE_RED[4]),
}


Legend = list[dict[str, str]]


@dataclass(frozen=True)
class Scaling:
    """`make` fits a scale to the `basis`, and `apply` gives a layer's classes and legend on it."""

    make: Callable[[NDArray], Any]
    basis: ArrayLike
    apply: Callable[[Any], tuple[NDArray, Legend]]


@dataclass(frozen=True)
class Layer:
    """`classes` gives each unit's line in `legend`, or -1 where it has no data."""

    key: str
    title: str
    group: str
    note: str
    column: PackedColumn
    classes: ArrayLike = ()
    legend: Sequence[dict[str, str]] = ()
    missing: str = "no data"
    #: The heading of the figure beside each line. Only layers with a line a territory have one.
    detail: str | None = None
    scaling: Scaling | None = None
    scale: palette.Scale | None = None

    def scaled(self, *layers: "Layer") -> "Layer":
        """Coloured on one scale that suits all of `layers`, or by default this one alone."""
        scalings = [layer.scaling for layer in layers or [self] if layer.scaling]
        if self.scaling is None:
            return self
        scale = scalings[0].make(np.concatenate([np.ravel(each.basis) for each in scalings]))
        classes, legend = self.scaling.apply(scale)
        return replace(self, classes=classes, legend=legend, scale=scale)

    def pack(self, exposure: pd.Series) -> dict[str, Any]:
        classes, legend = np.asarray(self.classes), list(self.legend)
        if (classes < 0).any():
            classes = np.where(classes < 0, len(legend), classes)
            legend.append({"label": self.missing})
        counts = np.bincount(classes, minlength=len(legend)).tolist()
        sums = np.bincount(classes, exposure, len(legend)).round(2).tolist()
        return {
            **{name: getattr(self, name) for name in ("key", "title", "group", "note", "detail")},
            **{name: getattr(self.scale, name, None) for name in ("stops", "breaks")},
            "classes": packing.pack(classes),
            "legend": [
                {**line, "count": count, "exposure": total}
                for line, count, total in zip(legend, counts, sums, strict=True)
            ],
        }


def on_one_scale(first: list[Layer], second: list[Layer]) -> list[list[Layer]]:
    """Two maps' layers, with those of the same key coloured alike."""

    def twins(own: Layer) -> list[Layer]:
        # A list of territories and ranges of price are on different kinds of scale.
        alike = (own.key, own.detail)
        return [layer for layer in (*first, *second) if (layer.key, layer.detail) == alike]

    return [[layer.scaled(*twins(layer)) for layer in each] for each in (first, second)]


def plan_layers(plan: Plan) -> Iterator[Layer]:
    units, relativity, average = (
        plan.units,
        plan.table["relativity"],
        palette.average_relativity(plan),
    )
    note, column = (
        "Each territory, coloured by its rating factor.",
        packing.labels(units["territory"]),
    )
    layer = Layer("territory", "Territory", PLAN, note, column, detail="Relativity")
    yield _priced(layer, plan, relativity, relativity)
    note = "The rating factor of each unit's territory."
    if average != 1:
        note += f" The average is {average:.3f}."
    shade = shader(scale_for(plan, "relativity"), units["index"] * average)
    yield shade("relativity", "Relativity", PLAN, note, units["relativity"])
    if plan.revision is not None:
        change = units["rate_change"]
        note, column = (
            "The new rate against the one in force.",
            packing.percentages(change, signed=True),
        )
        layer = shader(scale_for(plan, "rate_change"))(
            "rate_change", "Rate change", PLAN, note, change, column
        )
        yield replace(layer, missing="no current rate")
    if len(moves := plan.moves):
        texts = (moves["from"].astype(str) + " to " + moves["to"].astype(str)).reindex(units.index)
        note = "The units that the review moves. Click one for its reason and its worth."
        legend = [{"label": label, "color": color} for label, color in MOVE_KINDS]
        column = packing.labels(texts.fillna("none"))
        yield Layer("moves", "Moves", PLAN, note, column, move_kinds(plan), legend)
    factors = factor_columns(plan)
    for key, prices in factors.items():
        note = "Each territory's factor for this coverage. All coverages share one scale."
        column = packing.indices(plan.territory.map(prices))
        layer = Layer(key, f"Factor, {prices.name}", COVERAGES, note, column, detail="Factor")
        yield _priced(layer, plan, prices, list(factors.values()))


def _priced(layer: Layer, plan: Plan, prices: pd.Series, basis: ArrayLike) -> Layer:
    """With a line for each territory in the colour of its price, or for each range if many."""
    if len(prices) > MOST_TERRITORIES:
        make, values = scale_for(plan, "relativity"), plan.territory.map(prices)
        scaling = Scaling(make, basis, partial(_classify, values))
        return replace(layer, detail=None, scaling=scaling).scaled()

    def apply(scale: palette.PriceScale) -> tuple[NDArray, Legend]:
        return _territory_lines(plan, prices, scale.paint(prices))

    return replace(layer, scaling=Scaling(partial(palette.plan_scale, plan), basis, apply)).scaled()


def _territory_lines(
    plan: Plan, prices: pd.Series, colors: Sequence[str]
) -> tuple[NDArray, Legend]:
    places = plan.table["place"].to_dict()
    legend = [
        {
            "label": f"{n} {plan.names.get(n, '')}".strip(),
            "place": places[n],
            "color": color,
            "detail": f"{price:.3f}",
        }
        for (n, price), color in zip(prices.items(), colors, strict=True)
    ]
    return prices.index.get_indexer(plan.territory), legend


def distinct_layer(plan: Plan) -> Layer:
    note = "Each territory in a colour unlike its neighbours'. The colours say nothing of price."
    colors = list(palette.distinct_colors(plan).values())
    lines = _territory_lines(plan, plan.table["relativity"], colors)
    title, column = "Territory, distinct colours", packing.labels(plan.territory)
    return Layer("distinct", title, PLAN, note, column, *lines, detail="Relativity")


def index_layers(index: Index) -> Iterator[Layer]:
    """Every index shares one scale, so that a colour means the same from layer to layer."""
    units, study = index.units, index.study
    shade = shader(scale_for(index, "index"), units["index"])
    measure = measure_name(index.study).lower()
    note = f"Expected {measure}, where 1 is the average."
    yield shade("index", "Index", INDEX, note, units["index"])
    for part, meaning in (("frequency", "claim frequency"), ("severity", "cost of a claim")):
        key = schema.working_column(part, "index")
        note = f"Expected {meaning}, where 1 is the average."
        if study.has_severity or (study.has_claims and part == "frequency"):
            yield shade(key, f"{part.capitalize()} index", INDEX, note, units[key])
    if len(index.study.coverages) > 1:
        for coverage, rows in coverage_rows(index).items():
            note = f"Expected {measure} of this coverage alone, where 1 is the average."
            title = f"Index, {coverage}"
            yield shade(f"index_{coverage}", title, COVERAGES, note, rows["index"])
    note, credibility = "The weight on the unit's own experience.", units["credibility"]
    column, shades = packing.percentages(credibility), shader(scale_for(index, "credibility"))
    yield shades("credibility", "Credibility", INDEX, note, credibility, column)
    if has_interval(index):
        spread = (units["index_high"] - units["index_low"]) / (2 * units["index"])
        note = "Half the width of the 90% interval, as a share of the index."
        column, shades = (
            packing.percentages(spread),
            shader(partial(palette.amount_scale, percent=True)),
        )
        yield shades("uncertainty", "Uncertainty", INDEX, note, spread, column)
    note = f"The unit's own {measure} before any smoothing, where 1 is the average."
    observed = units["observed_index"]
    yield shade("observed_index", "Observed index", EXPERIENCE, note, observed)


def hot_spot_layer(index: Index) -> Layer:
    measure = "claim frequency" if index.study.has_claims else "loss cost"
    note = f"Clusters of high or low {measure} too marked to be chance (local Moran's I)."
    spots = index.diagnosis.units["hot_spot"]
    return Layer("hot_spot", "Hot spots", EXPERIENCE, note, *_spot_lines(spots, _SPOTS))


def mispricing_layer(plan: Plan) -> Layer:
    amounts = "losses" if plan.index.study.has_losses else "claims"
    note = f"Clusters where {amounts} run above or below what the plan charges, beyond chance."
    lines = _spot_lines(plan_spots(plan)["hot_spot"], MISPRICING)
    return Layer("mispricing", "Hot spots against the plan", PLAN, note, *lines)


def _spot_lines(
    spots: pd.Series, kinds: dict[str, tuple[str, str]]
) -> tuple[PackedColumn, NDArray, Legend]:
    names = spots.map({key: label for key, (label, _) in kinds.items()})
    legend = [{"label": label, "color": color} for label, color in kinds.values()]
    return packing.labels(names), pd.Index(list(kinds)).get_indexer(spots), legend


def observed_layers(study: Study) -> Iterator[Layer]:
    """A study's raw experience, against what its exposure would give at the overall rates."""
    rows = study.experience
    cells = rows.groupby(["coverage", "period"])
    parts = [("frequency", "claims", "exposure", "Claims for its exposure")]
    if study.has_severity:
        parts.append(("severity", "losses", "claims", "Losses for its claims"))
    elif study.has_losses:
        parts = [("loss_cost", "losses", "exposure", "Losses for its exposure")]
    for part, amount, weight, meaning in parts:
        total = cells[weight].transform("sum")
        expected = rows[weight] / total.where(total > 0) * cells[amount].transform("sum")
        sums = pd.DataFrame({"actual": rows[amount], "expected": expected}).groupby(rows["unit"])
        totals = sums.sum().reindex(study.units.index)
        ratio = totals["actual"] / totals["expected"].where(totals["expected"] > 0)
        note = f"{meaning}, with no smoothing or class adjustment. 1 is the average."
        shade = shader(palette.index_scale)
        yield shade(
            f"observed_{part}", f"Observed {part.replace('_', ' ')}", EXPERIENCE, note, ratio
        )


def volume_layers(study: Study) -> Iterator[Layer]:
    insured = ~without_experience(study)
    volumes = [("exposure", study.exposure, "Base exposure, counting each car once.")]
    if study.has_claims:
        volumes.append(("claims", study.claims, "Claims over all coverages and periods."))
    for key, values, note in volumes:
        shown, column = values.where(insured), packing.volumes(values)
        layer = shader(scale_for(study, key))(
            key, key.capitalize(), EXPERIENCE, note, shown, column
        )
        yield replace(layer, missing="no experience")


def feature_layers(study: Study, columns: Sequence[str], taken: set[str]) -> Iterator[Layer]:
    """The density features among the units' columns, and the `columns` asked for."""
    table = study.units.drop(columns=study.units.geometry.name)
    numeric = table.select_dtypes("number")
    features = [name for name in numeric if _LIKE_A_FEATURE.fullmatch(str(name))]
    for name in dict.fromkeys([*features, *columns]):
        key = f"input_{name}" if name in taken else str(name)
        title, note = _feature_wording(key)
        if name in numeric:
            values = numeric[name].to_numpy(dtype=float, na_value=np.nan)
            shade = shader(palette.amount_scale)
            yield shade(key, title, FEATURES, note, values, packing.numbers(values))
        else:
            yield _category_layer(key, title, unit_column(table, name), study)


def coverage_rows(index: Index) -> dict[str, pd.DataFrame]:
    """Each coverage's workings in the units' order, the base coverage first."""
    groups = dict(list(index.coverages.groupby("coverage", sort=True)))
    names = sorted(groups, key=lambda name: name != index.study.base_coverage)
    return {name: groups[name].set_index("unit").reindex(index.units.index) for name in names}


def measure_name(study: Study) -> str:
    return "Loss cost" if study.has_losses else "Claim frequency"


def has_interval(index: Index) -> bool:
    return "index_low" in index.units


def _feature_wording(name: str) -> tuple[str, str]:
    """Only the names that `density_features` gives have a known meaning."""
    if match := schema.DENSITY_COLUMN.fullmatch(name):
        _, label, meaning = schema.DENSITIES[match[1]]
        ring = "own unit" if match[2] == "own" else f"{match[2].replace('_', '–')} miles"
        return f"{label}, {ring}", meaning
    if name in schema.FEATURES and name not in schema.DENSITIES:
        return schema.FEATURES[name].label, schema.FEATURES[name].meaning
    return name, "A column of the units."


def _category_layer(key: str, title: str, values: pd.Series, study: Study) -> Layer:
    texts = values.astype(object).map(packing.as_text, na_action="ignore")
    codes, names = pd.factorize(texts, sort=True)
    if len(names) > _MOST_CATEGORIES:
        raise InputError(
            f"Column {title!r} has {counted(len(names), 'different value')}, too many to colour. "
            f"Convert it to numbers, or group it into at most {_MOST_CATEGORIES} categories."
        )
    colors = palette.contrasting_colors(pd.Series(codes), study.contiguity.adjoining)
    legend = [{"label": name, "color": colors[code]} for code, name in enumerate(names)]
    note = "A column of the units."
    return Layer(key, title, FEATURES, note, packing.labels(texts), codes, legend)


def shader(
    make: Callable[[NDArray], palette.ColorScale], basis: Any = None
) -> Callable[..., Layer]:
    """Makes layers on the scale that `make` fits to `basis`, or else to each one's own values."""

    def shade(
        key: str,
        title: str,
        group: str,
        note: str,
        values: ArrayLike,
        column: PackedColumn | None = None,
    ) -> Layer:
        """The values are shown as indices unless `column` gives the figures."""
        scaling = Scaling(make, values if basis is None else basis, partial(_classify, values))
        column = column or packing.indices(values)
        return Layer(key, title, group, note, column, scaling=scaling).scaled()

    return shade


def _classify(values: ArrayLike, scale: palette.ColorScale) -> tuple[NDArray, Legend]:
    lines, legend = scale.legend(values)
    # A column with no values has one class, which has no label.
    return lines, [{"label": label, "color": color} for label, color in legend if label]
