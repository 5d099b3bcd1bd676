"""Units and experience, matched and checked."""

from collections.abc import Iterable, Mapping, Sequence
from copy import copy
from functools import cached_property
from typing import TYPE_CHECKING, Any

import geopandas as gpd
import numpy as np
import pandas as pd

from geoterr.core.display import Summarized, Summary
from geoterr.core.ids import find_label
from geoterr.core.notes import Kind, Notes
from geoterr.core.periods import name_periods
from geoterr.core.schema import FACTORS
from geoterr.core.settings import require_amount
from geoterr.errors import InputError, counted, listing, require_choice
from geoterr.geography.barriers import Barriers, read_barriers
from geoterr.geography.gazetteer import Places, find_places
from geoterr.inputs.experience.read import tidy_experience
from geoterr.inputs.experience.rules import NO_TOTALS
from geoterr.inputs.tables.frames import as_frame
from geoterr.inputs.tables.headers import column_option
from geoterr.inputs.tables.load import load_table
from geoterr.inputs.units.read import tidy_units
from geoterr.study.crosswalk import Crosswalk
from geoterr.study.ledger import Ledger
from geoterr.study.matching import match_experience
from geoterr.study.review import review

if TYPE_CHECKING:
    from geoterr.geography.contiguity import Contiguity


