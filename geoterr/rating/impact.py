"""What a revision does to real policies: each one's premium now, and as proposed."""

import hashlib
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from geoterr.core.display import Summary
from geoterr.core.ids import find_label
from geoterr.core.notes import Notes
from geoterr.errors import InputError, counted, listing, require_choice, warn
from geoterr.inputs.formats.choice import POINTS
from geoterr.inputs.policies.blocks import places_of, policy_blocks
from geoterr.inputs.policies.dask import is_dask_frame
from geoterr.inputs.tables.folders import list_files
from geoterr.inputs.tables.frames import is_frame
from geoterr.inputs.tables.headers import find_column
from geoterr.inputs.tables.load import Table, load_table
from geoterr.inputs.tables.sources import FilePath
from geoterr.inputs.tables.totals import Says, says
from geoterr.rating.revision.unmapped import other_ratios
from geoterr.territories.changes import Revision
from geoterr.territories.factors import manual
from geoterr.territories.plan import Plan, require_plan

_AMOUNTS = ["policies", "current", "proposed"]
_BAND, _BANDS_EACH_WAY = 0.05, 10
_LARGEST_LISTED = 10
# Changes alike to this many decimals differ only by the rounding of transition factors.
_SAME = 5
_PLAN_KEY = "geoterr_impact_of"


def impact(
    plan: Plan,
    policies: FilePath | Sequence[FilePath] | pd.DataFrame,
    *,
    premiums: str | Mapping[str, str],
    id: str | None = None,
    unknown: str = "error",
    sheet: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
) -> pd.DataFrame:
    """Rerate policies under a revised plan.

    Each coverage's premium is scaled by its unit's new factor over its old, transition factors
    included. A policy that pays 600 for BI and 400 for PD, where those factors rise 10% and fall
    5%, goes from 1,000 to 660 + 380 = 1,040: a change of 0.04.

    Parameters
    ----------
    plan : Plan
        One made by `revise`.
    policies : path, list of paths, folder or DataFrame
        A row for each policy. CSV and Parquet files and Dask frames are read a block at a time. A
        layer of points is rated by location.
    premiums : dict or str
        Each coverage's column of current premium, as ``{"BI": "bi_premium"}``. A blank is a
        coverage that the policy lacks. One column alone is a total, which changes as its unit's
        does.
    id : str, optional
        The column of unit ids, where its name is not a usual one.
    unknown : {"error", "blank", "default"}
        Whether a policy in no unit of the manual is refused, gets no proposed premium, or goes by
        the rule for other ids in `Plan.rate`. It then has the ``unit`` that it is rated as, and is
        marked in the column ``default``.
    sheet, encoding, decimal : optional
        As for `read_experience`.

    Returns
    -------
    pandas.DataFrame
        ``current``, ``proposed``, ``change`` and ``unit``, with the rows in their order. Give it to
        `report` or `save` as ``impact=`` for the exhibits that a regulator asks for.

    Notes
    -----
    A unit that is new since the plan in force has no old factor, so its policies have no proposed
    premium, and a warning counts them. A policy with no premium has no change.

    An id with no polygon changes from what it paid itself, if the plan in force says, and may then
    pass the caps. Otherwise it is taken to have paid what its ``unit`` did, with a warning.

    The result takes about 30 bytes a policy. Where even that is too much, give `report` a dict of
    these arguments, or use ``geoterr impact``: neither keeps the rows.

    Examples
    --------
    >>> import pandas as pd
    >>> import geoterr as gt
    >>> index = gt.Massachusetts().fit(gt.Study(*gt.example()))
    >>> new, old = gt.Bands(10).group(index), gt.Bands(3).group(index)
    >>> plan = gt.revise(new, old, max_increase=0.05, each_coverage=True)
    >>> book = pd.DataFrame({"zip": index.units.index, "bi": 500.0})
    >>> float(gt.impact(plan, book, premiums={"BI": "bi"})["change"].max().round(6))
    0.05
    """
    rater = Rater(plan, premiums, id, unknown)
    blocks = rater.blocks(policies, sheet=sheet, encoding=encoding, decimal=decimal)
    rows = pd.concat([rows for _, rows in blocks], ignore_index=True)
    if isinstance(policies, pd.DataFrame):
        rows.index = policies.index
    rows.attrs[_PLAN_KEY] = _fingerprint(plan)
    return rows


