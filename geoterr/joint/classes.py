"""One coverage's class models, the class mix that they give each cell, and their relativities."""

from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import islice, product
from math import prod
from typing import Any

import numpy as np
import pandas as pd

from geoterr.core.arrays import REACH, ratio
from geoterr.core.notes import Notes
from geoterr.core.schema import FACTORS, PARTS
from geoterr.errors import counted
from geoterr.joint.book import Chunk, Policies, Share
from geoterr.joint.design import ClassDesign, nearest
from geoterr.joint.estimator_model import LEAST_CLAIMS, EstimatorModel
from geoterr.joint.formula_model import FormulaModel, additive_terms
from geoterr.joint.terms import ClassSettings, Term
from geoterr.joint.variables import Variable

TABLE_COLUMNS = [
    "coverage", "part", "variable", "level", "value", "relativity", "standard_error", "low", "high",
    "exposure", "claims",
]  # fmt: skip
# Every age gets a row. A number with more values than this gets about `_SOME_VALUES` rows.
_EVERY_VALUE, _SOME_VALUES = 100, 40
# An interaction is shown at so many values of a number, and in so many combinations at most.
_CROSSED_VALUES, _MOST_COMBINATIONS = 3, 50


@dataclass(frozen=True, eq=False)
class ClassPlan:
    """All that it takes to rate one coverage's new policies, and nothing of the book."""

    variables: Mapping[str, Variable]
    #: For each part that has classes: its columns, its model and that model's average.
    models: Mapping[str, tuple[list[str], Callable[[pd.DataFrame], np.ndarray], float]]

    def columns(self, parts: Collection[str]) -> list[str]:
        """The variables that the models of these parts need."""
        needed = (columns for part, (columns, *_) in self.models.items() if part in parts)
        return list(dict.fromkeys(name for columns in needed for name in columns))

    def relativities(self, part: str, frame: pd.DataFrame) -> np.ndarray:
        if part not in self.models:
            return np.ones(len(frame))
        _, model, average = self.models[part]
        return model(frame) / average