class Study(Summarized):
    """Units and their experience, matched by id, with every row accounted for.

    Negative amounts are netted within their unit and coverage, and a total that is still
    negative is raised to zero. Claims on zero exposure move to the unit's nearest period with
    exposure, or are left out if there is none. Units with no experience stay in the study.

    Parameters
    ----------
    units : GeoDataFrame
        From `read_units`, or your own with the ids in the index or a ``unit`` column.
    experience : DataFrame
        From `read_experience`, or your own with ``unit``, ``exposure`` and ``claims`` columns.
    base_coverage : str, optional
        The coverage whose exposure counts each car once. By default the largest, in the latest
        period when periods are dated.
    base_rates : dict, optional
        Each coverage's expected cost for a unit of exposure with class, symbol and territory
        factors of 1. It sets the coverage's weight against the others. By default it is observed;
        give your own if losses are not developed.
    claim_size : float, optional
        For losses with no claim counts: a rough cost of one claim. See the notes.
    crosswalk : dict, Series, DataFrame, GeoDataFrame or path, optional
        For ids with no polygon, such as PO-box ZIPs: the unit that takes each, or its point.
    contiguity : {"queen", "rook"}
        Whether units that meet only at a corner are neighbours, for borrowing and for step limits.
        A corner does not connect a territory under either.
    link_islands : bool
        Whether to link islands and detached groups to the nearest unit.
    add_links, remove_links : pairs of ids
        Neighbours to add (a bridge, a ferry) or to part.
    barriers : path, GeoDataFrame, GeoSeries or shape, or a list of them, optional
        Lines or polygons in any CRS, such as a river or a state line, that part the neighbours on
        their two sides. A bare shapely shape must be in the units' CRS.

    Attributes
    ----------
    units : GeoDataFrame
        Sorted by id.
    experience : DataFrame
        The rows used: one for each unit, period and coverage with exposure.
    coverages, periods : tuple of str
        Periods are in time order when `dated`.
    dated : bool
        Whether the periods are years or dates.
    base_period : str or None
        The base coverage's latest period when `dated`.
    exposure : Series
        Each unit's exposure in the base coverage: that of `base_period` when `dated`,
        otherwise the sum over periods.
    claims : Series
        Each unit's claims in all coverages and periods; empty where there are no counts.
    base_rates : Series
        By coverage: those given, or else the observed loss cost (frequency, without losses) net
        of each unit's class mix. Losses of 250 a car at a mix of 2.5 give a base rate of 100.
    notes : tuple of str
        What was mended, dropped or assumed, here or by the readers.
    reconciliation : DataFrame
        Rows and amounts read, each change to them, and those used, to which the others add up.
    crosswalk : Series
        The unit of each id that the crosswalk assigns, whether or not it has experience.
    unplaced : tuple of str
        The ids that have exposure, but no polygon and no unit by the crosswalk. The printed manual
        lists them under its rule for all other ids.
    findings : DataFrame
        ``unit`` and ``finding``, for every unit behind a note or with a missing attribute.

    Notes
    -----
    The readers' notes travel in a frame's ``attrs``, which pandas drops in a ``merge`` or
    ``concat``. Frames of your own get the readers' rules.

    **Losses without counts**

    With ``claim_size``, loss cost is fitted alone. Every claim is taken to cost the same, so the
    ``frequency_`` columns hold loss cost and ``severity_index`` is 1. Counts of claims are left
    empty, and nothing that needs them is offered: ``min_claims``, bands of frequency or severity, a
    base premium, or holding out claims from a single period.

    `Spatial` measures the noise in the losses, so a size that is ten times out matters little.
    `Mixed` takes it at its word: at a size of 20,000, losses of 1,000,000 weigh as 50 claims.

    **Ids**

    Ids are text, and the id column may have a different name in each file.

    - ``1001``, ``1001.0``, ``01001`` and ``01001-1234`` are one ZIP. Results keep the leading zero
      if either file has it, and add none otherwise.
    - Postcodes match with or without their space or hyphen (``W10 5QB``, ``100-0001``). A Census
      ``GEO_ID`` of any level matches its bare code, but never a place of another level.
    - Tract ``101.1`` matches ``0101.10`` only if the other ids show that closing zeros were lost.
    - An id that a spreadsheet has rounded, such as ``2.50173E+10``, is an error.
    - Names match in any case or spacing. ``NA`` is a name.
    - A table that lacks the id you name but has a ``unit`` column, as geoterr's own files do, is
      read by that, with a warning.
    - An exact match wins. Polygons called ``1`` and ``01`` stay separate, with a warning.
    - A near miss such as ``Bostn`` is suggested, never used.
    - Ids with no polygon are left out, and their share of exposure is reported. It is an error if
      they are most of the ids and hold over a tenth of the exposure.
    - Polygons with no experience still get an index and a territory.

    A crosswalk gives ids with no polygon, such as PO-box ZIPs, to a unit. It is a dict, or a table
    with two columns (the id, then the unit), or a wider table with columns ``from`` and ``to`` or
    ``zip`` and ``zcta``. An id that has a polygon keeps it.

    Or it has a point for each id: a layer, or a table with longitude and latitude such as the
    Census Gazetteer. The ids are in the column that holds most of the study's, or in one called
    ``from``. The file may cover the whole country. The notes name any point in the last three
    cases:

    - A point in a unit goes to that unit, or to the smallest where units overlap.
    - On a border, it goes to the unit whose id comes first.
    - Just offshore or in a gap, it goes to the nearest unit within a mile. It does not if its code
      is from another area, as `Plan.rate` judges that, since it is then over the state line.
    - Any other point places nothing.

    **Connected territories**

    A territory is connected by shared edges, or by a link that ``study.contiguity.links`` lists. In
    a block of 2 × 2 squares, each square borrows from the other three but can join only two. A unit
    or group that has nothing but corners on the rest of the map gets one listed link, as an island
    does, unless ``link_islands=False``. Points are judged by their Thiessen cells.

    **Barriers**

    A barrier parts two neighbours when the segment between their centres crosses it. A river down
    the middle of 4 × 4 squares parts 10 pairs: 4 that share an edge and 6 that share a corner. A
    polygon acts by its outline, so a state parts the units inside it from those outside, and a lake
    parts those that face each other across it. A state's coast is part of its outline, and so cuts
    off its own islands: to keep their links, give only the line between the states.

    - Parted units do not borrow from each other as neighbours: in `Spatial`, in a ``"contiguous"``
      `Proximity`, in the spatial regressions or in `diagnose`.
    - They do not connect a territory. A pair in ``add_links`` is a bridge, and is never parted.
    - No island is linked across a barrier. It takes the nearest unit on its own side, among the 12
      nearest by their centres, or else stays apart.
    - A step limit still binds across a barrier, and the maps show it.
    - What goes by distance or by region takes no notice of barriers: density features, rings, the
      other kinds of `Proximity`, and the rest of the region in a ``"contiguous"`` one.

    ``study.contiguity.notes`` says how many pairs were parted and whether the map is in pieces, and
    ``study.contiguity.links`` lists the pairs.

    **Periods**

    Periods are dated when every one is a year, quarter, month or day (``2021``, ``AY 2021``,
    ``2021Q3``, ``Mar-21``, ``12/31/2021``). ``dayfirst=`` is asked for only when it would change
    their order.

    There is a warning if periods are shorter than a year, if a coverage is absent from the latest
    period, or if that period has under 60% of the exposure of the one before.

    **Negative amounts and zero exposure**

    The rules apply within one unit and one coverage, in this order.

    1. Rows of the same period are summed.
    2. Negative exposure is netted as in rule 4.
    3. Claims and losses on zero exposure move to the nearest period with exposure, an earlier one
       first. They are left out if the unit has no exposure in the coverage, or if no unit has any
       in that period.
    4. Negative claims or losses (recoveries, reversals) are taken off the nearest earlier periods,
       then later ones, so the total is kept. A total that is still negative is raised to zero.
    5. A missing factor becomes the coverage's mean for the period, or 1 if the coverage has none.

    So losses of 500, 300 and −400 in three years become 400, 0 and 0. The ``read`` line of
    ``reconciliation`` is the frame given, after the reader has removed totals and summed repeats.

    **Implausible experience**

    These are named in the notes and findings, coverage by coverage. Nothing is changed, and they
    will distort the index until you correct them.

    - Claims but no losses, as if a join had failed: a row has 10 or more claims and no losses, or
      such rows hold most of a period's claims and at least 50.
    - Frequency or average cost far from the book's: a unit's is over 10 times above or below its
      neighbours' (30 times in a single period), a period's over 30 times from the others', or a
      unit's or block of rows' over 50 times from the book's; and neither chance nor one very large
      claim explains it.
    - A class or symbol factor far from the usual one: it is over 10 times above or below the
      median.

    Fire or hail can truly vary that much, but then fills the range between its extremes, where a
    slip of scale leaves a gap. So each limit rises to four times the farthest value that the book
    reaches without a fourfold gap. In a wild, thin book a slip of 100 can pass unnamed.

    A note also says when a coverage's losses look undeveloped: its average cost or loss cost in the
    latest year is 20% or more below a usual earlier year's (50% if there are only two), and by 3.5
    times what chance, the differences between regions and the book's past rises explain. Giving
    ``base_rates`` silences it.

    Examples
    --------
    >>> import geoterr as gt
    >>> study = gt.Study(*gt.example())
    >>> study.dated, len(study.periods)
    (True, 4)
    """

    # Set on a held-out copy whose index is wanted for a past period, and not for the next.
    rated_period: str | None = None
    # The user's rough cost of a claim, where there are losses and no counts.
    claim_size: float | None = None
    # Set by a joint fit: the table of class relativities, for the report.
    classes: pd.DataFrame | None = None

    def __init__(
        self,
        units: gpd.GeoDataFrame,
        experience: pd.DataFrame,
        *,
        base_coverage: str | None = None,
        base_rates: Mapping[str, float] | None = None,
        claim_size: float | None = None,
        crosswalk: Crosswalk | None = None,
        contiguity: str = "queen",
        link_islands: bool = True,
        add_links: Iterable[Sequence[Any]] | None = (),
        remove_links: Iterable[Sequence[Any]] | None = (),
        barriers: Barriers | None = None,
    ) -> None:
        units, experience = _frame(units, "read_units"), _frame(experience, "read_experience")
        require_choice("contiguity", contiguity, ("queen", "rook"))
        notes = Notes()
        layer, rows = _tidied(units, experience, notes)
        rows = _checked_counts(rows, claim_size, notes)
        if claim_size is not None:
            self.claim_size = float(claim_size)
        matched = match_experience(layer, rows, crosswalk, notes)
        ids, homes, id_findings, self.crosswalk, self.unplaced = matched
        new_ids = dict(zip(layer.index.tolist(), ids.tolist(), strict=True))
        notes = _renamed(notes, new_ids)
        self.units = layer.set_axis(ids).sort_index()
        lines = read_barriers(barriers, self.units, notes)
        self._geography = _Geography(
            self.units,
            barriers=lines,
            rule=contiguity,
            link_islands=link_islands,
            add_links=tuple(() if add_links is None else add_links),
            remove_links=tuple(() if remove_links is None else remove_links),
        )
        used, self.reconciliation = self._settle(rows, homes, notes)
        self._given_rates = _checked_rates(base_rates, sorted(used["coverage"].unique()))
        self._use(used, base_coverage)
        recovered = rows["unit"][rows["losses"] < 0] if self.has_losses else rows["unit"][:0]
        review(
            self,
            notes,
            recovered=pd.Index(recovered.map(homes)),
            rates_given=base_rates is not None,
        )
        everything = _delivered(notes, _renamed(Notes.carried_by(units), new_ids), experience)
        self.notes = tuple(everything)
        self.findings = _findings(everything, id_findings, self.units)
        if lines is not None:
            # Some methods never ask for neighbours, and a misplaced barrier must not pass unsaid.
            _ = self.contiguity

    @property
    def contiguity(self) -> "Contiguity":
        """Which units are neighbours, found on first use."""
        return self._geography.contiguity

    @property
    def centers(self) -> pd.DataFrame:
        """Each unit's longitude and latitude, found on first use."""
        return self._geography.centers

    @property
    def has_claims(self) -> bool:
        """Whether the experience has claim counts."""
        return self.claim_size is None

    @property
    def has_severity(self) -> bool:
        """Whether it has both counts and losses, and so the cost of a claim."""
        return self.has_claims and self.has_losses

    def _coverage(self, wanted: object) -> str:
        return find_label(wanted, self.coverages, "coverage")

    def coverage_exposure(self, coverage: str) -> pd.Series:
        """Each unit's exposure in one coverage: in its latest period if `dated`, else in all."""
        rows = self.experience[self.experience["coverage"] == self._coverage(coverage)]
        if self.dated:
            rows = rows[rows["period"] == self._latest(rows)]
        return self._by_unit(rows, "exposure")

    def with_experience(self, rows: pd.DataFrame) -> "Study":
        """A study of the same units from some of this one's `experience`, for held-out fits.

        The rows are not checked again, and neighbours and centres are shared.
        """
        if rows.empty:
            raise InputError("No experience is left to study. Keep at least one row.")
        other = copy(self)
        kept = (rows["coverage"] == self.base_coverage).any()
        other._use(rows.reset_index(drop=True), self.base_coverage if kept else None)
        other.reconciliation = Ledger(rows, self.units.index, Notes()).table()
        return other

    def _settle(
        self, rows: pd.DataFrame, homes: dict[str, str], notes: Notes
    ) -> tuple[pd.DataFrame, pd.DataFrame]:
        """The rows to use and their reconciliation. The ledger works on positions, for speed."""
        ids = self.units.index
        _, self.period_order, self.dated = name_periods(sorted(rows["period"].unique()))
        periods = pd.Index(self.period_order, dtype=str)
        unit, given = pd.factorize(rows["unit"])
        period, labels = pd.factorize(rows["period"])
        positions = rows.assign(
            unit=ids.get_indexer([homes.get(text, "") for text in given.tolist()])[unit],
            period=periods.get_indexer(labels)[period],
        )
        ledger = Ledger(positions, ids, notes)
        ledger.settle()
        used = ledger.rows.reset_index(drop=True)
        used = used.assign(unit=ids.take(used["unit"]), period=periods.take(used["period"]))
        for key in ("coverage", "period"):
            if lost := sorted(set(rows[key].unique()) - set(used[key].unique())):
                notes.add(f"No unit has exposure in {key} {listing(lost)}, which was left out.")
        if (
            "losses" in used
            and "claims" in used
            and used["claims"].any()
            and not used["losses"].any()
        ):
            notes.add("Every loss is zero, so the losses were not used.")
            used = used.drop(columns=["losses", "losses_squared"], errors="ignore")
        return used, ledger.table()

    def _use(self, rows: pd.DataFrame, base_coverage: str | None) -> None:
        self.experience = rows
        self.has_losses = "losses" in rows
        held = set(rows["period"].unique())
        self.periods = tuple(period for period in self.period_order if period in held)
        sizes = rows.groupby("coverage")["exposure"].sum()
        self.coverages = tuple(sizes.index)
        if self.dated:
            sizes = rows[rows["period"] == self.periods[-1]].groupby("coverage")["exposure"].sum()
        largest = sizes.index[np.argmax(sizes >= sizes.max() * (1 - 1e-12))]
        self.base_coverage = self._coverage(largest if base_coverage is None else base_coverage)
        base = rows[rows["coverage"] == self.base_coverage]
        self.base_period = self._latest(base) if self.dated else None
        self.exposure = self.coverage_exposure(self.base_coverage)
        self.claims = pd.Series(np.nan, self.units.index, name="claims")
        if self.has_claims:
            self.claims = self._by_unit(rows, "claims")
        self.base_rates = self._rates(net=True)

    @property
    def overall_rates(self) -> pd.Series:
        """What weighs coverages in an index: the base rates given, or else observed loss costs."""
        return self._rates(net=False)

    def _rates(self, net: bool) -> pd.Series:
        """By coverage. A premium multiplies class mix in, so a base rate must be `net` of it."""
        rows, rates = self.experience, self._given_rates
        if rates is None:
            cost = rows["losses" if self.has_losses else "claims"]
            # The index is net of symbols only where it has a severity.
            for name in FACTORS if self.has_losses else FACTORS[:1]:
                if net and name in rows:
                    rated = rows.assign(rated=rows["exposure"] * rows[name])
                    sums = rated.groupby(["unit", "coverage"])[["rated", "exposure"]].transform(
                        "sum"
                    )
                    cost = cost * sums["exposure"] / sums["rated"]
            rates = (
                cost.groupby(rows["coverage"]).sum() / rows.groupby("coverage")["exposure"].sum()
            )
        return rates[list(self.coverages)].rename("base_rate").rename_axis("coverage")

    def _latest(self, rows: pd.DataFrame) -> str:
        held = set(rows["period"].unique())
        return [period for period in self.periods if period in held][-1]

    def _by_unit(self, rows: pd.DataFrame, column: str) -> pd.Series:
        return rows.groupby("unit")[column].sum().reindex(self.units.index, fill_value=0.0)

    def _summary(self) -> Summary:
        when = self.base_period or ("all periods" if len(self.periods) > 1 else None)
        first, last = self.periods[0], self.periods[-1]
        periods = counted(len(self.periods), "period")
        headline = (
            f"Study of {counted(len(self.units), 'unit')}, "
            f"{counted(len(self.coverages), 'coverage')} ({listing(self.coverages)}) and "
            f"{periods} ({first if first == last else f'{first} to {last}'}); "
            f"base exposure {self.exposure.sum():,.0f} ({self.base_coverage}"
            + (f", {when})" if when else ")")
            + ("" if self.has_losses else "; no losses, so frequency only")
            + ("" if self.has_claims else "; no claim counts, so loss cost only")
        )
        return Summary(headline, self.reconciliation, self.notes)


