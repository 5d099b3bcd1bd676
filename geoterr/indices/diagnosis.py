"""Whether claims, and what a model leaves of them, have a spatial pattern."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.stats import false_discovery_control

from geoterr.core.arrays import ratio
from geoterr.core.display import Summarized, Summary
from geoterr.core.schema import PARTS, TERM_PREFIX, working_column
from geoterr.credibility.variances import variance_components
from geoterr.errors import counted, listing
from geoterr.indices.coverage import Coverage, coverages_of
from geoterr.models.diagnostics import Neighborhoods
from geoterr.models.regression import weighted_least_squares
from geoterr.study.study import Study, part_name

# The customary significance level, and the share of false discoveries allowed.
_LEVEL = 0.05
# A unit counts as at most this many standard deviations from the plan. In simulations with
# Pareto losses, that about doubled the share of a planted cluster that was found.
_FURTHEST = 3
_MODEL_COLUMNS = ("model", "spatial", "county_estimate")
_WHY_UNLIKE = (
    "Residuals are often unlike when each unit is predicted from its neighbours, since a unit that "
    "is high by chance raises what is expected of them. That is no sign of a missed cluster."
)
_LAGRANGE_READINGS = {
    "lag": "point to a spatial lag model: a unit's rate follows its neighbours' rates",
    "error": "point to a spatial error model: neighbours share something the covariates miss",
    "either": "find spatial dependence, but cannot tell a lag model from an error model",
    "neither": "find no need for a spatial lag or error model",
}


@dataclass(frozen=True, eq=False, repr=False)
class Diagnosis(Summarized):
    """Spatial diagnostics.

    Attributes
    ----------
    moran : DataFrame
        Moran's I of each coverage's rates and, for an index, of its model's residuals.
    lagrange : DataFrame
        Lagrange-multiplier tests of frequency, given the index's covariates.
    reading : tuple of str
        The results in plain words.
    units : DataFrame
        The local test's workings: each unit's ``z``, the same as Moran's test standardises it
        (``value``), its neighbours' mean (``lag``), the ``local_i``, a two-sided ``p_value``, and
        ``hot_spot``: hot, cold, none or no data. A plan's also has ``actual`` and ``expected``.
    """

    moran: pd.DataFrame
    lagrange: pd.DataFrame
    reading: tuple[str, ...]
    units: pd.DataFrame

    @property
    def hot_spots(self) -> pd.DataFrame:
        """By unit: ``z``, ``p_value`` and ``kind``, which is "hot", "cold" or "none".

        ``z`` is how far the unit's own experience is above what is expected, in standard
        deviations. ``p_value`` is for its neighbours' experience, before false discoveries are
        allowed for. A unit with no exposure has neither, and an island has no ``p_value``.
        """
        units = self.units
        # A diagnosis that an earlier release saved has only the value.
        z, kind = units.get("z", units["value"]), units["hot_spot"].replace("no data", "none")
        return pd.DataFrame({"z": z, "p_value": units["p_value"], "kind": kind})

    def _summary(self) -> Summary:
        return Summary(
            "Spatial diagnostics", self.moran.set_index(["coverage", "variable"]), self.reading
        )


def diagnosis_of(
    study: Study, fitted: pd.DataFrame | None, seed: int, units: pd.DataFrame | None = None
) -> Diagnosis:
    """`fitted` is the `coverages` table of an index, if its models are to be tested too.

    `units` are a plan's `spots_against`, which take the place of those of claim frequency.
    """
    coverages = coverages_of(study)
    neighborhoods = Neighborhoods(study.contiguity.matrix)
    moran_rows, lagrange_rows = [], []
    for coverage in coverages:
        workings = pd.DataFrame(index=range(coverage.size))
        if fitted is not None:
            workings = fitted[fitted["coverage"] == coverage.name]
        for variable, values in _variables(coverage, workings).items():
            if result := neighborhoods.global_moran(values):
                moran_rows.append((coverage.name, variable, *result))
        tests = neighborhoods.lagrange_tests(*_steadied_frequency(coverage, workings))
        lagrange_rows += [(coverage.name, test, *result) for test, result in tests.items()]

    moran = pd.DataFrame(
        moran_rows, columns=["coverage", "variable", "moran_i", "expected", "z", "p_value"]
    )
    lagrange = pd.DataFrame(lagrange_rows, columns=["coverage", "test", "statistic", "p_value"])
    if units is None:
        units = _frequency_spots(coverages, neighborhoods, seed).set_axis(study.units.index)
    reading = _reading(moran, lagrange, units, study, workings.columns)
    moran["variable"] = moran["variable"].str.replace("frequency", part_name(study, "frequency"))
    return Diagnosis(moran, lagrange, reading, units)


def _deviations(residuals: np.ndarray, weight: np.ndarray) -> np.ndarray:
    """Each residual's standard deviation: a common part, and noise that fades with `weight`."""
    used = (weight > 0) & ~np.isnan(residuals)
    deviations = np.full(len(weight), np.nan)
    if used.any():
        terms = np.column_stack([1 / weight[used], np.ones(used.sum())])
        deviations[used] = np.sqrt(terms @ variance_components(residuals[used] ** 2, terms))
    return deviations


