"""The class model that a formula gives."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
import pandas as pd

from geoterr.core.notes import Kind, Notes
from geoterr.errors import listing
from geoterr.joint.design import Block, ClassDesign, linear_predictor
from geoterr.joint.evidence import Evidence, Sample
from geoterr.joint.glm import THIN_CLAIMS, Glm
from geoterr.joint.terms import Term, column
from geoterr.joint.variables import Variable

# A number with fewer distinct values than this is a flag, and has no curve to learn.
_VALUES_FOR_A_CURVE = 3
# A variance of the units' log rates that is far beyond any real one.
_ANY_LEVEL = 4.0


def additive_terms(variables: Sequence[Variable]) -> list[Term]:
    """A curve for each number, and a relativity for each category."""
    return [
        (column(v.name, spline=not v.is_category and len(v.values) >= _VALUES_FOR_A_CURVE),)
        for v in variables
    ]


class FormulaModel:
    """A GLM of one coverage's frequency or severity. The `sample` has the `design`'s blocks."""

    def __init__(self, design: ClassDesign, sample: Sample) -> None:
        self._design, self._sample = design, sample
        self._glm = Glm(design.layout(), sample)

    def fit(self, geography: np.ndarray) -> None:
        """Fit net of each unit's relativity."""
        doubt = self._sample.map(_net_of_classes, self._glm.coefficients).doubt_about(geography)
        self._glm.fit(self._sample.map(Evidence.net_of_units, geography), doubt)

    def fit_within_units(self) -> None:
        """Fit with each unit at its own level: noisier, but free of any geography."""
        self._glm.fit(self._sample, _ANY_LEVEL)

    def of_fitted(self, as_new: bool = False) -> Callable[[Sequence[Block]], np.ndarray]:
        """From the design's blocks for a chunk of the policies to their relativities."""
        return partial(_relativities, self._glm.coefficients)

    def of_new(self) -> Callable[[pd.DataFrame], np.ndarray]:
        """From any policies' variables to their relativities. It holds none of the book."""
        return partial(self._design.relativities, self._glm.coefficients)

    def effects(self, cases: list[pd.DataFrame], base: pd.DataFrame) -> tuple[np.ndarray, ...]:
        """Log relativities and their errors, as the columns of each case depart from `base`."""
        copies = (base.iloc[np.zeros(len(case), int)].reset_index(drop=True) for case in cases)
        frame = pd.concat(copy.assign(**case) for copy, case in zip(copies, cases, strict=True))
        contrasts = self._design.matrix(frame) - self._design.matrix(base)
        covariance = self._glm.covariance()
        variances = np.sum(contrasts @ covariance * contrasts, axis=1)
        return contrasts @ self._glm.coefficients, np.sqrt(variances.clip(0))

    def notes(self) -> Notes:
        notes, glm, names = Notes(), self._glm, np.array(self._design.names)
        if any(glm.has_thin):
            notes.add(
                f"Levels of {listing(names[glm.has_thin])} have fewer than {THIN_CLAIMS} claims, "
                "and were pulled toward the base level. Consider grouping them."
            )
        if len(aliased := names[np.logical_and(glm.is_aliased, self._design.is_nested)]):
            notes.add(
                f"Some or all of {listing(aliased)} was left out of the class model, being "
                "constant, or fixed by the period and the earlier terms."
            )
        if self._sample.sign > 0 and glm.dispersion > 1:
            notes.explain(
                f"Claim counts vary {glm.dispersion:.1f} times as much as Poisson counts, and the "
                "classes' standard errors allow for that."
            )
        if not glm.converged:
            notes.add("The class model did not converge. Try fewer terms.", Kind.NOT_CONVERGED)
        return notes


def _relativities(coefficients: np.ndarray, blocks: Sequence[Block]) -> np.ndarray:
    return np.exp(linear_predictor(blocks, coefficients, len(blocks[0].codes)))


def _net_of_classes(evidence: Evidence, coefficients: np.ndarray) -> Evidence:
    return evidence.net_of(_relativities(coefficients, evidence.blocks))