class _Geography:
    """What depends on the polygons alone, and so is shared by a study's held-out copies."""

    def __init__(self, units: gpd.GeoDataFrame, **options: Any) -> None:
        self._units = units
        self._options = options

    @cached_property
    def contiguity(self) -> "Contiguity":
        from geoterr.geography.contiguity import find_contiguity

        found = find_contiguity(self._units, **self._options)
        Notes(found.notes).warn("Neighbours")
        return found

    @cached_property
    def centers(self) -> pd.DataFrame:
        from geoterr.geography.centers import centers

        return centers(self._units)

    @cached_property
    def places(self) -> Places:
        return find_places(self._units)


def places_in(study: Study) -> Places:
    """The named places that the units hold or lie in, found on first use."""
    return study._geography.places


# The attributes that are saved as they are. A new one needs a default on the class, or else a
# place here, a key in the saved format and a migration that gives it to older studies.
_STATE = (
    "units", "experience", "crosswalk", "reconciliation", "findings", "notes", "coverages",
    "periods", "period_order", "dated", "has_losses", "base_coverage", "base_period",
    "rated_period", "exposure", "claims", "base_rates", "classes", "claim_size", "unplaced",
)  # fmt: skip


def state_of(study: Study) -> dict[str, Any]:
    """All that `restored` needs, with the neighbours and centres, so they are not found again."""
    ours = (*_STATE, "_geography", "_given_rates")
    return {name: getattr(study, name) for name in _STATE} | {
        "given_rates": study._given_rates,
        "contiguity": study.contiguity,
        "centers": study.centers,
        "neighbor_options": study._geography._options,
        "own_attributes": {k: v for k, v in sorted(vars(study).items()) if k not in ours},
    }


