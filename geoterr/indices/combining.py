"""From estimates by coverage to one index (Conger, section A4). Every method ends here."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence

import geopandas as gpd
import numpy as np
import pandas as pd

from geoterr.core.arrays import ratio
from geoterr.core.notes import Note, Notes
from geoterr.core.progress import progress
from geoterr.core.schema import FACTORS, PARTS, RESULT_COLUMNS, working_column
from geoterr.errors import InputError
from geoterr.indices.coverage import Coverage, Estimate
from geoterr.indices.index import Index, Method, set_aside

Estimates = dict[str, dict[str, Estimate]]
Estimator = Callable[[Coverage, str], Estimate]

COMBINING = (
    "Class mix is removed where it is given, and if there are several coverages they are combined "
    "by their share of expected cost."
)
# A coverage absent from this share of the book, and sold where the base index is this far from
# 1, moves the combined index by a percent or more.
_MUCH_UNSOLD, _UNLIKE_THE_BOOK = 0.1, 0.05


def estimate_all(coverages: list[Coverage], estimator: Estimator) -> Estimates:
    """Run `estimator` on each coverage's frequency and severity, where there is any."""
    if not any(coverage.claims.any() for coverage in coverages):
        raise InputError("There are no claims to make an index from. Check the claims column.")
    parts = PARTS if coverages[0].study.has_severity else PARTS[:1]
    estimates: Estimates = defaultdict(dict)
    with progress("Fitting the index", len(coverages) * len(parts)) as bar:
        for coverage in coverages:
            for part in parts:
                cells = coverage.cells(part)
                lacking = "losses" if coverage.claims.any() else "claims"
                estimates[coverage.name][part] = (
                    estimator(coverage, part)
                    if len(cells.unit)
                    else Estimate.flat(cells, f"There are no {lacking}, so the index is flat.")
                )
                estimates[coverage.name][part].notes.extend(coverage.notes(part))
                bar.update()
    return estimates


def balance(values: np.ndarray, exposure: np.ndarray) -> float:
    """What `values` must be divided by to average 1 by exposure."""
    return float(np.average(values, weights=exposure))


def coverage_shares(exposure: np.ndarray, pure_premium: np.ndarray) -> np.ndarray:
    """Each coverage's share of each unit's index; `exposure` is coverages by units.

    A unit with no exposure takes the overall mix.
    """
    premium = exposure * pure_premium[:, None]
    overall = premium.sum(axis=1)
    premium[:, premium.sum(axis=0) == 0] = overall[:, None]
    return premium / premium.sum(axis=0)


def combine(
    method: Method,
    coverages: list[Coverage],
    estimates: Estimates,
    remarks: Iterable[str] = (),
    *,
    on_common_base: bool = False,
) -> Index:
    """Balance each coverage, weight them together and rank the units.

    Each coverage's index averages 1 over its own buyers. If they live where risk is high, it is
    low everywhere, and pulls the combined index down just there. `on_common_base` first brings
    each to an average of 1 over the base exposure, which the papers do not.
    """
    study = coverages[0].study
    exposure = study.exposure.to_numpy(dtype=float)
    pure_premium = study.overall_rates[[coverage.name for coverage in coverages]].to_numpy()
    if not pure_premium.any():
        raise InputError(
            "Every loss is 0. Check the losses, or leave the column out to use frequency alone."
        )
    tables, factors = zip(*(_workings(c, estimates[c.name]) for c in coverages), strict=True)

    def stacked(column: str) -> np.ndarray:
        return np.array([table[column] for table in tables])

    def base_level(column: str) -> np.ndarray:
        levels = stacked(column) @ exposure / exposure.sum()
        return levels if on_common_base else np.ones(len(tables))

    shares = coverage_shares(stacked("current_exposure"), pure_premium * base_level("index"))
    parameters = []
    for number, coverage in enumerate(coverages):
        tables[number]["weight"] = shares[number]
        parameters += [*_parameters(coverage.name, estimates[coverage.name]), *factors[number]]
        level = "overall_pure_premium" if study.has_losses else "overall_frequency"
        parameters.append((coverage.name, "index", level, pure_premium[number], np.nan))
        if on_common_base:
            parameters.append(
                (coverage.name, "index", "base_balance", base_level("index")[number], np.nan)
            )

    units = {}
    for column in ("index", "frequency_index", "severity_index"):
        combined = (stacked(column) / base_level(column)[:, None] * shares).sum(axis=0)
        factor = balance(combined, exposure)
        units[column] = combined / factor
        parameters.append(("all", column.partition("_")[0], "combined_balance", factor, np.nan))
    units["credibility"] = np.minimum((stacked("frequency_credibility") * shares).sum(axis=0), 1)
    units |= _experience(coverages)
    # Rounding lets indices that differ only by floating-point error share a rank.
    units["rank"] = pd.Series(units["index"].round(10)).rank(method="min").to_numpy(dtype=int)

    notes = Notes([*_grouped_notes(estimates), *remarks])
    notes.extend(_partial_coverages(coverages, tables, on_common_base))
    notes.warn()
    columns = ["coverage", "part", "parameter", "value", "standard_error"]
    return Index(
        study,
        method,
        _with_attributes(pd.DataFrame(units, index=study.units.index), study.units),
        _stack_coverages(tables),
        pd.DataFrame(parameters, columns=columns),
        tuple(notes),
    )