def _revision_of(plan: Plan) -> Revision:
    require_plan(plan, "impact")
    if plan.revision is None or plan.revision.current_factors is None:
        raise InputError(
            "The impact on policies is measured against the plan in force, which this plan does "
            "not know. Revise it first: gt.revise(plan, 'in_force.csv'), or geoterr revise."
        )
    return plan.revision


def _fingerprint(plan: Plan) -> str:
    revision = _revision_of(plan)
    changes = pd.concat(
        [plan.unit_factors / revision.current_factors, other_ratios(plan, revision)[0]]
    )
    return hashlib.sha256(changes.fillna(0).round(9).to_numpy().tobytes()).hexdigest()


class Rater:
    """Rerates blocks of policies. The arguments are those of `impact`."""

    def __init__(
        self,
        plan: Plan,
        premiums: str | Mapping[str, str],
        id: str | None = None,
        unknown: str = "error",
    ) -> None:
        revision, study = _revision_of(plan), plan.index.study
        require_choice("choice for unknown", unknown, manual.FOR_UNKNOWN)
        self._plan = plan
        self._units, self._id, self._unknown, self._notes = study.units, id, unknown, Notes()
        each, self._others = other_ratios(plan, revision)
        if isinstance(premiums, str):
            self._headers, ratios = [premiums], 1 + revision.units[["rate_change"]]
            if len(study.coverages) > 1:
                self._notes.add(
                    f"{premiums!r} is taken as a total, with its unit's mix of coverages. A "
                    "policy's own mix may change by more: give each coverage's premium to see that."
                )
        else:
            coverages = self._coverages(premiums, study.coverages)
            self._headers = list(premiums.values())
            ratios = (plan.unit_factors / revision.current_factors)[coverages]
            self._others = each[coverages]
        if revision.derived:
            self._notes.add(
                "The plan in force gave no factors, so they were derived from the new index. These "
                "are the changes from the new borders alone, and not from the rates now charged."
            )
        table = ratios.set_axis(range(ratios.shape[1]), axis=1)
        table = table.assign(territory=plan.territory, place=np.arange(len(table)))
        self._table = manual.with_crosswalk(table, study.crosswalk)

    def _coverages(self, premiums: Mapping[str, str], known: Sequence[str]) -> list[str]:
        if not isinstance(premiums, Mapping) or not premiums:
            raise InputError(
                "premiums names each coverage's column of current premium, as in "
                f"{{{known[0]!r}: 'premium'}} (--premium), not {premiums!r:.60}."
            )
        coverages = [find_label(name, known, "coverage") for name in premiums]
        if len(set(coverages)) < len(premiums) or len(set(premiums.values())) < len(premiums):
            raise InputError(
                "premiums names a coverage or a column twice, which would count it twice. For one "
                "column that holds a total, give just its name."
            )
        if others := [name for name in known if name not in coverages]:
            self._notes.add(f"No premium is named for {listing(others)}, which is left out.")
        return coverages

    def blocks(
        self,
        policies: Any,
        *,
        sheet: str | None = None,
        encoding: str | None = None,
        decimal: str | None = None,
    ) -> Iterator[tuple[Table, pd.DataFrame]]:
        """Each block of the policies as it was given, with its rows of `impact`."""
        self._notes.warn()
        new = negative = assumed = 0
        for block, rows in self._read(policies, sheet, encoding, decimal):
            new += int((rows["unit"].notna() & rows["proposed"].isna()).sum())
            negative += int(rows.pop("negative").sum())
            assumed += int(rows.pop("assumed").sum())
            yield block, rows
        if assumed:
            warn(
                "With no known rate in the plan in force, and rated by the crosswalk or the rule "
                f"for other ids: {counted(assumed, 'policy', 'policies')}. Each is taken to have "
                "paid what the unit that it is now rated as did."
            )
        if new:
            warn(
                "In units that the plan in force lacks, and so with no proposed premium: "
                f"{counted(new, 'policy', 'policies')}."
            )
        if negative:
            warn(
                f"A premium is negative for {counted(negative, 'policy', 'policies')}, whose "
                "change may then be beyond the caps. Give premiums in force, not transactions."
            )

    def _read(
        self, policies: Any, sheet: str | None, encoding: str | None, decimal: str | None
    ) -> Iterator[tuple[Table, pd.DataFrame]]:
        notes = Notes()
        if is_dask_frame(policies) or is_frame(policies):
            parts = policies.partitions if is_dask_frame(policies) else [policies]
            for part in parts:
                frame = part.compute() if is_dask_frame(part) else part
                if len(frame) or part is policies:
                    block = load_table(frame, decimal=decimal, called="The policies", shapes=POINTS)
                    yield block, self._rows(block)
                    notes.extend(block.notes)
        else:
            for file in list_files(policies, notes):

                def rows(block: Table, constants: dict[str, str] = file.constants) -> pd.DataFrame:
                    lacking = {k: v for k, v in constants.items() if k not in block.cells}
                    block.cells = block.cells.assign(**lacking)
                    return self._rows(block)

                yield from policy_blocks(
                    file.path, rows, layer=sheet, encoding=encoding, decimal=decimal
                )
        notes.warn()

    def _rows(self, block: Table) -> pd.DataFrame:
        columns = [find_column(block.cells.columns, header, block.name) for header in self._headers]
        numbers = block.numbers(columns)
        paid = np.column_stack([numbers[column].fillna(0.0) for column in columns])
        places = places_of(block, self._id)
        _note_totals(block)
        found = manual.rate(self._plan, self._table, places, None, 1.0, self._unknown)
        current = paid.sum(axis=1)
        ratios = found[list(range(len(columns)))].to_numpy(copy=True)
        own = self._others.index.get_indexer(found["unit"])
        ratios[own >= 0] = self._others.to_numpy()[own[own >= 0]]
        assumed = (own < 0) & ~found["unit"].isin(self._units.index) & found[0].notna()
        proposed = (paid * ratios).sum(axis=1)
        change = proposed / np.where(current != 0, current, np.nan) - 1
        unit = pd.Categorical.from_codes(found["place"].fillna(-1).astype(int), self._units.index)
        rows = {"current": current, "proposed": proposed, "change": change, "unit": unit}
        if "default" in found:
            rows["default"] = found["default"].to_numpy()
        marks = {"negative": (paid < 0).any(axis=1), "assumed": assumed.to_numpy()}
        return pd.DataFrame(rows | marks, block.cells.index)