def restored(**state: Any) -> Study:
    """A study as it was. Nothing is read or worked out again, so no later rule can change it."""
    study, own = object.__new__(Study), state["own_attributes"]
    if taken := [name for name in own if hasattr(Study, name)]:
        raise InputError(f"a study cannot have its {listing(taken)} replaced")
    vars(study).update(own | {name: state[name] for name in _STATE})
    study._given_rates = state["given_rates"]
    study._geography = _Geography(study.units, **state["neighbor_options"])
    vars(study._geography).update(contiguity=state["contiguity"], centers=state["centers"])
    return study


def _frame(given: object, reader: str) -> pd.DataFrame:
    frame = as_frame(given)
    if not isinstance(frame, pd.DataFrame):
        raise InputError(
            f"Study takes frames, not {type(given).__name__}. Open a file with {reader}."
        )
    return frame


def _tidied(
    units: gpd.GeoDataFrame, experience: pd.DataFrame, notes: Notes
) -> tuple[gpd.GeoDataFrame, pd.DataFrame]:
    """Both inputs as the readers would give them."""
    layer = tidy_units(units, None, None, "The layer", notes)
    if len(layer) < 2:
        raise InputError(
            "A study needs at least two units, and the layer has one. Check id= (--id)."
        )
    table = load_table(experience, called="The experience")
    shared_id = units.index.name if "unit" not in table.cells else None
    named = {"total": None} if experience.attrs.get(NO_TOTALS) else {}
    rows = tidy_experience(table, shared_id if shared_id in table.cells else None, named)
    notes.extend(table.notes)
    return layer, rows


