"""Policies that a join to their claims has repeated, once for each claim.

Such rows differ only in what they say of the claim, and each has one. Two cars on a policy can
look the same, but then the book also has like rows with no claims. So rows are counted once only
where no such twins exist, and any other suspects are kept and named.

The work is done on `marks`: a few keys for each row, in place of its cells.
"""

import re
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from geoterr.core.notes import Notes
from geoterr.errors import counted, listing
from geoterr.inputs.experience.rules import Rows
from geoterr.inputs.policies.earning import record
from geoterr.inputs.policies.keys import cell_keys, claim_keys, combined, id_keys
from geoterr.inputs.tables.headers import column_option

REPEATED = "repeated by a join"

_OF_A_CLAIM = re.compile(r"(?i)claim|clm|loss|paid|incur|reserve|accident|cause")
_SAVED_INDEX = re.compile(r"column \d+|Unnamed: \d+|")


@dataclass(frozen=True)
class Repeats:
    """By key, the ``copies`` of a row and whether each has the policy's ``whole_count`` of claims.

    A key stands for a row's roles and for its cells in `columns`.
    """

    columns: list[str]
    groups: pd.DataFrame

    def count_once(
        self, rows: Rows, cells: pd.DataFrame, claimed: np.ndarray, keys: np.ndarray
    ) -> None:
        """Share the exposure among the copies. `keys` are those of the `claimed` rows."""
        values = rows.values
        others = cells.loc[values.index[claimed], ~cells.columns.duplicated()]
        others = others.reindex(columns=self.columns)
        keys = combined(keys, *(cell_keys(others[name]) for name in self.columns))
        found = self.groups.reindex(keys)
        copies, whole_count = np.ones(len(values)), np.zeros(len(values), dtype=bool)
        copies[claimed] = found["copies"].fillna(1)
        whole_count[claimed] = found["whole_count"].eq(True)
        once = values.assign(
            copies=copies,
            exposure=values["exposure"] / copies,
            claims=values["claims"] / np.where(whole_count, copies, 1),
        )
        surplus = (values[["exposure", "claims"]] - once[["exposure", "claims"]]).sum()
        record(rows, REPEATED, rows=np.sum(1 - 1 / copies), **surplus)
        rows.values = once


def has_claim(values: pd.DataFrame) -> np.ndarray:
    found = values.filter(["claims", "losses"]).fillna(0).to_numpy().any(axis=1)
    if "claim_number" in values:
        found |= claim_keys(values["claim_number"]) != 0
    return found


def marks(values: pd.DataFrame, keys: np.ndarray) -> pd.DataFrame:
    """What is needed of rows to tell whether they repeat. `keys` stand for their roles."""
    found = values.reindex(columns=["exposure", "claims", "losses"]).fillna(0.0)
    found["policy"], found["key"] = id_keys(values["policy"]), keys
    found["coverage"] = cell_keys(values["coverage"])
    found["claim_number"] = (
        claim_keys(values["claim_number"]) if "claim_number" in values else np.uint64(0)
    )
    return found.reset_index(drop=True)


def traces(claimed: pd.DataFrame) -> pd.DataFrame:
    """All that is kept of the `marks` of rows with claims: keys that a join would repeat."""
    rows = claimed.loc[claimed["exposure"] > 0, ["policy", "key"]]
    return pd.concat([rows, _same_claims(claimed)], ignore_index=True)


def suspects(found: list[pd.DataFrame]) -> np.ndarray:
    """From `traces`, the policies with two like rows that have claims, or one claim on two rows."""
    rows = pd.concat(found, ignore_index=True)
    return rows["policy"][rows["key"].duplicated() & (rows["policy"] != 0)].unique()


def _same_claims(rows: pd.DataFrame) -> pd.DataFrame:
    """A claim may rightly have a row for each coverage, but hardly the same losses in each."""
    parts = []
    for amount, same in (("claims", "coverage"), ("losses", "losses")):
        own = rows[(rows["claim_number"] != 0) & (rows[amount] > 0)]
        parts.append(
            own[["policy"]].assign(key=combined(own["policy"], own["claim_number"], own[same]))
        )
    return pd.concat(parts)


def other_cells(cells: pd.DataFrame, headers: Mapping[str, str]) -> pd.DataFrame:
    """Keys for the cells of the columns that have no role and could describe the policy."""
    cells = cells.loc[:, ~cells.columns.duplicated()].select_dtypes(exclude="geometry")
    roles = [header for role, header in headers.items() if role not in ("longitude", "latitude")]
    names = [
        name
        for name in cells.columns.difference(roles)
        if not (_OF_A_CLAIM.search(name) or _SAVED_INDEX.fullmatch(name))
    ]
    return pd.DataFrame({name: cell_keys(cells[name]) for name in names}, range(len(cells)))