def _standardize(residuals: np.ndarray, weight: np.ndarray) -> np.ndarray:
    deviations = _deviations(residuals, weight)
    # Residuals that are only rounding error must not be blown up into a pattern.
    return residuals / np.maximum(deviations, 1e-3) * (deviations > 1e-9)


def _variables(coverage: Coverage, workings: pd.DataFrame) -> dict[str, np.ndarray]:
    variables = {}
    for power, part in enumerate(PARTS, start=1):
        cells = coverage.cells(part)
        variables[part] = _standardize(cells.means - 1, cells.totals)
        for name in _MODEL_COLUMNS:
            if working_column(part, name) in workings:
                model = workings[working_column(part, name)].to_numpy()
                # A model that sets events and drift aside is not judged on them.
                own = workings[working_column(part, "observed")]
                residuals = workings.get(working_column(part, "adjusted"), own).to_numpy() - model
                variables[f"{part} residual"] = _standardize(residuals, cells.totals / model**power)
                break
    return variables


def _steadied_frequency(
    coverage: Coverage, workings: pd.DataFrame
) -> tuple[np.ndarray, np.ndarray]:
    """Frequency with its residuals brought to one variance, as the tests assume; and the design."""
    cells = coverage.frequency
    terms = workings.filter(like=working_column("frequency", TERM_PREFIX)).dropna(axis=1, how="all")
    design = np.column_stack([np.ones(cells.size), terms])
    weight = cells.totals * ~np.isnan(design).any(axis=1)
    if not weight.any():
        return cells.means, design
    fitted = weighted_least_squares(design, cells.means, weight).predicted
    residuals = cells.means - fitted
    return fitted + _standardize(residuals, weight) * np.nanmedian(
        _deviations(residuals, weight)
    ), design


def _frequency_spots(
    coverages: list[Coverage], neighborhoods: Neighborhoods, seed: int
) -> pd.DataFrame:
    """On the claim frequency of all coverages together."""
    claims = np.sum([coverage.claims for coverage in coverages], axis=0)
    expected = np.sum([coverage.expected_claims for coverage in coverages], axis=0)
    z = _standardize(ratio(claims, expected) - 1, expected)
    return _local_test(z, neighborhoods, seed)


def spots_against(
    study: Study, actual: np.ndarray, expected: np.ndarray, seed: int
) -> pd.DataFrame:
    """The local test of each unit's losses or claims against what a plan expects of it.

    A small unit's losses are mostly nothing and now and then huge, so on their own scale a region
    of large units looks like a cluster. The square root of the ratio is far less skewed.
    """
    gap = np.sqrt(np.maximum(ratio(actual, expected), 0)) - 1
    z = _standardize(gap, expected)
    table = _local_test(z.clip(-_FURTHEST, _FURTHEST), Neighborhoods(study.contiguity.matrix), seed)
    # The test compares a unit with the others, which is not quite to compare it with the plan.
    contrary = np.where(
        table["hot_spot"] == "hot", z <= 0, (table["hot_spot"] == "cold") & (z >= 0)
    )
    table.loc[contrary, "hot_spot"] = "none"
    return table.assign(z=z, actual=actual, expected=expected).set_axis(study.units.index)