def _delivered(notes: Notes, from_layer: Notes, experience: pd.DataFrame) -> Notes:
    """The readers' notes and then the study's, with a warning of those that are new."""
    everything = Notes([*from_layer, *Notes.carried_by(experience)])
    notes.warn("Study", unless_in=everything)
    everything.extend(notes)
    return everything


def _checked_counts(rows: pd.DataFrame, claim_size: float | None, notes: Notes) -> pd.DataFrame:
    """`rows`, which have claim counts or else a `claim_size`."""
    if claim_size is None:
        if "claims" not in rows:
            raise InputError(
                f"The experience has no claims column. Name yours with {column_option('claims')}. "
                "If there are no counts, give a rough cost of one claim as claim_size= "
                "(--claim-size), and loss cost will be fitted alone."
            )
        return rows
    require_amount("claim_size", claim_size, above=0)
    if "claims" in rows and rows["claims"].any():
        raise InputError(
            "claim_size is for losses with no claim counts, and the experience has counts. Leave "
            f"it out, or read the experience with {column_option('claims', None)}."
        )
    if "losses" not in rows or not (rows["losses"] > 0).any():
        raise InputError("claim_size needs losses, and the experience has none. Check the column.")
    notes.explain(
        "There are no claim counts, so loss cost is fitted alone. One claim was taken to cost "
        f"roughly {claim_size:,.10g}."
    )
    return rows.drop(columns=["claims", "losses_squared"], errors="ignore")


