"""One coverage's class models, the class mix that they give each cell, and their relativities."""

from collections.abc import Collection, Iterator, Mapping
from itertools import islice, product

import numpy as np
import pandas as pd

from geoterr.core.arrays import REACH, ratio
from geoterr.core.notes import Notes
from geoterr.core.schema import FACTORS, PARTS
from geoterr.errors import counted
from geoterr.joint.book import Policies
from geoterr.joint.design import nearest
from geoterr.joint.estimator_model import LEAST_CLAIMS, EstimatorModel
from geoterr.joint.formula_model import FormulaModel, additive_terms
from geoterr.joint.terms import ClassSettings
from geoterr.joint.variables import Variable

TABLE_COLUMNS = [
    "coverage", "part", "variable", "level", "value", "relativity", "standard_error", "low", "high",
    "exposure", "claims",
]  # fmt: skip
# Every age gets a row. A number with more values than this gets about `_SOME_VALUES` rows.
_EVERY_VALUE, _SOME_VALUES = 100, 40
# An interaction is shown at so many values of a number, and in so many combinations at most.
_CROSSED_VALUES, _MOST_COMBINATIONS = 3, 50


class CoverageClasses:
    """The models of frequency and severity, for the parts that have classes and claims."""

    def __init__(
        self, policies: Policies, settings: Mapping[str, ClassSettings], seed: int
    ) -> None:
        self.policies, self._settings, self._notes = policies, settings, Notes()
        self.models: dict[str, FormulaModel | EstimatorModel] = {}
        self._scale = dict.fromkeys(PARTS, 1.0)
        for part, wanted in settings.items():
            evidence = policies.evidence(part)
            if evidence is None or not wanted.terms:
                continue
            evidence, freaks = evidence.without_freaks()
            if freaks:
                self._notes.add(
                    f"In fitting the severity classes, {counted(freaks, 'loss', 'losses')} large "
                    "enough to rule them had to be limited. Give cap= to choose the limit."
                )
            variables = {name: policies.variables[name] for name in wanted.columns}
            frame = policies.frame[wanted.columns]
            if wanted.estimator is None:
                terms = additive_terms([*variables.values()]) if wanted.listed else wanted.terms
                self.models[part] = FormulaModel(terms, variables, frame, evidence)
            elif evidence.claims.sum() < LEAST_CLAIMS:
                self._notes.add(f"With under {LEAST_CLAIMS} claims, no classes were fitted.")
            else:
                self.models[part] = EstimatorModel(
                    wanted.estimator, variables, frame, evidence, policies.geographic, seed
                )

    def fit(self, geography: Mapping[str, np.ndarray]) -> None:
        """Fit each part net of its units' relativities, and put the result on an average of 1."""
        weights = self.policies.exposure
        for part, model in self.models.items():
            model.fit(geography[part])
            self._scale[part] = float(weights @ model.fitted / weights.sum())
            weights = weights * model.fitted

    def columns(self, parts: Collection[str]) -> list[str]:
        """The variables that the models of these parts need."""
        settings = [self._settings[part] for part in self.models if part in parts]
        return list(dict.fromkeys(name for each in settings for name in each.columns))

    def relativities(self, part: str, frame: pd.DataFrame) -> np.ndarray:
        if part not in self.models:
            return np.ones(len(frame))
        return self.models[part].relativities(frame) / self._scale[part]

    def mix(self, policies: Policies) -> dict[str, np.ndarray]:
        """Each cell's factors, by the exposure of `policies`, which may be more than was fitted.

        Severity is averaged by expected claims. Then the product of the two factors is the mean
        relativity of loss cost, and neither depends on which policies had claims.
        """
        weights, factors = policies.exposure, {}
        for part, name in zip(PARTS, FACTORS, strict=True):
            fitted = np.ones(len(weights))
            if part in self.models:
                fitted = self.models[part].fitted / self._scale[part]
            mean = ratio(policies.by_cell(weights * fitted), policies.by_cell(weights), 1)
            # Cancellations can leave a cell with next to no exposure, and then any mean.
            factors[name] = np.where(mean > 0, mean, 1).clip(fitted.min(), fitted.max())
            weights = weights * fitted
        return factors

    def notes(self, label: str) -> Notes:
        """`label` names the coverage, where that is needed."""
        notes = Notes(note.prefixed(f"{label}: " * bool(label)) for note in self._notes)
        for part, model in self.models.items():
            start = f"{label} {part}" if label else part.capitalize()
            notes.extend(note.prefixed(f"{start}: ") for note in model.notes())
        return notes

    def tables(self) -> Iterator[pd.DataFrame]:
        """Each part's relativities, against a policy with every variable at its base."""
        variables = self.policies.variables
        base = pd.DataFrame({name: v.column([v.base]) for name, v in variables.items()})
        for part, model in self.models.items():
            exhibits = list(self._exhibits(self._settings[part]))
            logs, errors = model.effects([case for case, _ in exhibits], base)
            yield pd.concat([table for _, table in exhibits], ignore_index=True).assign(
                part=part,
                relativity=np.exp(logs),
                standard_error=np.exp(logs) * errors,
                low=np.exp(logs - REACH * errors),
                high=np.exp(logs + REACH * errors),
            )

    def _exhibits(self, settings: ClassSettings) -> Iterator[tuple[pd.DataFrame, pd.DataFrame]]:
        """The values to rate and the start of a table, for each variable and each crossing."""
        policies = self.policies
        sets = [frozenset(n for f in term for n in f.columns()) for term in settings.terms]
        for names in dict.fromkeys(sets):
            chosen = (policies.variables[name] for name in settings.columns if name in names)
            first, *others = sorted(chosen, key=lambda v: (v.is_category, -len(v.values)))
            levels, position = _levels(first, policies, crossed=False)
            crossings = [_levels(other, policies, crossed=True) for other in others]
            combinations = product(*(range(len(values)) for values, _ in crossings))
            for combination in islice(combinations, _MOST_COMBINATIONS):
                case, rows, words = {first.name: first.column(levels)}, np.True_, []
                for other, (values, at), n in zip(others, crossings, combination, strict=True):
                    case[other.name] = other.column([values[n]] * len(levels))
                    rows = rows & (at == n)
                    words.append(f"{other.name} = {_text(values[n])}")
                table = {
                    "variable": first.name + f" ({', '.join(words)})" * bool(words),
                    "level": [_text(level) for level in levels],
                    "value": np.nan if first.is_category else levels,
                    "exposure": np.bincount(position, policies.exposure * rows, len(levels)),
                    "claims": np.bincount(position, policies.claims * rows, len(levels)),
                }
                yield pd.DataFrame(case), pd.DataFrame(table)


def _levels(variable: Variable, policies: Policies, *, crossed: bool) -> tuple[np.ndarray, ...]:
    """The values to show, and which of them is nearest to each policy's."""
    given, values = policies.frame[variable.name], variable.values.to_numpy()
    if variable.is_category:
        return values, given.cat.codes.to_numpy()
    if crossed and len(values) > _CROSSED_VALUES:
        values = np.unique(np.quantile(given, [0.1, 0.5, 0.9], method="nearest"))
    elif len(values) > _EVERY_VALUE:
        # Even steps keep the exposure in them comparable; rare extremes get a row at each end.
        low, high = np.quantile(given, [0.001, 0.999], method="nearest")
        steps = np.linspace(low, high, _SOME_VALUES)
        values = np.union1d(values[[0, *nearest(values, steps), -1]], [variable.base])
    return values, nearest(values, given.to_numpy())


def _text(level: str | float) -> str:
    return level if isinstance(level, str) else f"{level:.7g}"
