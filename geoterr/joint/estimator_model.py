"""The class model that a scikit-learn style regressor gives.

A flexible regressor would take geography for class in several ways. Fitted first, it credits the
city's claims to the city's kind of driver; so it starts from the map that an additive GLM leaves,
fitted within units. It can learn a unit's claims by heart; so the units are dealt into halves, and
each half's class mix comes from a clone that was fitted to the other. And a variable that hardly
varies within units cannot be told from geography at all, so it is held constant. New rows get the
mean of those two clones and a third that is fitted to all, which is steadier than any one of them.
"""

import copy
from collections.abc import Callable, Collection
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from geoterr.core.notes import Notes
from geoterr.errors import InputError, listing
from geoterr.joint.design import ClassDesign
from geoterr.joint.evidence import Sample
from geoterr.joint.formula_model import FormulaModel, additive_terms
from geoterr.joint.glm import Glm
from geoterr.joint.store import Workspace
from geoterr.joint.variables import Variable

# A regressor may predict 0 or less. No class is rated under this share of the average.
_FLOOR = 0.02
# Halves of the units that are more uneven than this, by claims, are halves of the rows instead.
_SMALLEST_HALF = 0.25
# With fewer claims than this in a coverage, its halves would be too small to fit.
LEAST_CLAIMS = 20
# The policies over which a partial dependence is averaged.
_SAMPLE = 300
# The columns that the starting GLM may have; a spline takes about `_CURVE_WIDTH`.
_STARTING_WIDTH, _CURVE_WIDTH = 400, 22
_TO_PREDICT = [
    "_halves", "_whole", "_power", "_mean", "_part", "_held", "_seen_categories", "_as_indicators",
]  # fmt: skip


def check_estimator(estimator: Any) -> None:
    if isinstance(estimator, type) or not all(hasattr(estimator, m) for m in ("fit", "predict")):
        raise InputError(
            "An estimator is a regressor with fit and predict, such as "
            f"HistGradientBoostingRegressor(loss='poisson'), not {estimator!r:.60}."
        )


def _clone(estimator: Any, seed: int) -> Any:
    """An unfitted copy, seeded wherever the user left that open, so that turns can settle."""
    if hasattr(estimator, "__sklearn_clone__"):
        clone = estimator.__sklearn_clone__()
        # A frozen estimator is its own clone.
        clone = copy.deepcopy(clone) if clone is estimator else clone
    else:
        clone = copy.deepcopy(estimator)
    if hasattr(clone, "get_params") and hasattr(clone, "set_params"):
        for name, value in clone.get_params().items():
            if name.split("__")[-1] == "random_state" and value is None:
                clone.set_params(**{name: seed})
    return clone


def _weight_keyword(estimator: Any) -> str:
    """A pipeline takes the weights under the name of its last step."""
    if steps := getattr(estimator, "steps", None):
        return f"{steps[-1][0]}__{_weight_keyword(steps[-1][1])}"
    return "sample_weight"