def part_name(study: Study, part: str) -> str:
    """What readers call frequency or severity. Without counts, frequency holds the loss cost."""
    return part if study.has_claims else "loss cost"


def with_counts(rows: pd.DataFrame, study: Study) -> pd.DataFrame:
    """`rows` with claims to calculate with. Those made from `claim_size` must never be shown."""
    if study.claim_size is None:
        return rows
    return rows.assign(claims=rows["losses"] / rows.get("symbol_factor", 1) / study.claim_size)


def _checked_rates(given: Mapping[str, float] | None, coverages: list[str]) -> pd.Series | None:
    if given is None:
        return None
    if not isinstance(given, Mapping | pd.Series):
        raise InputError(f"base_rates is a dict such as {{'BI': 200}}, not {given!r:.60}.")
    rates = {find_label(name, coverages, "coverage"): rate for name, rate in given.items()}
    if len(rates) < len(given):
        raise InputError("base_rates names a coverage twice, in two spellings. Keep one.")
    if missing := [coverage for coverage in coverages if coverage not in rates]:
        raise InputError(
            f"base_rates has no rate for {listing(missing)}. Give one for every coverage, since "
            "rates on different bases cannot be weighed against each other."
        )
    for coverage, rate in rates.items():
        require_amount(f"The base rate of {coverage}", rate, above=0)
    return pd.Series(rates, dtype=float)


def _renamed(notes: Notes, new_ids: dict[str, str]) -> Notes:
    """Findings on the study's ids, without units that the user has since filtered out."""
    renamed = Notes(note for note in notes if not note.finding)
    for note in notes:
        kept = (unit for unit in note.units if note.kind is Kind.LEFT_OUT or unit in new_ids)
        renamed.flag(note.finding, (new_ids.get(unit, unit) for unit in kept), note.kind)
    return renamed


def _findings(notes: Notes, by_id: dict[str, str], units: gpd.GeoDataFrame) -> pd.DataFrame:
    pairs = [*by_id.items(), *((unit, note.finding) for note in notes for unit in note.units)]
    for column, ids in missing_attributes(units).items():
        pairs += [(unit, f"missing {column}") for unit in ids]
    return pd.DataFrame(sorted(pairs), columns=["unit", "finding"], dtype=str)


def missing_attributes(units: gpd.GeoDataFrame) -> dict[str, list[str]]:
    """For each of the units' columns that has blanks, the units that are blank in it."""
    blank = {
        column: units[column].isna() | units[column].isin(["", np.inf, -np.inf])
        for column in units.columns.drop("geometry")
    }
    return {column: units.index[rows].tolist() for column, rows in blank.items() if rows.any()}