def judge(
    rows: pd.DataFrame, others: pd.DataFrame, headers: Mapping[str, str]
) -> tuple[Repeats | None, Notes]:
    """The repeats among the `marks` of the suspects and of a sample of the other policies.

    Each row also has its policy's ``number``, and says whether it is ``claimed`` and ``sampled``.
    """
    claimed, policy, notes = rows["claimed"], headers["policy"], Notes()
    # A column that only rows with claims fill in is about the claim, whatever it is called.
    columns = [c for c in others if claimed.all() or others[c][~claimed].any()]
    columns = [c for c in columns if (others[c].groupby(rows["key"]).nunique() > 1).any()]
    rows = rows.assign(full=combined(rows["key"], *(others[name] for name in columns)))
    # A reversal and the row that replaces it repeat the first row, and rightly.
    rows = rows[~rows["policy"].isin(rows["policy"][rows["exposure"] < 0])]
    exposed = rows[rows["exposure"] > 0]
    claimed = exposed["claimed"]

    groups = exposed.groupby("full").agg(
        copies=("claimed", "size"),
        claimed=("claimed", "sum"),
        fewest=("claims", "min"),
        most=("claims", "max"),
        amounts=("losses", "nunique"),
        losses=("losses", "max"),
        sampled=("sampled", "first"),
    )
    alike = groups[groups["copies"] > 1]
    twins, groups = alike[alike["claimed"] < alike["copies"]], alike[alike["claimed"] > 1].copy()
    groups["whole_count"] = groups[["fewest", "most"]].eq(groups["copies"], axis=0).all(axis=1)
    by_claim = "claim_number" in headers or "loss_date" in headers
    # The same losses in every copy may be the policy's total, and not those of each claim.
    same_losses = ((groups["amounts"] == 1) & (groups["losses"] > 0)).all()
    same_losses &= groups["whole_count"].any() or not by_claim
    telling = by_claim or not claimed.all() or groups["whole_count"].all()
    sure = exposed["full"].isin(groups.index) & (telling and twins.empty and not same_losses)

    doubtful = exposed["full"].isin(groups.index)
    if not by_claim and twins["claimed"].any():  # Like cars have claims of their own here.
        doubtful &= _beyond_chance(alike[alike["sampled"]], claimed[exposed["sampled"]].mean())
    if not exposed["key"].duplicated(keep=False)[~claimed].any():
        doubtful |= exposed.groupby("key")["full"].transform("nunique") > 1
    if (doubtful := doubtful & ~sure).any():
        notes.add(
            f"Rows with claims repeat the {policy!r} and the exposure of another, in "
            f"{_policies(exposed[doubtful])}, and each was counted. If a join to the claims "
            "repeated them, give the policies once, and the claims as claims= (--claims)."
        )
    if len(again := rows[rows["policy"].isin(suspects([_same_claims(rows)]))]):
        notes.add(
            f"One {headers['claim_number']!r} is on several rows of a {policy!r}, in "
            f"{_policies(again)}, and each row was taken as a claim. If they are one, give "
            "the policies once, and the claims as claims= (--claims)."
        )
    if not sure.any():
        return None, notes
    counts = "Their claims and losses were added up"
    if groups["whole_count"].any():
        counts += ", but for a count of claims that equals the number of rows"
    notes.add(
        f"A join to the claims has repeated rows with the same {policy!r}, in "
        f"{_policies(exposed[sure])}. Their exposure was counted once. {counts}. If they are "
        f"separate cars, give {column_option('policy', None)}."
    )
    return Repeats(columns, groups[["copies", "whole_count"]]), notes


def _beyond_chance(alike: pd.DataFrame, rate: float) -> bool:
    """Whether two like rows both have claims much more often than two cars would."""
    cars = alike["copies"]
    expected = np.sum(1 - (1 - rate) ** cars - cars * rate * (1 - rate) ** (cars - 1))
    # Cars on one policy share their risk, so twice the count of independent cars is no surprise.
    return bool((alike["claimed"] > 1).sum() > 2 * expected + 3 * np.sqrt(expected))


def _policies(rows: pd.DataFrame) -> str:
    numbers = sorted(set(rows["number"]))
    return f"{counted(len(numbers), 'policy', 'policies')} ({listing(numbers)})"
