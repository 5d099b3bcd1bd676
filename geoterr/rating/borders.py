"""Putting a plan and its rules to the search for borders, and pricing what it finds."""

import math
from dataclasses import replace

import numpy as np
import pandas as pd

from geoterr.core.graphs import Pairs, each_once, pairs_within
from geoterr.core.notes import Notes
from geoterr.errors import InputError, counted
from geoterr.rating.moves import explained_moves
from geoterr.rating.pricing.reprice import reprice, terms_of, unpriced
from geoterr.rating.pricing.rules import balance_regions, premium_scale
from geoterr.rating.pricing.solve import Conflict
from geoterr.territories.constraints import TOLERANCE
from geoterr.territories.contiguous.compiled import interruptible
from geoterr.territories.contiguous.corridors import Corridors
from geoterr.territories.contiguous.costs import tidy_border
from geoterr.territories.contiguous.problem import Problem, search_weights
from geoterr.territories.contiguous.redrawing import Candidate, Redrawing, heirs
from geoterr.territories.contiguous.ties import Ties
from geoterr.territories.factors.tables import premium
from geoterr.territories.plan import Plan, moved_by_hand

# How much longer borders may grow by default: a share, and for a small map a few pairs of units.
_LONGER, _MORE_PAIRS = 1.03, 2
# The search only estimates what a plan loses, so this many of its best are priced exactly. Pricing
# goes on down the list until one keeps every rule.
_PRICED = 4
# A rule that the search cannot see is met, if at all, by moving half as much, up to so many times.
_RETREATS = 4
# A region's level weighs next to nothing, and so follows the units that are tied to it.
_LEVEL_WEIGHT = 1e-6


