"""What has been asked of a plan's factors, and the factors that were set to meet it."""

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import pandas as pd

from geoterr.core.notes import Note, Notes
from geoterr.errors import listing
from geoterr.territories.constraints import Constraint, Subject


class Labeled(Constraint[Subject]):
    """A rule that can be named as the cause of a subsidy."""

    #: Whether it ties factors to the plan in force, so that they say nothing of the index.
    follows_past = False

    @property
    @abstractmethod
    def label(self) -> str:
        """The rule as the user set it, for an error or the cause of a subsidy."""


@dataclass(frozen=True, eq=False)
class Against:
    """The plan in force, and the caps on changes from it.

    Attributes
    ----------
    factors : DataFrame
        What each unit is charged now, by coverage; missing for a new unit.
    relativity : Series
        The same as one number.
    each_coverage : bool
        Whether the caps bind every coverage, and not only a unit's total premium.
    small_exposure : float
        A unit with less holds no territory's factors.
    successors : Series
        For each current territory, the new one that its units are in if they have not moved.
    on_values : bool
        Whether the current relativities are for the part of the index that was grouped, so that
        this part is what they must be set against.
    holders : pair of Series, optional
        The units that hold their territory's factors down, and up, in a plan saved by 0.2.0. Its
        later steps keep them, so that its factors do not jump. Other plans choose them afresh.
    """

    factors: pd.DataFrame
    relativity: pd.Series
    max_increase: float | None
    max_decrease: float | None
    each_coverage: bool
    small_exposure: float
    successors: pd.Series
    on_values: bool
    holders: Sequence[pd.Series] | None = None

    def uncapped(self) -> "Against":
        return replace(self, max_increase=None, max_decrease=None)


@dataclass(frozen=True, eq=False)
class Terms:
    """The arguments of `limit`, the factors selected in `edit`, and the caps of `revise`.

    `given` are factors by territory that stand in for the indicated ones as the starting point.
    """

    given: pd.DataFrame | None = None
    selected: Mapping[int, Mapping[str, float]] = field(default_factory=dict)
    max_step: float | None = None
    max_spread: Mapping[str, float] = field(default_factory=dict)
    own_weight: float | None = None
    decimals: int | None = None
    balance_by: str | None = None
    against: Against | None = None

    @property
    def limited(self) -> bool:
        """Whether anything but a revision sets the factors."""
        limits = (self.given, self.max_step, self.own_weight, self.decimals)
        return bool(self.selected or self.max_spread) or any(v is not None for v in limits)

    def with_selected(
        self, selected: Mapping[int, Mapping[str, float]], territory: pd.Series, notes: Notes
    ) -> "Terms":
        """With these selections, but for those of territories that are no more."""
        held, chosen = set(territory), {number: v for number, v in selected.items() if v}
        if gone := sorted(set(chosen) - held):
            notes.add(f"The factors selected for territory {listing(gone)} have gone with it.")
        return replace(self, selected={n: values for n, values in chosen.items() if n in held})

    def renumbered(self, numbers: pd.Series, territory: pd.Series, notes: Notes) -> "Terms":
        """For the same territories under new `numbers`, of which `territory` holds those left."""
        new = {int(old): int(number) for old, number in numbers.items()}
        given = None if self.given is None else self.given.filter(list(new), axis=0).rename(new)
        selected = {new[old]: values for old, values in self.selected.items() if old in new}
        return replace(self, given=given).with_selected(selected, territory, notes)


@dataclass(frozen=True, eq=False)
class Pricing:
    """What `edit`, `revise` and `limit` leave on a plan. Tables are by territory and coverage.

    Attributes
    ----------
    territory, relativities : Series
        The plan for which the rest was worked out. If either is replaced, the rest is stale.
    factors : DataFrame
        Those charged.
    indicated : DataFrame
        Those that would be charged with no rules, on the same scale.
    transition : DataFrame
        By unit and coverage: a multiplier that is 1 unless a cap needs it.
    rules : tuple of Constraint
        The rules on factors. They stand through later steps.
    binding : dict
        For each territory, those of the `rules` that bind it.
    terms : Terms
        What was asked for, from which the next step works the factors out again.
    notes : tuple of str
        What is true of these factors only, and so is dropped with them.
    """

    territory: pd.Series
    relativities: pd.Series
    factors: pd.DataFrame
    indicated: pd.DataFrame
    transition: pd.DataFrame
    rules: tuple[Constraint, ...]
    binding: Mapping[int, tuple[Labeled, ...]]
    terms: Terms
    notes: tuple[Note, ...] = ()

    @property
    def causes(self) -> pd.Series:
        """For each territory, the rules that bind it, in words; empty text if none does."""
        numbers = self.factors.index
        words = ["; ".join(rule.label for rule in self.binding[number]) for number in numbers]
        return pd.Series(words, numbers, dtype=str)

    @property
    def only_rounded(self) -> pd.Series:
        """A mask of the territories that are off their indicated factors by rounding alone."""
        if self.terms.decimals is None:
            return pd.Series(False, self.factors.index)
        eased = (self.transition != 1).any(axis=1).groupby(self.territory).any()
        gap = (self.factors - self.indicated).abs().max(axis=1)
        # Keeping the total may take a factor to the digit on its far side.
        return (gap < 10.0**-self.terms.decimals) & (self.causes == "") & ~eased