class EstimatorModel:
    """A regressor of one coverage's frequency or severity, with the methods of `FormulaModel`.

    The policies are one chunk: `frame` holds all their variables.
    """

    def __init__(
        self,
        estimator: Any,
        variables: dict[str, Variable],
        frame: pd.DataFrame,
        sample: Sample,
        geographic: Collection[str],
        seed: int,
    ) -> None:
        (evidence,), self._sample = sample.chunks.gathered(), sample
        self._estimator, self._frame, self._evidence, self._seed = estimator, frame, evidence, seed
        self._notes, self._as_indicators, self._power = Notes(), False, 1.0
        self._held = {name: variables[name] for name in geographic if name in variables}
        self._others, self._part = Glm([], sample), evidence.part
        self._choose_rows()
        self._mean = (self._claims.sum() / self._size.sum()) ** evidence.sign
        self.fitted = np.ones(len(frame))
        if terms := _starting_terms(variables, geographic):
            design = ClassDesign(terms, variables, Workspace().hold([frame]))
            blocks = design.blocks(frame)
            designed = replace(evidence, blocks=[block.take(evidence.rows) for block in blocks])
            start = FormulaModel(design, sample.with_only(designed))
            start.fit_within_units()
            self.fitted = start.of_fitted()(blocks)

    def _net_of(self, relativities: np.ndarray) -> Sample:
        return self._sample.with_only(self._evidence.net_of(relativities))

    def _choose_rows(self) -> None:
        """Regressors take no negative amounts, and a rate needs something to divide by."""
        evidence = self._evidence
        claims, size = evidence.claims, evidence.size
        usable = (size > 0) & ((claims >= 0) if evidence.sign > 0 else (claims > 0))
        if not usable.any():
            raise InputError(f"No row has amounts above 0 to fit the {evidence.part} classes to.")
        if lost := np.abs(claims[~usable]).sum():
            self._notes.add(
                f"The estimator did not see {lost:,.0f} of the claims, in rows that net to no "
                f"{'exposure' if evidence.sign > 0 else 'cost'} or to negative claims."
            )
        self._used, self._claims, self._size = np.flatnonzero(usable), claims[usable], size[usable]

    @cached_property
    def _half(self) -> np.ndarray:
        """Which half each usable row is in. Units alternate in order of claims."""
        unit = self._evidence.unit[self._used]
        rank = np.argsort(np.argsort(np.bincount(unit, self._claims), kind="stable"))
        half = rank[unit] % 2
        if np.bincount(half, self._claims, 2).min() < _SMALLEST_HALF * self._claims.sum():
            return np.argsort(np.argsort(self._claims, kind="stable")) % 2
        return half

    def fit(self, geography: np.ndarray) -> None:
        evidence = self._evidence
        classes = self.fitted[evidence.rows]
        doubt = self._net_of(classes).doubt_about(geography)
        self._others.fit(self._net_of(geography[evidence.unit] * classes), doubt)
        others = geography[evidence.unit] * self._others.other_effects(evidence)
        self._offset = others[self._used] / others[self._used].mean()
        rows = evidence.rows[self._used]
        # Policies that are in neither half are new to both clones.
        halves = np.arange(len(self._frame)) % 2
        halves[rows] = self._half
        fitted, self._halves = np.empty(len(self._frame)), []
        for half in (0, 1):
            clone = self._fitted_clone(self._with_every_category(self._half != half))
            # A gap between the clones' levels would go on the map as a checkerboard.
            predicted = self._predict(clone, self._frame)
            fitted[halves == half] = predicted[halves == half] / predicted.mean()
            self._halves.append((clone, float(predicted.mean())))
        self._power = self._trusted_power(others, fitted[evidence.rows])
        self.fitted = fitted**self._power
        vars(self).pop("_whole", None)

    def _trusted_power(self, others: np.ndarray, unseen: np.ndarray) -> float:
        """1, unless the regressor predicts unseen rows worse than no classes at all."""
        plain = self._net_of(others).misfit()
        # A regressor that predicts a constant ties with that, but for rounding.
        if self._net_of(others * unseen).misfit() <= plain + 1e-10 * abs(plain):
            return 1.0
        powers = np.linspace(0, 1, 11)
        misfits = [self._net_of(others * unseen**power).misfit() for power in powers]
        return float(powers[np.argmin(misfits)])

    @cached_property
    def _whole(self) -> tuple[Any, float]:
        """The clone that is fitted to all rows, and its mean prediction."""
        clone = self._fitted_clone(np.ones(len(self._used), dtype=bool))
        return clone, float(self._predict(clone, self._frame).mean())

    def _with_every_category(self, chosen: np.ndarray) -> np.ndarray:
        """An encoder may refuse a category that it has not met."""
        rows = self._evidence.rows[self._used]
        for name in self._frame.select_dtypes("category"):
            codes = self._frame[name].cat.codes.to_numpy()[rows]
            chosen = chosen | ~np.isin(codes, codes[chosen])
        return chosen

    def _features(self, frame: pd.DataFrame) -> pd.DataFrame:
        frame = frame[list(self._frame)].reset_index(drop=True)
        for name, variable in self._held.items():
            frame[name] = variable.column([variable.base]).repeat(len(frame))
        for name, seen in self._seen_categories.items():
            frame[name] = frame[name].where(frame[name].isin(seen), seen[0])
        return pd.get_dummies(frame, dtype=float) if self._as_indicators else frame

    @cached_property
    def _seen_categories(self) -> dict[str, pd.Index]:
        """Commonest first. One with no row to fit, as for severity, is rated as the commonest."""
        used = self._frame.select_dtypes("category").iloc[self._evidence.rows[self._used]]
        counts = {name: used[name].value_counts() for name in used}
        return {name: count.index[count > 0] for name, count in counts.items() if not count.all()}

    def _fitted_clone(self, chosen: np.ndarray) -> Any:
        claims, size, offset = self._claims[chosen], self._size[chosen], self._offset[chosen]
        if self._evidence.sign > 0:
            target, weights = claims / (size * offset), size * offset
        else:
            target, weights = size / (claims * offset), claims
        frame = self._frame.iloc[self._evidence.rows[self._used[chosen]]]
        clone = _clone(self._estimator, self._seed)
        try:
            clone.fit(self._features(frame), target, **{_weight_keyword(clone): weights})
        except (TypeError, ValueError) as error:
            if not self._as_indicators and (frame.dtypes == "category").any():
                self._as_indicators = True
                return self._fitted_clone(chosen)
            first = error.__context__ if self._as_indicators and error.__context__ else error
            raise InputError(
                f"{type(clone).__name__} could not be fitted to {self._part}: {first}. It "
                "must be a regressor whose fit takes a DataFrame, a rate and sample_weight."
            ) from error
        return clone

    def _predict(self, clone: Any, frame: pd.DataFrame) -> np.ndarray:
        values = np.asarray(clone.predict(self._features(frame)), dtype=float).ravel()
        if len(values) != len(frame) or not np.isfinite(values).all():
            raise InputError(
                f"{type(clone).__name__} did not predict one finite {self._part} for each "
                "row. Check its settings."
            )
        if (values < _FLOOR * self._mean).any():
            self._notes.add(
                f"Some of the estimator's predictions were under {_FLOOR:.0%} of the average, and "
                "were raised to that. A Poisson or gamma loss, or larger leaves, would avoid it."
            )
        return np.maximum(values / self._mean, _FLOOR)

    def relativities(self, frame: pd.DataFrame) -> np.ndarray:
        clones = [*self._halves, self._whole]
        each = [self._predict(clone, frame) / mean for clone, mean in clones]
        return np.mean(each, axis=0) ** self._power

    def of_fitted(self, as_new: bool = False) -> Callable[[object], np.ndarray]:
        """The relativities of the policies: each from the other half, unless rated `as_new`."""
        relativities = self.relativities(self._frame) if as_new else self.fitted
        return lambda _: relativities

    def of_new(self) -> Callable[[pd.DataFrame], np.ndarray]:
        """From any policies' variables to their relativities. It holds none of the book."""
        bare = object.__new__(EstimatorModel)
        vars(bare).update({name: getattr(self, name) for name in _TO_PREDICT})
        bare._frame, bare._notes = self._frame.iloc[:0].copy(), Notes()
        return bare.relativities

    def effects(self, cases: list[pd.DataFrame], base: pd.DataFrame) -> tuple[np.ndarray, ...]:
        """Log partial dependence on each case's columns, against their base. It has no errors."""
        sample = self._frame.sample(min(_SAMPLE, len(self._frame)), random_state=self._seed)
        logs = []
        for case in cases:
            lines = pd.concat([base[list(case)], case])
            frame = sample.iloc[np.tile(np.arange(len(sample)), len(lines))]
            frame = frame.assign(**{name: lines[name].array.repeat(len(sample)) for name in lines})
            means = self.relativities(frame).reshape(len(lines), -1).mean(axis=1)
            logs.append(np.log(means[1:] / means[0]))
        return np.concatenate(logs), np.full(sum(map(len, logs)), np.nan)

    def notes(self) -> Notes:
        notes = Notes(self._notes)
        if self._held:
            notes.add(f"{listing(map(repr, self._held))} was held constant, and left to the map.")
        if self._as_indicators:
            notes.explain("The estimator takes no categories, so it got an indicator for each.")
        if self._power < 1:
            notes.add(
                "The estimator predicts rows that it has not seen worse than no classes at all, so "
                f"its relativities were raised to the power {self._power:g}, which does best on "
                "them. Give a simpler one."
            )
        return notes


def _starting_terms(variables: dict[str, Variable], geographic: Collection[str]) -> list:
    """The narrowest variables that fit, without those that would carry the geography."""

    def width(variable: Variable) -> int:
        return len(variable.values) if variable.is_category else _CURVE_WIDTH

    usable = sorted((v for v in variables.values() if v.name not in geographic), key=width)
    fitting = np.cumsum([width(variable) for variable in usable]) <= _STARTING_WIDTH
    return additive_terms(usable[: fitting.sum()])