class CoverageClasses:
    """The models of frequency and severity, for the parts that have classes and claims.

    They are fitted to a `share` of the policies, and give the class mix of them all.
    """

    def __init__(
        self, policies: Policies, share: Share, settings: Mapping[str, ClassSettings], seed: int
    ) -> None:
        self.policies, self._share = policies, share
        self._settings, self._notes = settings, Notes()
        self.models: dict[str, FormulaModel | EstimatorModel] = {}
        self._scale = dict.fromkeys(PARTS, 1.0)
        fitted = policies.samples(policies.chunks.map(share.of))
        parts = [part for part in fitted if settings[part].terms]
        designs = self._designs([part for part in parts if settings[part].estimator is None])
        self._designed = policies.chunks.map(_designed, designs).kept()
        samples = policies.samples(self._designed.map(share.of))
        for part in parts:
            wanted, sample = settings[part], samples[part]
            sample, freaks = replace(sample, chunks=sample.chunks.kept()).without_freaks()
            if freaks:
                self._notes.add(
                    f"In fitting the severity classes, {counted(freaks, 'loss', 'losses')} large "
                    "enough to rule them had to be limited. Give cap= to choose the limit."
                )
            if wanted.estimator is None:
                self.models[part] = FormulaModel(designs[part], sample)
            elif sample.by_period()[0].sum() < LEAST_CLAIMS:
                self._notes.add(f"With under {LEAST_CLAIMS} claims, no classes were fitted.")
            else:
                (whole,), variables = policies.chunks.gathered(), self._variables(part)
                frame = whole.frame[wanted.columns]
                self.models[part] = EstimatorModel(
                    wanted.estimator, variables, frame, sample, policies.geographic, seed
                )
        self._mixed: tuple[np.ndarray, np.ndarray] | None = None

    def _variables(self, part: str) -> dict[str, Variable]:
        return {name: self.policies.variables[name] for name in self._settings[part].columns}

    def _designs(self, parts: list[str]) -> dict[str, ClassDesign]:
        """Parts with the same terms share one."""
        made: dict[str, ClassDesign] = {}
        frames = self.policies.chunks.map(Chunk.variables)
        for part in parts:
            wanted, variables = self._settings[part], self._variables(part)
            terms: Sequence[Term] = wanted.terms
            if wanted.listed:
                terms = additive_terms([*variables.values()])
            if wanted.describe() not in made:
                made[wanted.describe()] = ClassDesign(terms, variables, frames)
        return {part: made[self._settings[part].describe()] for part in parts}

    def fit(self, geography: Mapping[str, np.ndarray]) -> None:
        """Fit each part net of its units' relativities, and put the result on an average of 1."""
        for part, model in self.models.items():
            model.fit(geography[part])
        self._mixed = self._rated()
        totals = self._mixed[0] @ self._share.of_cells
        for number, part in enumerate(PARTS):
            if part in self.models:
                self._scale[part] = float(totals[number + 1] / totals[number])

    def _rated(self, as_new: bool = False) -> tuple[np.ndarray, np.ndarray]:
        """By cell: exposure, times frequency, and times severity too. Then each part's range."""
        raters = {part: model.of_fitted(as_new) for part, model in self.models.items()}
        sums, ranges = self._designed.total(_by_cell, raters, len(self.policies.cells))
        return sums, np.array([np.min(ranges, axis=0)[:, 0], np.max(ranges, axis=0)[:, 1]]).T

    def mix(self) -> dict[str, np.ndarray]:
        """Each cell's factors, by the exposure of all its policies.

        Severity is averaged by expected claims. Then the product of the two factors is the mean
        relativity of loss cost, and neither depends on which policies had claims.
        """
        (sums, ranges), factors = self._mixed or self._rated(), {}
        for number, (part, name) in enumerate(zip(PARTS, FACTORS, strict=True)):
            mean = ratio(sums[number + 1] / self._scale[part], sums[number], 1)
            # Cancellations can leave a cell with next to no exposure, and then any mean.
            factors[name] = np.where(mean > 0, mean, 1).clip(*ranges[number] / self._scale[part])
        return factors

    def plan(self) -> ClassPlan:
        models = {
            part: (self._settings[part].columns, model.of_new(), self._scale[part])
            for part, model in self.models.items()
        }
        return ClassPlan({n: v.brief() for n, v in self.policies.variables.items()}, models)

    def rated_exposure(self) -> np.ndarray:
        """By cell, exposure times the relativities of `plan`: for frequency, then for loss cost."""
        return self._rated(as_new=True)[0][1:] / np.cumprod([*self._scale.values()])[:, None]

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
        shown = {part: self._shown(self._settings[part]) for part in self.models}
        grids = {names: grid for each in shown.values() for names, grid in each.items()}
        totals = self.policies.chunks.total(_by_level, grids)
        for part, model in self.models.items():
            exhibits = [e for n in shown[part] for e in self._exhibits(n, grids[n], totals[n])]
            logs, errors = model.effects([case for case, _ in exhibits], base)
            yield pd.concat([table for _, table in exhibits], ignore_index=True).assign(
                part=part,
                relativity=np.exp(logs),
                standard_error=np.exp(logs) * errors,
                low=np.exp(logs - REACH * errors),
                high=np.exp(logs + REACH * errors),
            )

    def _shown(self, settings: ClassSettings) -> dict[tuple[str, ...], list[np.ndarray]]:
        """For each variable and each crossing, the names and the values of them to show."""
        policies, shown = self.policies, {}
        for term in settings.terms:
            names = {name for factor in term for name in factor.columns()}
            chosen = (policies.variables[name] for name in settings.columns if name in names)
            ordered = sorted(chosen, key=lambda v: (v.is_category, -len(v.values)))
            shown[tuple(variable.name for variable in ordered)] = [
                _levels(variable, policies, crossed=number > 0)
                for number, variable in enumerate(ordered)
            ]
        return shown

    def _exhibits(
        self, names: tuple[str, ...], grids: list[np.ndarray], totals: np.ndarray
    ) -> Iterator[tuple[pd.DataFrame, pd.DataFrame]]:
        """The values to rate and the start of a table, for each combination of the later names."""
        (first, *others), levels = (self.policies.variables[name] for name in names), grids[0]
        for number, values in enumerate(islice(product(*grids[1:]), _MOST_COMBINATIONS)):
            case, words = {first.name: first.column(levels)}, []
            for other, value in zip(others, values, strict=True):
                case[other.name] = other.column([value] * len(levels))
                words.append(f"{other.name} = {_text(value)}")
            table = {
                "variable": first.name + f" ({', '.join(words)})" * bool(words),
                "level": [_text(level) for level in levels],
                "value": np.nan if first.is_category else levels,
                "exposure": totals[0, number],
                "claims": totals[1, number],
            }
            yield pd.DataFrame(case), pd.DataFrame(table)