def _local_test(z: np.ndarray, neighborhoods: Neighborhoods, seed: int) -> pd.DataFrame:
    value, lag, local_i, p_value = neighborhoods.local_moran(z, seed)
    tested = ~np.isnan(p_value)
    found = np.zeros(len(value), dtype=bool)
    if tested.any():
        found[tested] = false_discovery_control(p_value[tested]) <= _LEVEL
    clustered = found & (local_i > 0)
    spot = np.select(
        [np.isnan(z), clustered & (value > 0), clustered & (value < 0)],
        ["no data", "hot", "cold"],
        "none",
    )
    columns = {"z": z, "value": value, "lag": lag, "local_i": local_i, "p_value": p_value}
    return pd.DataFrame({**columns, "hot_spot": spot})


def _reading(
    moran: pd.DataFrame,
    lagrange: pd.DataFrame,
    units: pd.DataFrame,
    study: Study,
    columns: pd.Index,
) -> tuple[str, ...]:
    if moran.empty:
        return ("Too few adjoining units have experience that varies to test for a pattern.",)

    def for_coverages(coverages: Iterable[str], lead: str = " for") -> str:
        names = listing(coverages, 12)
        return f"{lead} {names}" if len(study.coverages) > 1 and names else ""

    sentences, explanation = [], []
    for variable, rows in moran.groupby("variable", sort=False):
        clustered = (rows["z"] > 0) & (rows["p_value"] < _LEVEL)
        part, _, residual = str(variable).partition(" ")
        called = part_name(study, part)
        yes = for_coverages(rows["coverage"][clustered])
        no = for_coverages(rows["coverage"][~clustered], ", but not")
        if residual and clustered.any():
            aside = ", or discounts one as weather" * (working_column(part, "drift") in columns)
            sentence = (
                f"The {called} model's residuals still cluster{yes}, so it misses a pattern{aside}."
            )
        elif residual:
            sentence = (
                f"The {called} model's residuals are no more alike in neighbours than by chance."
            )
        elif clustered.any():
            sentence = f"Adjoining units are alike in {called}{yes}{no}."
        else:
            sentence = f"Adjoining units are no more alike in {called} than by chance."
        sentences.append(sentence)
        if (unlike := (rows["z"] < 0) & (rows["p_value"] < _LEVEL)).any():
            subject = "residuals" if residual else "rates"
            sentences[-1] += (
                f" The small p-value{for_coverages(rows['coverage'][unlike])} goes with a negative "
                f"I: neighbours' {subject} are less alike than chance would make them."
            )
            if residual and working_column(part, "spatial") in columns:
                explanation = [_WHY_UNLIKE]
    sentences += explanation
    verdicts = {
        name: _verdict(rows.set_index("test")) for name, rows in lagrange.groupby("coverage")
    }
    for verdict, meaning in _LAGRANGE_READINGS.items():
        if names := [name for name, found in verdicts.items() if found == verdict]:
            sentences.append(f"The Lagrange-multiplier tests{for_coverages(names)} {meaning}.")
    return (*sentences, spots_in_words(units, study))


def spots_in_words(units: pd.DataFrame, study: Study) -> str:
    hot, cold = (counted((units["hot_spot"] == spot).sum(), "unit") for spot in ("hot", "cold"))
    held = f"with false discoveries held to {_LEVEL:.0%}"
    if "expected" not in units:
        measure = "claim frequency" if study.has_claims else "loss cost"
        return f"Hot spots of {measure} hold {hot} and cold spots {cold}, {held}."
    amounts = "losses" if study.has_losses else "claims"
    if units["p_value"].isna().all():
        return f"Too few adjoining units have {amounts} that differ from the plan to seek clusters."
    if not units["hot_spot"].isin(["hot", "cold"]).any():
        return f"No cluster has {amounts} clearly above or below what the plan charges, {held}."
    return (
        f"Hot spots, where {amounts} run above what the plan charges, hold {hot}, and cold spots, "
        f"where they run below it, hold {cold}, {held}."
    )


def _verdict(tests: pd.DataFrame) -> str:
    """Anselin's rule: where both plain tests reject, the robust ones decide."""
    significant = set(tests.index[tests["p_value"] < _LEVEL])
    plain = significant & {"lag", "error"}
    if len(plain) < 2:
        return plain.pop() if plain else "neither"
    robust = tests["statistic"][[name for name in significant if name.startswith("robust")]]
    return str(robust.idxmax()).removeprefix("robust ") if len(robust) else "either"
