"""A penalized log-link GLM, with a level for each period and a random effect for each unit.

Each step is Newton's. The units' effects have a diagonal Hessian, so they are eliminated exactly
and cost one more cross-tabulation. Within a step, each curve's penalty is set to its restricted
maximum likelihood by Schall's (1991) iteration: the dispersion, times the degrees of freedom that
the curve uses, over the sum of its squared wiggles.

All that a step needs of the rows is sums, which take one pass over the chunks.
"""

from dataclasses import dataclass

import numpy as np

from geoterr.joint.design import Block, fused, gram, linear_predictor, spans
from geoterr.joint.evidence import Evidence, Sample

# A level with fewer claims than this may have no finite estimate. It gets a prior of this
# precision on its log relativity, which is worth about one claim.
THIN_CLAIMS, _THIN_PRECISION = 5, 1.0
_MOST_STEPS, _MOST_HALVINGS, _MOST_SMOOTHING_STEPS = 50, 30, 100
# The squared length of the last step, in standard errors.
_SETTLED = 1e-2
_FIRST_PENALTY, _PENALTIES = 100.0, (1e-2, 1e8)
# A column with less than this share of its variance left by the earlier ones repeats them.
_ALIASED = 1e-9
# exp() of more than this is no rate, and would overflow in a trial step.
_LARGEST_LOG = 50


@dataclass(frozen=True, eq=False)
class _Point:
    """Coefficients, of which the first are the periods' levels, and the units' effects."""

    beta: np.ndarray
    unit_effects: np.ndarray


