"""Policy rows checked, placed in classes and territories, and reduced to one row a risk."""

import re
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from geoterr.core.ids import match_ids
from geoterr.core.notes import Notes
from geoterr.errors import InputError, counted, listing, suggestion
from geoterr.inputs.tables.headers import find_column, role_columns
from geoterr.risk.data.tables import (
    Data,
    aligned,
    check_one_coverage,
    checked_numbers,
    columns_by_role,
    period_positions,
    refuse_path,
    refuse_rows,
)
from geoterr.territories.plan import Plan

ONE_PERIOD = ("claims", "exposure", "losses", "risks", "policy")
TWO_PERIODS = ("period", "first_claims", "second_claims", "first_exposure", "second_exposure")
_MEASURES = ["claims", "exposure", "later_claims", "later_exposure"]
_MOST_YEARS = 15  # Few risks are observed for longer, so more suggests days or grouped rows.
_MOST_CLAIMS = 100_000  # Beyond any fleet's count, so the column must hold money.


@dataclass(frozen=True)
class Risks:
    """Risks that are alike, gathered in rows whose order does not depend on the input's.

    `rows` has group (a position in `classes`), claims, exposure, risks (how many), losses where
    known, and later_claims and later_exposure where a second period was observed.
    """

    rows: pd.DataFrame
    classes: pd.Index | None


def holds_policies(source: object, columns: Mapping[str, str] | None) -> bool:
    """Whether `source` is a table with a column of claims, and so not a bare table of counts."""
    refuse_path(source)
    if columns:
        return True
    if isinstance(source, np.ndarray):
        source = dict.fromkeys(source.dtype.names or ())
    if isinstance(source, list | tuple) and source:
        source = source[0]
    if not isinstance(source, pd.DataFrame | Mapping):
        return False
    roles = ("claims", "first_claims", "second_claims")
    return any(role_columns(source, role) for role in roles)


def class_labels(
    frame: pd.DataFrame,
    by: str | Data | None,
    plan: Plan | None,
    id: str | None,
    notes: Notes,
) -> pd.DataFrame:
    """A column for each way of classing the rows; the territory is missing outside the plan."""
    labels = pd.DataFrame(index=frame.index)
    names = [by] if isinstance(by, str) else by
    if isinstance(names, list | tuple) and _are_headings(names, frame):
        for name in names:
            labels[name] = frame[find_column(frame.columns, name, "The table")].array
    elif by is not None:
        labels[getattr(by, "name", None) or "class"] = aligned(by, frame.index, "by").array
    for name in labels:
        refuse_rows(labels[name], labels[name].isna(), f"Every row needs a value of {name!r}.")
    if plan is not None:
        if "territory" in labels:
            raise InputError("Give the territories as `plan` or in `by`, not both.")
        labels["territory"] = _territories(frame, plan, id, notes)
    elif id is not None:
        raise InputError("`id` places policies in a plan's territories. Give `plan` too.")
    return labels.reset_index(drop=True)


def _are_headings(names: list | tuple, frame: pd.DataFrame) -> bool:
    if not all(isinstance(name, str) for name in names):
        return False
    return len(names) != len(frame) or all(name in frame for name in names)


def _territories(frame: pd.DataFrame, plan: Plan, id: str | None, notes: Notes) -> np.ndarray:
    if not isinstance(plan, Plan):
        raise InputError(f"`plan` must be a Plan, not {type(plan).__name__}. For labels use `by`.")
    heading = "unit" if id is None else id
    if heading not in frame and heading not in frame.index.names:
        raise InputError(
            f"There is no column {heading!r} to place the policies in territories. Name the "
            f"column of unit ids with id=. {suggestion(heading, frame.columns)}"
        )
    codes, ids = pd.factorize(
        frame[heading] if heading in frame else frame.index.get_level_values(heading)
    )
    matches = match_ids(list(ids), plan.territory.index)
    # A missing id has the code -1, which picks the None added at the end.
    known = [*(matches.get(given) for given in ids), None]
    territory = plan.territory.reindex(known).to_numpy(float)[codes]
    outside = np.isnan(territory)
    if outside.all():
        raise InputError(
            f"No id in {heading!r} ({listing(ids)}) is a unit of the plan "
            f"({listing(plan.territory.index)}). Name the right column with id=."
        )
    if outside.any():
        unknown = sorted(str(given) for given in ids if given not in matches)
        notes.add(
            f"Left out {counted(int(outside.sum()), 'row')} whose {heading!r} is not a unit of "
            f"the plan: {listing(unknown + ['blank'] * bool((codes < 0).any()))}."
        )
    return territory


def group_codes(labels: pd.DataFrame) -> tuple[np.ndarray, pd.Index | None]:
    """Each row's position among the sorted classes, and those classes."""
    if labels.columns.empty:
        return np.zeros(len(labels), int), None
    if "territory" in labels and pd.api.types.is_float_dtype(labels["territory"]):
        whole = (labels["territory"] % 1 == 0).all()
        labels = labels.astype({"territory": int}) if whole else labels
    plain = labels.astype({name: object for name in labels if labels[name].dtype == "category"})
    groups = plain.groupby(list(plain.columns))
    return groups.ngroup().to_numpy(), groups.size().index