def _note_totals(block: Table) -> None:
    """A subtotal may carry its unit's id, and would then pass for a policy."""
    for header, cells in block.cells.select_dtypes(["str", "object"]).items():
        labels = cells[cells.astype("str").str.contains("total", case=False, regex=False)]
        if len(totals := labels[labels.map(says) >= Says.STARTS_WITH_TOTAL]):
            block.notes.add(
                f"Rows with {totals.iloc[0]!r} or the like in {header!r} were counted as policies "
                f"(row {listing(totals.index)}). If they are totals, remove them."
            )


@dataclass(frozen=True, eq=False)
class Impact:
    """The totals of `impact`'s rows, which take the same room for any number of policies.

    Attributes
    ----------
    bands : DataFrame
        By size of change: policies, and their current and proposed premium.
    units : DataFrame
        The same by unit, with the ``lowest`` and ``highest`` change.
    largest : DataFrame
        The rows with the largest rises and falls, from highest to lowest.
    unmeasured : int
        The policies that are in none of these, having no premium, no unit or no current factor.
    """

    bands: pd.DataFrame
    units: pd.DataFrame
    largest: pd.DataFrame
    unmeasured: int

    @classmethod
    def of(cls, plan: Plan, given: pd.DataFrame | Mapping[str, Any]) -> "Impact":
        """From the result of `impact`, or from its arguments after the plan."""
        if isinstance(given, Mapping) and {"policies", "premiums"} <= set(given):
            rest = dict(given)
            rater = Rater(
                plan, **{k: rest.pop(k) for k in ("premiums", "id", "unknown") if k in rest}
            )
            for name in rest:
                require_choice(
                    "option of impact", name, ("policies", "sheet", "encoding", "decimal")
                )
            return Tally(rows for _, rows in rater.blocks(**rest)).result()
        if not isinstance(given, pd.DataFrame) or {"current", "proposed", "change", "unit"} - set(
            given
        ):
            raise InputError(
                "impact takes the result of gt.impact, or a dict of its arguments, such as "
                "{'policies': 'book.csv', 'premiums': {'BI': 'bi_premium'}}."
            )
        if given.attrs.get(_PLAN_KEY, own := _fingerprint(plan)) != own:
            raise InputError("That impact is another plan's. Run gt.impact again with this one.")
        return Tally([given]).result()

    def headline(self) -> str:
        total, (highest, lowest) = self.bands.sum(), (self.largest.iloc[at] for at in (0, -1))
        text = (
            f"For {counted(int(total['policies']), 'policy', 'policies')}, premium goes from "
            f"{total['current']:,.0f} to {total['proposed']:,.0f} "
            f"({total['proposed'] / total['current'] - 1:+z.1%})."
        )
        for row, sign, noun in ((highest, 1, "rise"), (lowest, -1, "fall")):
            if sign * row["change"] > 0:
                end = self.units["highest" if sign > 0 else "lowest"]
                counts = self.units["policies"][end.round(_SAME) == round(row["change"], _SAME)]
                where = listing(counts.sort_values(ascending=False, kind="stable").index, 3)
                text += f" The largest {noun} is {abs(row['change']):.1%}, in {where}."
            else:
                text += f" No policy has a {noun}."
        if self.unmeasured:
            text += (
                " Left out, for want of a premium, a unit or a current factor: "
                f"{counted(self.unmeasured, 'policy', 'policies')}."
            )
        return text

    def text(self) -> str:
        return Summary(self.headline(), self.bands).text()


