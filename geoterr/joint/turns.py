"""The class models and the geography in turn, and the study that can do so again."""

from collections.abc import Mapping
from copy import copy
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from geoterr.core.notes import Kind, Note, Notes
from geoterr.core.schema import FACTORS, PARTS, working_column
from geoterr.errors import counted
from geoterr.indices.index import Index, Method
from geoterr.joint.book import Policies
from geoterr.joint.classes import CoverageClasses
from geoterr.joint.reading import Book
from geoterr.joint.store import Workspace
from geoterr.joint.terms import ClassSettings
from geoterr.study.study import Study
from geoterr.territories.plan import quietly

# A method may give a unit with no claims an index of 0, which has no logarithm.
_LOWEST_RELATIVITY = 0.01


@dataclass(frozen=True, eq=False)
class Turns:
    """The last turn's models and index, and the largest change in each turn after the first."""

    classes: dict[str, CoverageClasses]
    index: Index
    changes: list[float]


@dataclass(frozen=True, eq=False)
class Alternation:
    """All that is needed to fit a book, or any part of it."""

    book: Book
    settings: Mapping[str, ClassSettings]
    method: Method
    tolerance: float
    max_turns: int
    seed: int

    @property
    def _has_estimator(self) -> bool:
        """An estimator starts from a map, where a formula can fit the units for itself."""
        return any(settings.estimator is not None for settings in self.settings.values())

    def fit(self, study: Study, coverages: Mapping[str, Policies], workspace: Workspace) -> Turns:
        """Fit to the policies behind `study`'s experience, and to no others."""
        classes, index, changes = dict[str, CoverageClasses](), None, list[float]()
        with workspace.stage("Fitting classes and geography", self.max_turns) as bar, quietly():
            for name, rows in study.experience.groupby("coverage"):
                policies = coverages[str(name)]
                share = policies.share_in(rows)
                classes[str(name)] = CoverageClasses(policies, share, self.settings, self.seed)
            if self._has_estimator:
                index = self.method.fit(self.restated(study, classes))
            for turn in range(self.max_turns):
                for coverage, models in classes.items():
                    models.fit({p: _geography(index, coverage, p, len(study.units)) for p in PARTS})
                before, index = index, self.method.fit(self.restated(study, classes))
                bar.update()
                if turn and before is not None:
                    moved = index.coverages["index"] / before.coverages["index"]
                    changes.append(float((moved - 1).abs().max()))
                    if changes[-1] <= self.tolerance:
                        break
        assert index is not None
        return Turns(classes, index, changes)

    def restated(self, study: Study, classes: Mapping[str, CoverageClasses]) -> Study:
        restated = study.with_experience(self.with_mix(study.experience, classes))
        restated.reconciliation = study.reconciliation
        return restated

    def with_mix(self, rows: pd.DataFrame, classes: Mapping[str, CoverageClasses]) -> pd.DataFrame:
        """Rows of experience with the class mix that `classes` give their policies."""
        names = FACTORS if self.book.has_losses else FACTORS[:1]
        factors = {name: np.ones(len(rows)) for name in names}
        for coverage, models in classes.items():
            own = (rows["coverage"] == coverage).to_numpy()
            mix, cells = models.mix(), models.policies.positions(rows[own])
            for name, values in factors.items():
                values[own] = mix[name][cells]
        return rows.assign(**factors)

    def account(self, turns: Turns, has_losses: bool) -> Notes:
        """How the fit was made, and why it stopped."""
        frequency, severity = (self.settings[part].describe() for part in PARTS)
        models = frequency
        if has_losses:
            same = frequency == severity
            models += " for frequency and " + ("severity" if same else f"{severity} for severity")
        notes = Notes()
        notes.explain(
            f"The class plan and the geography were fitted in turn, with {models}. The index is "
            "net of the class mix that results."
        )
        taken = counted(len(turns.changes) + 1, "turn")
        if not turns.changes:
            notes.explain("The fit stopped at the limit of 1 turn.")
        elif turns.changes[-1] <= self.tolerance:
            notes.explain(
                f"The fit settled after {taken}: no unit's index moved by more than "
                f"{100 * self.tolerance:g}% in the last."
            )
        else:
            stop = (
                f"The fit stopped at the limit of {taken}, with a unit's index still moving by "
                f"{turns.changes[-1]:.1%}."
            )
            if self._has_estimator:
                notes.explain(f"{stop} Trees never settle exactly.")
            else:
                notes.add(f"{stop} Raise max_turns to go on.", Kind.NOT_CONVERGED)
        for coverage, classes in turns.classes.items():
            notes.extend(classes.notes(coverage if len(turns.classes) > 1 else ""))
        return notes


def _geography(index: Index | None, coverage: str, part: str, units: int) -> np.ndarray:
    """The units' relativities over the periods fitted, and not those forecast for the next."""
    if index is None:
        return np.ones(units)
    rows = index.coverages[index.coverages["coverage"] == coverage]
    values = rows[working_column(part, "index")]
    if (lasting := working_column(part, "lasting")) in rows:
        values = rows[lasting].fillna(values)
    return np.maximum(values.to_numpy(), _LOWEST_RELATIVITY)


class JointStudy(Study):
    """A study whose class mix was fitted to its own claims, and so is fitted again without some."""

    alternation: Alternation

    def for_saving(self) -> Study:
        """A plain study with the same experience and relativities, and none of the policies."""
        plain = object.__new__(Study)
        vars(plain).update({name: v for name, v in vars(self).items() if name != "alternation"})
        caution = Note(
            "The policies were not saved, so held-out scores keep a class mix that was fitted to "
            "all the claims, which flatters them."
        )
        plain.notes = (*self.notes, caution)
        return plain

    def restate(self, train: Study, test: pd.DataFrame) -> tuple[Study, pd.DataFrame]:
        """Both sides of a split, with the class mix of a joint fit to `train` alone."""
        if not train.experience["claims"].any():
            return train, test.assign(**dict.fromkeys(set(FACTORS) & set(test), 1.0))
        with self.alternation.book.opened() as (coverages, workspace):
            turns = self.alternation.fit(train, coverages, workspace)
        restated = turns.index.study
        assert isinstance(restated, JointStudy)
        restated.classes = None
        return restated, self.alternation.with_mix(test, turns.classes)


def with_notes(index: Index, notes: Notes, classes: pd.DataFrame) -> Index:
    """The index with an account of the joint fit, on a study that holds its relativities."""
    study = copy(index.study)
    assert isinstance(study, JointStudy)
    study.classes = classes
    return replace(index, study=study, notes=(*notes, *index.notes))