def read_risks(
    frame: pd.DataFrame,
    labels: pd.DataFrame,
    columns: Mapping[str, str] | None,
    notes: Notes,
    *,
    two_periods: bool,
) -> Risks:
    """Check policy rows; with `two_periods`, keep a second period apart where there is one."""
    roles = ONE_PERIOD + TWO_PERIODS if two_periods else ONE_PERIOD
    pair = ["first_claims", "second_claims"]
    paired = two_periods and any(role_columns([*frame, *(columns or ())], role) for role in pair)
    by_role = columns_by_role(frame, roles, columns, pair if paired else ["claims"])
    if paired:
        later = _observation(by_role, "second_claims", "second_exposure").add_prefix("later_")
        rows = _observation(by_role, "first_claims", "first_exposure").join(later)
    else:
        rows = _observation(by_role, "claims", "exposure")
        if "losses" in by_role and not two_periods:
            rows["losses"] = checked_numbers(by_role["losses"], "losses").to_numpy()
    rows["risks"] = (
        checked_numbers(by_role["risks"], "risks").to_numpy() if "risks" in by_role else 1.0
    )
    _check_exposure(by_role, rows, frame, notes)
    check_one_coverage(frame, labels.columns, notes)
    inside = labels.notna().all(axis=1).to_numpy()
    group, classes = group_codes(labels[inside])
    rows = rows[inside].assign(group=group)
    if "policy" in by_role and "later_claims" not in rows:
        rows = _by_policy(rows, by_role[inside], notes)
    rows = _without_unexposed(rows, notes)
    keys = ["group", *(name for name in _MEASURES if name in rows)]
    rows = rows.groupby(keys, as_index=False).sum()
    used, rows["group"] = np.unique(rows["group"], return_inverse=True)
    return Risks(rows, None if classes is None else classes[used])


def _observation(by_role: pd.DataFrame, claims: str, exposure: str) -> pd.DataFrame:
    if pd.api.types.is_bool_dtype(by_role[claims]):
        raise InputError(f"{claims} is true or false, which hides repeat claims. Give counts.")
    counts = checked_numbers(by_role[claims], claims, integer=True)
    refuse_rows(counts, counts > _MOST_CLAIMS, f"{claims} must count one risk's claims, not cost.")
    years = checked_numbers(by_role[exposure], exposure) if exposure in by_role else counts * 0 + 1
    refuse_rows(counts, (years == 0) & (counts > 0), f"Rows with no {exposure} have {claims}.")
    return pd.DataFrame({"claims": counts.to_numpy(), "exposure": years.to_numpy()})


def _check_exposure(
    by_role: pd.DataFrame, rows: pd.DataFrame, frame: pd.DataFrame, notes: Notes
) -> None:
    needed = ["first_exposure", "second_exposure"] if "later_claims" in rows else ["exposure"]
    for role in needed:
        if role not in by_role and "risks" not in by_role:
            sentence = f"There is no {role!r} column, so all rows count as equally long observed."
            overlooked = [name for name in frame if re.search("(?i)expo|durat|years", str(name))]
            if overlooked:
                notes.add(f"{sentence} To use {listing(overlooked)}, name it in columns=.")
            else:
                notes.explain(sentence)
    if rows["exposure"].median() > _MOST_YEARS:
        notes.add(
            f"The median exposure of a row is {rows['exposure'].median():,.0f}. Each row should be "
            "one risk with its exposure in years, not days and not the total of many risks."
        )


def _by_policy(rows: pd.DataFrame, by_role: pd.DataFrame, notes: Notes) -> pd.DataFrame:
    refuse_rows(by_role["policy"], by_role["policy"].isna(), "Every row needs a policy.")
    policy = pd.factorize(by_role["policy"])[0]
    if policy.max() + 1 == len(rows):
        return rows
    if "risks" in by_role:
        raise InputError("Rows cannot have both a repeated 'policy' and a number of 'risks'.")
    rows = rows.assign(policy=policy)
    if "period" in by_role and by_role["period"].nunique() > 1:
        return _latest_apart(rows, by_role["period"], notes)
    merged = rows.groupby(["policy", "group"], as_index=False).sum().assign(risks=1.0)
    notes.explain(f"The rows of each policy were added up, giving {counted(len(merged), 'risk')}.")
    return merged.drop(columns="policy")


def _latest_apart(rows: pd.DataFrame, period: pd.Series, notes: Notes) -> pd.DataFrame:
    position, periods = period_positions(period)
    rows = rows.assign(position=position)
    latest = rows["position"] == len(periods) - 1
    measures = ["claims", "exposure"]
    first = rows[~latest].groupby("policy")[measures].sum()
    second = rows[latest].groupby("policy")[measures].sum().add_prefix("later_")
    # A risk is rated on what was known before the second period: its last earlier class.
    order = ["position", "exposure", "group"]
    first["group"] = rows[~latest].sort_values(order).groupby("policy")["group"].last()
    notes.explain(f"The first observation is {listing(periods[:-1])}; the second, {periods[-1]}.")
    paired = first.join(second, how="outer").fillna(0.0)
    return paired.assign(risks=1.0).astype({"group": int})


def _without_unexposed(rows: pd.DataFrame, notes: Notes) -> pd.DataFrame:
    both = "later_exposure" in rows
    unseen = (rows.filter(like="exposure") == 0).any(axis=1)
    if unseen.any():
        where = " in one of the two periods" if both else ""
        number = round(rows.loc[unseen, "risks"].sum())
        notes.add(f"Left out {counted(number, 'risk')} with no exposure{where}.")
    rows = rows[~unseen & (rows["risks"] > 0)]
    if (rows.filter(like="claims").sum() == 0).any():
        where = " in both periods" if both else ""
        raise InputError(f"Nothing can be estimated without risks that have claims{where}.")
    return rows