class Search:
    """New territories for `plan`, which is not a revised one."""

    def __init__(self, plan: Plan, max_moved: float | None, compactness: float | None) -> None:
        index, ids = plan.index, plan.territory.index
        self._plan, self._max_moved, self._compactness = plan, max_moved, compactness
        scored = getattr(plan.grouping, "scored_book", None)
        self._book = plan.book if scored is None else scored(index)
        self._demands = plan.constraints.demands(plan)
        self._pins, self._free = plan.constraints.pins(ids), plan.constraints.free(ids)
        self._code, self._numbers = pd.factorize(plan.territory, sort=True)
        self._held = moved_by_hand(plan)
        exposure = index.units["exposure"].to_numpy(float)
        self._stake = exposure / exposure.sum()

    def lost(self, plan: Plan) -> float:
        """`Plan.lost`, or the same for the one part or coverage that was banded."""
        return self._book.lost(self._charged(plan)).total

    def moved(self, territory: pd.Series) -> float:
        return float(self._stake @ (territory != self._plan.territory))

    def moves(self, priced: Plan) -> pd.DataFrame:
        return explained_moves(self._plan.territory, priced, self._book, self._charged(priced))

    @interruptible()
    def best(self, effort: float, seed: int) -> Plan:
        """The priced plan that keeps the rules at the least loss and charge for shape."""
        plan, k = self._plan, len(self._numbers) - len(self._pins)
        broken = self._broken(plan)
        if not broken and (k <= 1 or k >= self._free.sum() or not self._book.signal.any()):
            return plan
        redrawing, fault = self._redrawing(k), ""
        # The plan itself is the one to beat, unless it breaks a rule.
        limit = math.inf if broken else self.lost(plan)
        for _ in range(_RETREATS + 1):
            found = redrawing.search(effort, seed)
            kept, fault = self._kept(found, limit)
            if kept:
                return min(kept, key=lambda pair: pair[0])[1]
            if broken or not found or not (fault or found[0].excess):
                break
            half = float(redrawing.stake @ (found[0].labels != redrawing.home)) / 2
            redrawing, effort = replace(redrawing, budget=half), min(effort, 0.5)
        if broken:
            raise InputError(self._refusal(fault or "; ".join(broken)))
        return plan

    def _kept(self, found: list[Candidate], limit: float) -> tuple[list[tuple[float, Plan]], str]:
        """The first few that keep the rules and lose under `limit`, and any fault of the best."""
        kept, faults, seen = [], [], set()
        for candidate in found:
            territory = self._numbered(candidate.labels)
            # To mend a rule, even a plan that is untidy will do.
            if territory.to_numpy().tobytes() in seen or (candidate.excess and limit < math.inf):
                continue
            seen.add(territory.to_numpy().tobytes())
            try:
                priced = self._priced(territory)
            except Conflict as conflict:
                faults.append("; ".join(rule.label for rule in conflict.rules))
                continue
            if broken := self._broken(priced):
                faults.append("; ".join(broken))
            elif (lost := self.lost(priced)) < limit - TOLERANCE:
                kept.append((lost + candidate.shape, priced))
            if len(seen) - len(faults) == _PRICED:
                break
        return kept, next(iter(faults), "")

    def _priced(self, territory: pd.Series) -> Plan:
        plan, terms = self._plan, terms_of(self._plan)
        priced = reprice(bare := unpriced(plan, territory), terms)
        if terms.given is None or territory.equals(plan.territory):
            return priced
        # Given factors do not follow the units that move, so they are scaled to keep the premium.
        region = balance_regions(bare, terms.balance_by)
        scale = premium_scale(premium(plan).to_numpy(), premium(priced).to_numpy(), region)
        scale = (
            pd.DataFrame(scale[region], territory.index, terms.given.columns)
            .groupby(territory)
            .first()
        )
        return reprice(bare, replace(terms, given=(terms.given * scale).dropna()))

    def _broken(self, plan: Plan) -> list[str]:
        """The rules on borders that it breaks. The solver meets those on factors, or refuses."""
        broken = [check.rule for check in plan.border_constraints.check(plan) if not check.holds]
        if self._max_moved is not None and self.moved(plan.territory) > self._max_moved:
            broken.append(f"max_moved={self._max_moved:g}")
        if (plan.territory != self._plan.territory)[self._held].any():
            broken.append("the moves by hand")
        return broken

    def _refusal(self, fault: str) -> str:
        rules = [check.rule for check in self._plan.border_constraints.check(self._plan)]
        rules += [] if self._max_moved is None else [f"max_moved={self._max_moved:g}"]
        if count := int(self._held.sum()):
            rules.append(f"{counted(count, 'unit')} moved by hand")
        return (
            f"No borders were found for {counted(len(self._numbers), 'territory', 'territories')} "
            f"that meet these rules together: {'; '.join(rules)}. The nearest failed on: {fault}. "
            "Loosen or drop one of them, or try more effort or another seed."
        )

    def _charged(self, plan: Plan) -> pd.DataFrame:
        """By unit, in the columns of the book that is scored."""
        if self._book.index.equals(plan.book.index):
            return plan.unit_factors
        # A part of the index is charged its own mean, moved as far as the rules move the factors.
        book, territory = self._book, plan.territory
        means, moved = (
            table.loc[territory].set_axis(territory.index)
            for table in (book.indicated(territory), plan.factors / plan.indicated)
        )
        return means * plan.book.with_mean(moved, book.index.columns)

    def _numbered(self, labels: np.ndarray) -> pd.Series:
        """Each of the plan's numbers goes to the new territory that shares most with the old."""
        whole = self._whole(labels)
        numbers = self._numbers[heirs(whole, self._code, self._stake, self._held)]
        return pd.Series(numbers[whole], self._plan.territory.index, name="territory")

    def _whole(self, labels: np.ndarray) -> np.ndarray:
        whole = np.empty(len(self._free), np.intp)
        whole[self._free] = labels
        for label, group in enumerate(self._pins, labels.max() + 1):
            whole[group] = label
        return whole

    def _redrawing(self, k: int) -> Redrawing:
        plan, demands, free = self._plan, self._demands, self._free
        codes = np.column_stack([np.zeros(len(free), np.intp), *demands.zones])[free]
        zones = np.unique(codes, axis=0, return_inverse=True)[1].ravel()
        if k < zones.max(initial=-1) + 1 or k > free.sum() or k < 1:
            raise InputError(self._refusal("the number of territories"))
        problem = Problem.of(plan.index, plan.constraints, Notes())
        tail, head = pairs_within(zones, problem.tail, problem.head)
        problem = replace(problem, tail=tail, head=head)
        if demands.connected:
            problem.refuse_impossible(k)
        ties = self._ties(problem, k)

        # The k territories with the most units that are not pinned are where those start from.
        sizes = np.bincount(self._code[free], minlength=len(self._numbers))
        own = np.sort(np.argsort(-sizes, kind="stable")[:k])
        home = pd.Index(own).get_indexer(self._code[free])
        compactness, longest = self._compactness, math.inf
        if compactness is None:
            compactness = getattr(plan.grouping, "compactness", float(demands.connected))
            if plan.steps[0].keeps_borders:
                # Lines ruled by hand may be shorter than any that follow an index.
                longest = _LONGER * max(ties.network.border(home), tidy_border(ties.network, k))
            elif compactness:
                longest = _LONGER * ties.network.border(home) + _MORE_PAIRS
        corridors = None
        if demands.connected and not demands.enclaves:
            corridors = Corridors(plan.index, plan.constraints, ties.network)
        return Redrawing(
            ties,
            k,
            home,
            self._held[free] & (home >= 0),
            None if demands.connected else zones,
            self._stake[free],
            math.inf if self._max_moved is None else self._max_moved * (1 - TOLERANCE),
            self._fixed(own, len(ties.weight)),
            compactness,
            longest,
            corridors,
        )

    def _ties(self, problem: Problem, k: int) -> Ties:
        """A network whose sum of squares is `lost`. Pinned territories are its first fixtures."""
        book, demands, free = self._book, self._demands, self._free
        amounts = book.weights.to_numpy()
        sold = np.maximum(amounts.sum(axis=0), _LEVEL_WEIGHT * amounts.sum())
        weight = np.column_stack([search_weights(column) for column in amounts.T]) * sold
        weight /= book.signal.sum() or weight.sum()
        moment = weight * (1 + demands.own_weight * (book.relative(book.index).to_numpy() - 1))
        network = replace(problem.network(k), weight=weight[free], moment=moment[free])

        node = self._whole(np.arange(len(network)))
        fixtures = [(weight[group].sum(axis=0), moment[group].sum(axis=0)) for group in self._pins]
        tied: list[tuple[Pairs, float]] = [
            (each_once(node[tail], node[head]), ratio) for (tail, head), ratio in demands.pairs
        ]
        for region, ratio in demands.groups:
            levels = len(network) + len(fixtures) + region[region >= 0]
            tied.append((each_once(node[region >= 0], levels), math.sqrt(ratio)))
            fixtures += [(_LEVEL_WEIGHT * weight.mean(axis=0),) * 2] * (region.max() + 1)
        tail, head = np.hstack([np.empty((2, 0), np.intp), *(pairs for pairs, _ in tied)])
        ratios = np.repeat([ratio for _, ratio in tied], [len(pairs[0]) for pairs, _ in tied] or 0)
        own = np.reshape(fixtures, (len(fixtures), 2, weight.shape[1]))
        return Ties(network, tail, head, ratios.astype(float), own[:, 0], own[:, 1])

    def _fixed(self, own: np.ndarray, fixtures: int) -> np.ndarray | None:
        """The selected or given factors, on a mean of 1, for the codes `own` and the fixtures."""
        plan, book = self._plan, self._book
        given = terms_of(plan).given is not None
        if not given and not self._demands.fixed:
            return None
        charged = book.relative(self._charged(plan)).groupby(plan.territory).first()
        chosen = pd.DataFrame(given, charged.index, charged.columns)
        for number, coverage in self._demands.fixed:
            if coverage in chosen:
                chosen.loc[number, coverage] = True
        rows = [*own, *(self._code[group[0]] for group in self._pins)]
        levels = np.full((fixtures - len(self._pins), charged.shape[1]), np.nan)
        return np.vstack([charged.where(chosen).to_numpy()[rows], levels])