class Tally:
    """Adds up blocks of `impact`'s rows."""

    def __init__(self, blocks: Iterable[pd.DataFrame] = ()) -> None:
        self._bands = self._units = self._largest = pd.DataFrame()
        self._unmeasured = 0
        for block in blocks:
            self.add(block)

    def add(self, block: pd.DataFrame) -> None:
        rows = block[(block["current"] > 0) & block["change"].notna()].assign(policies=1)
        self._unmeasured += len(block) - len(rows)
        # Rounded, so that a rise held at exactly 10% is not counted as more than 10%.
        rows["change"] = change = rows["change"].round(8)
        size = np.ceil((change.abs() / _BAND).round(8)).clip(upper=_BANDS_EACH_WAY + 1)
        bands = rows[_AMOUNTS].groupby((np.sign(change) * size).astype(int).to_numpy()).sum()
        self._bands = pd.concat([self._bands, bands]).groupby(level=0).sum()
        how = dict.fromkeys(_AMOUNTS, "sum") | {"lowest": "min", "highest": "max"}
        units = rows.assign(lowest=change, highest=change).groupby("unit").agg(how)
        self._units = pd.concat([self._units, units.rename(index=str)]).groupby(level=0).agg(how)
        self._largest = _both_ends(pd.concat([self._largest, _both_ends(rows)]))

    def result(self) -> Impact:
        if (bands := self._bands).empty:
            raise InputError("No policy has both a premium and a current factor to measure it by.")
        bands = bands.reindex(range(bands.index.min(), bands.index.max() + 1), fill_value=0)
        bands.index = pd.Index(map(_band_name, bands.index), name="change")
        units = self._units.set_axis(self._units.index.astype(str))
        return Impact(bands, units, self._largest.astype({"unit": str}), self._unmeasured)


def _both_ends(rows: pd.DataFrame) -> pd.DataFrame:
    """Among equal changes, those of the most money."""
    rows = rows.assign(amount=rows["proposed"] - rows["current"]).reset_index(drop=True)
    rows, keys = rows.assign(order=rows["change"].round(_SAME)), ["order", "amount"]
    ends = rows.nlargest(_LARGEST_LISTED, keys).index.union(
        rows.nsmallest(_LARGEST_LISTED, keys).index
    )
    return rows.loc[ends].sort_values(keys, ascending=False, kind="stable")


def _band_name(band: int) -> str:
    if not band:
        return "No change"
    way, size = "Up" if band > 0 else "Down", abs(band)
    if size > _BANDS_EACH_WAY:
        return f"{way} over {_BANDS_EACH_WAY * _BAND:.0%}"
    return f"{way} {(size - 1) * _BAND:.0%} to {size * _BAND:.0%}"