def _designed(chunk: Chunk, designs: Mapping[str, ClassDesign]) -> Chunk:
    """With each part's blocks in place of the variables."""
    blocks = {design: design.blocks(chunk.frame) for design in set(designs.values())}
    return replace(chunk, frame=pd.DataFrame(), blocks={p: blocks[d] for p, d in designs.items()})


def _by_cell(chunk: Chunk, raters: Mapping[str, Callable[[Any], np.ndarray]], cells: int) -> tuple:
    weights, ranges = [chunk.exposure], []
    for part in PARTS:
        fitted = raters[part](chunk.blocks.get(part)) if part in raters else np.ones(1)
        weights.append(weights[-1] * fitted)
        ranges.append([fitted.min(initial=np.inf), fitted.max(initial=0)])
    return np.array([np.bincount(chunk.cell, each, cells) for each in weights], float), [ranges]


def _levels(variable: Variable, policies: Policies, *, crossed: bool) -> np.ndarray:
    """The values to show."""
    values = variable.values.to_numpy()
    if variable.is_category:
        return values
    spread = policies.spreads[variable.name]
    if crossed and len(values) > _CROSSED_VALUES:
        return np.unique(spread.quantile([0.1, 0.5, 0.9]))
    if len(values) > _EVERY_VALUE:
        # Even steps keep the exposure in them comparable; rare extremes get a row at each end.
        low, high = spread.quantile([0.001, 0.999])
        steps = np.linspace(low, high, _SOME_VALUES)
        return np.union1d(values[[0, *nearest(values, steps), -1]], [variable.base])
    return values


def _by_level(chunk: Chunk, shown: Mapping[tuple[str, ...], list[np.ndarray]]) -> dict:
    """Exposure and claims, by combination of the later variables and by level of the first."""
    totals = {}
    for names, grids in shown.items():
        first, *others = (
            given.cat.codes.to_numpy()
            if given.dtype == "category"
            else nearest(grid, given.to_numpy())
            for given, grid in zip(map(chunk.frame.get, names), grids, strict=True)
        )
        levels, *sizes = map(len, grids)
        combination, most = np.zeros(len(chunk), np.intp), min(prod(sizes), _MOST_COMBINATIONS)
        for position, size in zip(others, sizes, strict=True):
            # Those that are not shown share a last combination, which is then cut off.
            combination = (combination * size + position).clip(max=most)
        place, length = combination * levels + first, (most + 1) * levels
        sums = np.array([np.bincount(place, each, length) for each in chunk.amounts[:2]], float)
        totals[names] = sums.reshape(2, most + 1, levels)[:, :most]
    return totals


def _text(level: str | float) -> str:
    return level if isinstance(level, str) else f"{level:.7g}"