def _workings(coverage: Coverage, parts: dict[str, Estimate]) -> tuple[pd.DataFrame, list[tuple]]:
    """The coverage's rows of `Index.coverages`, and its balancing factors."""
    study = coverage.study
    table = {
        "unit": study.units.index,
        "coverage": coverage.name,
        "exposure": coverage.exposure,
        "current_exposure": coverage.current_exposure,
        "claims": coverage.claims,
    }
    if coverage.losses is not None:
        table["losses"] = coverage.losses
    for name in FACTORS:
        if name in study.experience.columns:
            table[name] = coverage.factor(name)
    weights = coverage.current_exposure
    product, factors = np.ones(coverage.size), []
    for part in PARTS:
        net = np.ones(coverage.size)
        if part in parts:
            net = parts[part].net
            table |= {working_column(part, name): v for name, v in parts[part].workings.items()}
            table |= parts[part].shared
            factors.append((coverage.name, part, "balance", balance(net, weights), np.nan))
        table[working_column(part, "index")] = net / balance(net, weights)
        product = product * net
    table["index"] = product / balance(product, weights)
    factors.append((coverage.name, "index", "balance", balance(product, weights), np.nan))
    if not study.has_claims:
        table |= {name: np.nan for name in table if name.endswith("claims")}
    return pd.DataFrame(table), factors


def _stack_coverages(tables: Sequence[pd.DataFrame]) -> pd.DataFrame:
    """Coverages may use different complements; one that is absent has weight 0."""
    order = list(max(tables, key=lambda table: len(table.columns)).columns)
    for table in tables:
        for before, name in zip(table.columns, table.columns[1:], strict=False):
            if name not in order:
                order.insert(order.index(before) + 1, name)
    stacked = pd.concat(tables)[order].sort_index(kind="stable").reset_index(drop=True)
    return stacked.fillna({name: 0.0 for name in order if name.endswith("_weight")})


def _parameters(coverage: str, parts: dict[str, Estimate]) -> Iterator[tuple]:
    for part, estimate in parts.items():
        for name, value in estimate.parameters.items():
            yield coverage, part, name, float(value), estimate.standard_errors.get(name, np.nan)


def _experience(coverages: list[Coverage]) -> dict[str, np.ndarray]:
    """Totals, and the raw index: actual cost over the cost at overall rates."""
    study = coverages[0].study
    actual, expected = np.zeros((2, coverages[0].size))
    for coverage in coverages:
        rated = coverage.exposure * coverage.factor("class_factor")
        if study.has_losses:
            rated = rated * coverage.factor("symbol_factor")
        actual += coverage.amounts("severity")
        expected += rated * coverage.amounts("severity").sum() / rated.sum()
    totals = {"exposure": study.exposure.to_numpy(), "claims": study.claims.to_numpy()}
    if study.has_losses:
        totals["losses"] = actual
    return totals | {"observed_index": ratio(actual, expected)}


def _grouped_notes(estimates: Estimates) -> Iterator[Note]:
    """Say each thing once, naming the coverages and parts unless it holds for all of them."""
    places: dict[Note, dict[str, list[str]]] = defaultdict(lambda: defaultdict(list))
    for coverage, parts in estimates.items():
        for part, estimate in parts.items():
            for note in estimate.notes:
                places[note][part].append(coverage)
    every_part = len(next(iter(estimates.values())))
    for note, found in places.items():
        partial = {part: names for part, names in found.items() if len(names) < len(estimates)}
        where = " and ".join(
            f"{', '.join(names)} {part}" if part in partial else part
            for part, names in found.items()
        )
        everywhere = len(found) == every_part and not partial
        if next(iter(found)) not in partial:
            where = where[0].upper() + where[1:]
        yield note if everywhere else note.prefixed(f"{where}: ")


def _partial_coverages(
    coverages: list[Coverage], tables: Sequence[pd.DataFrame], on_common_base: bool
) -> Iterator[str]:
    """A coverage sold only where risk is high, or low, still averages 1 there."""
    study = coverages[0].study
    base = tables[study.coverages.index(study.base_coverage)]["index"].to_numpy()
    effect = (
        "Its own index averages 1 there, which pulls the combined index towards 1. Consider "
        "studying it apart."
    )
    if on_common_base:
        effect = "Elsewhere its index rests on the other coverages and the nearest units."
    for coverage in coverages:
        unsold = study.exposure[coverage.current_exposure == 0].sum() / study.exposure.sum()
        level = balance(base, coverage.current_exposure)
        if unsold > _MUCH_UNSOLD and abs(level - 1) > _UNLIKE_THE_BOOK:
            yield (
                f"{coverage.name} is absent from units with {unsold:.0%} of exposure, and where it "
                f"is sold the {study.base_coverage} index averages {level:.2f}. {effect}"
            )


def _with_attributes(results: pd.DataFrame, units: gpd.GeoDataFrame) -> gpd.GeoDataFrame:
    attributes = set_aside(units, RESULT_COLUMNS)
    return gpd.GeoDataFrame(pd.concat([results, attributes], axis=1), crs=units.crs)
