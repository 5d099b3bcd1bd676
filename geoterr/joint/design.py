"""A class formula's design matrix, held so that it never takes rows × columns of memory.

Rating variables have few distinct values. So each term is a `Block`: a small matrix with a line
for each distinct value, and each policy's line number. With ages 30, 18, 30, the lines are the
curve's basis at 18 and at 30, and the codes are 1, 0, 1. X'WX then needs only a weighted
cross-tabulation of each pair of terms (Wood, Li, Shaddick and Augustin, 2017).
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import reduce
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.interpolate import BSpline

from geoterr.errors import InputError, counted, listing
from geoterr.joint.spread import Columns, Spread, spreads
from geoterr.joint.store import Store
from geoterr.joint.terms import Term, term_name
from geoterr.joint.variables import Variable
from geoterr.models.expressions import Expression
from geoterr.models.formula import check_width

# More knots than a rating curve needs, since the penalty decides how many are used.
_KNOTS = 20
# A curve is read at the nearest of this many even steps and as many quantiles.
_STEPS = 500
# A cross-tabulation with more cells than this is slower than a pass over the rows.
_LARGEST_TABLE = 1_000_000
# Up to this many lines, the cross-tabulation of two blocks stays in the processor's cache.
_FUSED_LINES = 400


@dataclass(frozen=True, eq=False)
class Block:
    """The columns ``basis[codes] * scale[:, None]``. Those marked `wiggly` share a penalty."""

    codes: np.ndarray
    basis: np.ndarray
    wiggly: np.ndarray
    scale: np.ndarray | None = None

    @classmethod
    def indicators(cls, codes: np.ndarray, size: int) -> "Block":
        return cls(codes, np.eye(size), np.zeros(size, dtype=bool))

    def take(self, rows: np.ndarray | slice) -> "Block":
        scale = None if self.scale is None else self.scale[rows]
        return replace(self, codes=self.codes[rows], scale=scale)

    def scaled(self, values: np.ndarray) -> np.ndarray:
        return values if self.scale is None else values * self.scale

    def times(self, coefficients: np.ndarray) -> np.ndarray:
        return self.scaled((self.basis @ coefficients)[self.codes])

    def sums(self, weights: np.ndarray) -> np.ndarray:
        """Each column's weighted sum."""
        return np.bincount(self.codes, self.scaled(weights), len(self.basis)) @ self.basis

    def sums_by(self, groups: np.ndarray, size: int, weights: np.ndarray) -> np.ndarray:
        """`sums` within each of `size` groups."""
        weights, lines = self.scaled(weights), len(self.basis)
        if size * lines > _LARGEST_TABLE:
            return sparse.coo_array((weights, (groups, self.codes)), (size, lines)) @ self.basis
        cells = groups * np.intp(lines) + self.codes
        return np.bincount(cells, weights, size * lines).reshape(size, lines) @ self.basis

    def crossed(self, other: "Block") -> "Block":
        """The product of each of its columns with each of the other's."""
        codes, pairs = pd.factorize(self.codes * np.intp(len(other.basis)) + other.codes)
        mine, theirs = np.divmod(pairs, len(other.basis))
        basis = self.basis[mine][:, :, None] * other.basis[theirs][:, None, :]
        wiggly = (self.wiggly[:, None] | other.wiggly).ravel()
        scale = self.scale if other.scale is None else self.scaled(other.scale)
        return Block(codes.astype(np.int32), basis.reshape(len(pairs), len(wiggly)), wiggly, scale)

    def beside(self, other: "Block") -> "Block":
        """Its columns and then the other's, with a line for each pair. Neither may be scaled."""
        mine, theirs = len(self.basis), len(other.basis)
        basis = np.hstack([self.basis.repeat(theirs, axis=0), np.tile(other.basis, (mine, 1))])
        codes = self.codes * np.intp(theirs) + other.codes
        return Block(codes, basis, np.r_[self.wiggly, other.wiggly])


def fused(blocks: Sequence[Block]) -> list[Block]:
    """The same columns in fewer blocks, since X'WX takes a pass over the rows for each pair."""
    result: list[Block] = []
    for block in blocks:
        most = min(_FUSED_LINES, np.sqrt(len(block.codes)))
        plain = result and result[-1].scale is None and block.scale is None
        if plain and len(result[-1].basis) * len(block.basis) <= most:
            result[-1] = result[-1].beside(block)
        else:
            result.append(replace(block, codes=block.codes.astype(np.intp)))
    return result