class Glm:
    """The fit to `sample`, which keeps its state so that a later turn starts where this ended.

    `layout` is the design's blocks for any rows, and gives the columns that the sample's have.
    """

    def __init__(self, layout: list[Block], sample: Sample) -> None:
        blocks = [Block.indicators(np.zeros(0, int), sample.periods), *layout]
        places = spans(blocks)
        self._classes = slice(sample.periods, None)
        self._at = _Point(np.zeros(places[-1].stop), np.zeros(sample.units))
        wiggly = np.concatenate([block.wiggly for block in blocks])
        owner = np.repeat(range(len(blocks)), [len(block.wiggly) for block in blocks])
        self._curves = [np.flatnonzero(wiggly & (owner == n)) for n in np.unique(owner[wiggly])]
        claims, size, matrix = sample.chunks.total(_support, sample.levels())
        # Shares of claims that make a whole number must do so in any order of adding.
        thin = (claims.round(6) < THIN_CLAIMS) & ~wiggly
        # Prior precisions, which the dispersion multiplies.
        self._prior = _FIRST_PENALTY * wiggly + _THIN_PRECISION * thin
        self._free = _independent(matrix + np.diag(self._prior))
        #: For each block of the layout, whether it has a thin level, or repeats earlier ones.
        self.has_thin = [(thin & (size > 0))[span].any() for span in places[1:]]
        self.is_aliased = [not self._free[span].all() for span in places[1:]]
        self._sample, self._unit_variance = sample, 0.0
        self.dispersion, self.converged, self._freedom = 1.0, False, 1.0

    @property
    def coefficients(self) -> np.ndarray:
        """Those of the layout's blocks, on the log of frequency or of severity."""
        return self._sample.sign * self._at.beta[self._classes]

    def other_effects(self, evidence: Evidence) -> np.ndarray:
        """Each row's relativity for its period and unit."""
        logs = self._at.beta[evidence.period] + self._at.unit_effects[evidence.unit]
        return np.exp(evidence.sign * logs)

    def fit(self, net: Sample, unit_variance: float) -> None:
        """Fit to the sample `net` of all that is known, with unit effects of this variance."""
        claims, size = net.by_period()
        self._sample = net.map(Evidence.net_of, (claims.sum() / size.sum()) ** net.sign)
        if not unit_variance:
            self._at = _Point(self._at.beta, np.zeros(net.units))
        self._unit_variance, self.converged = unit_variance, False
        sums = self._measure(self._at, "newton")
        for _ in range(_MOST_STEPS):
            sums = self._step(sums)
            if self.converged:
                break
        self.dispersion = net.dispersion(sums["noise"], self._freedom)

    def covariance(self) -> np.ndarray:
        """That of `coefficients`, given that the units' effects had to be estimated too."""
        hessian, _, _ = self._hessian(self._measure(self._at, "fisher"))
        return self.dispersion * self._inverse(hessian)[self._classes, self._classes]

    def _measure(self, at: _Point, weights: str | None) -> dict[str, np.ndarray]:
        sample = self._sample
        return sample.chunks.total(_sums, at, sample.periods, weights, bool(self._unit_variance))

    def _hessian(self, sums: dict[str, np.ndarray]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """With the units eliminated; then their sums of each column, and their own variances."""
        hessian, units = sums["gram"], self._sample.units
        if not self._unit_variance:
            return hessian, np.zeros((units, len(hessian))), np.zeros(units)
        by_unit = sums["by_unit"]
        weight = by_unit[:, : self._sample.periods].sum(axis=1)
        variances = 1 / (weight.clip(0) + self.dispersion / self._unit_variance)
        return hessian - by_unit.T @ (by_unit * variances[:, None]), by_unit, variances

    def _inverse(self, hessian: np.ndarray) -> np.ndarray:
        free = np.ix_(self._free, self._free)
        inverse = np.zeros_like(hessian)
        inverse[free] = np.linalg.inv((hessian + np.diag(self.dispersion * self._prior))[free])
        return inverse

    def _step(self, sums: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
        """Take one step from where `sums` were measured, and return those at its end."""
        at = self._at
        self.dispersion = self._sample.dispersion(sums["noise"], self._freedom)
        unit_penalty = self.dispersion / self._unit_variance if self._unit_variance else 0.0
        hessian, by_unit, variances = self._hessian(sums)
        unit_score = sums["unit_score"] - unit_penalty * at.unit_effects
        score = sums["score"] - by_unit.T @ (variances * unit_score)
        step = self._smoothed(hessian, score + hessian @ at.beta) - at.beta
        unit_step = variances * (unit_score - by_unit @ step)
        length = abs(step @ hessian @ step) + variances @ unit_score**2
        self.converged = bool(length / self.dispersion < _SETTLED)

        def cost(point: _Point, found: dict[str, np.ndarray]) -> float:
            penalty = self.dispersion * self._prior @ point.beta**2
            penalty += unit_penalty * point.unit_effects @ point.unit_effects
            return float(found["misfit"] + penalty / 2)

        before = cost(at, sums)
        for share in 0.5 ** np.arange(_MOST_HALVINGS):
            trial = _Point(at.beta + share * step, at.unit_effects + share * unit_step)
            # A whole step is nearly always taken, so its pass prepares the next step too.
            found = self._measure(trial, "newton" if share == 1 and not self.converged else None)
            if cost(trial, found) <= before + 1e-12 * abs(before):
                self._at = trial
                return found if share == 1 or self.converged else self._measure(trial, "newton")
        return sums

    def _smoothed(self, hessian: np.ndarray, target: np.ndarray) -> np.ndarray:
        """The coefficients of this step's quadratic model, with each curve's penalty learned."""
        earlier = np.inf
        for _ in range(_MOST_SMOOTHING_STEPS):
            inverse = self._inverse(hessian)
            beta = inverse @ target
            freedom = self._free * (1 - self.dispersion * self._prior * np.diag(inverse))
            if not self._curves or np.abs(freedom - earlier).sum() < 1e-3:
                break
            earlier = freedom
            for curve in self._curves:
                penalty = freedom[curve].sum() / max(beta[curve] @ beta[curve], 1e-30)
                self._prior[curve] = np.clip(penalty, *_PENALTIES)
        self._freedom = float(freedom.sum())
        return self._inverse(hessian) @ target


def _blocks(evidence: Evidence, periods: int) -> list[Block]:
    return fused([Block.indicators(evidence.period, periods), *evidence.blocks])


def _support(evidence: Evidence, levels: np.ndarray) -> tuple[np.ndarray, ...]:
    """The claims and the size in the rows that each column touches, and X'WX with no classes."""
    blocks = _blocks(evidence, len(levels))

    def touched(amounts: np.ndarray) -> np.ndarray:
        return np.concatenate(
            [
                np.bincount(b.codes, amounts * np.abs(b.scaled(np.ones(1))), len(b.basis))
                @ np.abs(b.basis)
                for b in blocks
            ]
        )

    weights = np.abs(evidence.information(evidence.size * levels[evidence.period]))
    return touched(evidence.claims), touched(np.abs(evidence.size)), gram(blocks, weights)


def _sums(
    evidence: Evidence, at: _Point, periods: int, weights: str | None, by_unit: bool
) -> dict[str, np.ndarray]:
    """A chunk's misfit and noise. With ``newton`` or ``fisher`` weights, its derivatives too."""
    blocks, unit = _blocks(evidence, periods), evidence.unit.astype(np.intp)
    logs = linear_predictor(blocks, at.beta, len(unit)) + at.unit_effects[unit]
    np.clip(logs, -_LARGEST_LOG, _LARGEST_LOG, out=logs)
    expected, units = evidence.size * np.exp(logs), len(at.unit_effects)
    sums = {"misfit": expected.sum() - evidence.claims @ logs, "noise": evidence.noise(expected)}
    if weights is None:
        return sums
    gaps = evidence.claims - expected
    weight = expected if weights == "newton" else evidence.information(expected)
    sums["score"] = np.concatenate([block.sums(gaps) for block in blocks])
    sums["unit_score"], sums["gram"] = np.bincount(unit, gaps, units), gram(blocks, weight)
    if by_unit:
        sums["by_unit"] = np.hstack([block.sums_by(unit, units, weight) for block in blocks])
    return sums


def _independent(matrix: np.ndarray) -> np.ndarray:
    """Which columns add something to those before them, by a Cholesky sweep that skips the rest."""
    left, kept = matrix.copy(), np.zeros(len(matrix), dtype=bool)
    for n in range(len(matrix)):
        kept[n] = left[n, n] > _ALIASED * matrix[n, n]
        if kept[n]:
            left[n:, n:] -= np.outer(left[n:, n], left[n, n:] / left[n, n])
    return kept