def spans(blocks: Sequence[Block]) -> list[slice]:
    """Where each block's columns are in the whole design."""
    ends = np.cumsum([0, *(len(block.wiggly) for block in blocks)])
    return [slice(start, end) for start, end in zip(ends, ends[1:], strict=False)]


def linear_predictor(blocks: Sequence[Block], coefficients: np.ndarray, rows: int) -> np.ndarray:
    total = np.zeros(rows)
    for block, span in zip(blocks, spans(blocks), strict=True):
        total += block.times(coefficients[span])
    return total


def gram(blocks: Sequence[Block], weights: np.ndarray) -> np.ndarray:
    """X'WX."""
    places = spans(blocks)
    matrix = np.empty((places[-1].stop, places[-1].stop))
    for number, (first, rows) in enumerate(zip(blocks, places, strict=True)):
        scaled = first.scaled(weights)
        weight = np.bincount(first.codes, first.scaled(scaled), len(first.basis))
        matrix[rows, rows] = first.basis.T * weight @ first.basis
        for second, columns in zip(blocks[number + 1 :], places[number + 1 :], strict=True):
            matrix[rows, columns] = first.basis.T @ second.sums_by(
                first.codes, len(first.basis), scaled
            )
            matrix[columns, rows] = matrix[rows, columns].T
    return matrix


def nearest(grid: np.ndarray, values: np.ndarray) -> np.ndarray:
    """The position in a sorted `grid` of the point nearest to each value."""
    return np.searchsorted((grid[1:] + grid[:-1]) / 2, values).astype(np.int32)


class _Category:
    """An indicator for each level but the base, or with `every_level` for all."""

    def __init__(self, variable: Variable, every_level: bool) -> None:
        self._name, self._size = variable.name, len(variable.values)
        self._kept = np.flatnonzero((variable.values != variable.base) | every_level)
        self.width = len(self._kept)

    def block(self, frame: pd.DataFrame) -> Block:
        basis = np.eye(self._size)[:, self._kept]
        return Block(frame[self._name].cat.codes.to_numpy(), basis, np.zeros(self.width, bool))


class _Number:
    """One column, standardized for the arithmetic's sake unless it is an indicator."""

    width = 1

    def __init__(self, factor: Expression, spread: Spread, centered: bool) -> None:
        self._factor, self._center, self._spread = factor, 0.0, 1.0
        if not np.isin(spread.values, (0, 1)).all():
            self._center = spread.median() if centered else 0.0
            distances = np.abs(spread.values - self._center)
            self._spread = np.average(distances, weights=spread.counts) or 1.0

    def block(self, frame: pd.DataFrame) -> Block:
        values = (_numbers(self._factor, frame) - self._center) / self._spread
        return Block(np.zeros(len(frame), np.int8), np.ones((1, 1)), np.zeros(1, bool), values)


class _Spline:
    """A cubic P-spline (Eilers and Marx, 1996), as a trend and wiggles of equal prior variance.

    Half the knots follow the policies and half their distinct values, so that the curve can bend
    sharply where the policies are many.
    """

    def __init__(self, factor: Expression, spread: Spread) -> None:
        self._factor = factor
        values, counts = spread.values, spread.counts
        if len(values) == 1:
            self._grid, self._basis, self.width = values, np.zeros((1, 1)), 1
            return
        share = np.cumsum(counts / counts.sum() + 1 / len(values)) / 2

        def quantiles(number: int) -> np.ndarray:
            inner = values[np.searchsorted(share, np.arange(1, number) / number)]
            return np.unique([values[0], *inner, values[-1]])

        steps = np.linspace(values[0], values[-1], _STEPS)
        self._grid = np.union1d(steps, values if len(values) <= _STEPS else quantiles(_STEPS))
        knots = quantiles(_KNOTS)
        before = knots[0] - (knots[1] - knots[0]) * np.arange(3, 0, -1)
        after = knots[-1] + (knots[-1] - knots[-2]) * np.arange(1, 4)
        basis = BSpline.design_matrix(self._grid, np.r_[before, knots, after], 3).toarray()
        size = basis.shape[1]
        wiggles = np.linalg.pinv(np.diff(np.eye(size), 2, axis=0))
        basis = basis @ np.column_stack([np.linspace(-2, 2, size), wiggles])
        self._basis = basis - counts @ basis[nearest(self._grid, values)] / counts.sum()
        self.width = size - 1

    def block(self, frame: pd.DataFrame) -> Block:
        codes, used = pd.factorize(nearest(self._grid, _numbers(self._factor, frame)), sort=True)
        return Block(codes.astype(np.int16), self._basis[used], np.arange(self.width) > 0)


def _values(frame: pd.DataFrame, factors: Sequence[Expression]) -> Columns:
    values = {factor.text: factor.values(frame.__getitem__) for factor in factors}
    return Columns({text: pd.Series(each, frame.index, float) for text, each in values.items()})


def _numbers(factor: Expression, frame: pd.DataFrame) -> np.ndarray:
    values = np.asarray(factor.values(frame.__getitem__), dtype=float)
    undefined = frame.index[~np.isfinite(values)]
    _require_defined(factor, len(undefined), undefined[:3])
    return values


def _require_defined(factor: Expression, undefined: int, rows: Sequence[Any]) -> None:
    if undefined:
        raise InputError(
            f"The formula term {term_name((factor,))} is undefined in {counted(undefined, 'row')} "
            f"(row {listing(rows)}). Correct those rows, or change the term, as from log(x) to "
            "log1p(x)."
        )


class ClassDesign:
    """A formula's terms, with the levels, knots and scales that a store of `frames` gives them."""

    def __init__(
        self, terms: Sequence[Term], variables: dict[str, Variable], frames: Store
    ) -> None:
        numbers = {f.text: f for term in terms for f in term if not _is_category(f, variables)}
        found = spreads(frames.map(_values, [*numbers.values()])) if numbers else {}
        for text, spread in found.items():
            _require_defined(numbers[text], spread.missing, spread.missing_rows)
        self._no_rows = pd.DataFrame({name: v.column([]) for name, v in variables.items()})
        self.names = [term_name(term) for term in terms]
        written = [{factor.text for factor in term} for term in terms]
        self._terms: list[list[_Category | _Number | _Spline]] = []
        #: Whether each term has its lower-order terms, and so overlaps them only by accident.
        self.is_nested = []
        for term, texts in zip(terms, written, strict=True):
            nested = [len(term) == 1 or texts - {factor.text} in written for factor in term]
            self.is_nested.append(all(nested))
            pairs = zip(term, nested, strict=True)
            self._terms.append([_coded(*pair, variables, found) for pair in pairs])
        width = sum(np.prod([float(factor.width) for factor in term]) for term in self._terms)
        check_width(" + ".join(self.names), float(width))

    def layout(self) -> list[Block]:
        """The blocks of no rows, which show their columns."""
        return self.blocks(self._no_rows)

    def relativities(self, coefficients: np.ndarray, frame: pd.DataFrame) -> np.ndarray:
        return np.exp(linear_predictor(self.blocks(frame), coefficients, len(frame)))

    def blocks(self, frame: pd.DataFrame) -> list[Block]:
        return [reduce(Block.crossed, (f.block(frame) for f in term)) for term in self._terms]

    def matrix(self, frame: pd.DataFrame) -> np.ndarray:
        """The plain design matrix, for a few rows."""
        return np.hstack(
            [block.scaled(block.basis[block.codes].T).T for block in self.blocks(frame)]
        )


def _is_category(factor: Expression, variables: dict[str, Variable]) -> bool:
    variable = variables[factor.columns()[0]]
    return variable.is_category and (factor.is_category or factor.text == f"`{variable.name}`")


def _coded(
    factor: Expression, nested: bool, variables: dict[str, Variable], found: dict[str, Spread]
) -> _Category | _Number | _Spline:
    """`nested` says that the formula also has this factor's term without it."""
    if factor.text not in found:
        return _Category(variables[factor.columns()[0]], every_level=not nested)
    if factor.is_spline:
        return _Spline(factor, found[factor.text])
    return _Number(factor, found[factor.text], centered=nested)
