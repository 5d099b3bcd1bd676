"""Policies that a join to their claims has repeated, once for each claim.

Such rows differ only in what they say of the claim, and there is one for each claim. Two cars on a
policy can look the same, so rows are counted once only on one of two kinds of evidence:

- Each row has the policy's count of claims: wherever it says 3, there are three like rows.
- Each row has one claim, and the book has no like rows without claims, as it would with like cars.

Any other suspects are kept, and named.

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
# In so many rows without claims, one value throughout, such as 0, stands for a blank.
_ROWS_TO_SHOW_A_FILLER = 100
_SAVED_INDEX = re.compile(r"column \d+|Unnamed: \d+|")


@dataclass(frozen=True)
class Repeats:
    """The `copies` of each repeated row, by a key for its roles and its cells in `columns`."""

    columns: list[str]
    copies: pd.Series
    #: Whether each copy has the policy's count of claims, which is then the number of copies.
    whole_count: bool

    def count_once(
        self, rows: Rows, cells: pd.DataFrame, claimed: np.ndarray, keys: np.ndarray
    ) -> None:
        """Share the exposure among the copies. `keys` are those of the `claimed` rows."""
        values = rows.values
        others = cells.loc[values.index[claimed], ~cells.columns.duplicated()]
        others = others.reindex(columns=self.columns)
        keys = combined(keys, *(cell_keys(others[name]) for name in self.columns))
        copies, claims = np.ones(len(values)), values["claims"].to_numpy()
        copies[claimed] = self.copies.reindex(keys, fill_value=1)
        if self.whole_count:
            copies = np.where((copies > 1) & (claims > 1), claims, 1.0)
            claims = claims / copies
        once = values.assign(copies=copies, exposure=values["exposure"] / copies, claims=claims)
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

    Each row also has its policy's ``number``, and says whether it is ``claimed``.
    """
    claimed, policy, notes = rows["claimed"], headers["policy"], Notes()
    # A column that only rows with claims fill in is about the claim, whatever it is called.
    free = others[~claimed]
    varies = free.nunique() > 1 if len(free) >= _ROWS_TO_SHOW_A_FILLER else free.any()
    columns = [c for c in others if free.empty or varies[c]]
    columns = [c for c in columns if (others[c].groupby(rows["key"]).nunique() > 1).any()]
    rows = rows.assign(full=combined(rows["key"], *(others[name] for name in columns)))
    # A reversal and the row that replaces it repeat the first row, and rightly.
    rows = rows[~rows["policy"].isin(rows["policy"][rows["exposure"] < 0])]
    exposed = rows[rows["exposure"] > 0]
    claimed, same = exposed["claimed"], exposed.groupby("full")
    with_claims = same["claimed"].transform("sum")
    repeated = claimed & (with_claims > 1)
    twins = ~claimed & (same["claimed"].transform("size") > 1)

    several = exposed[exposed["claims"] > 1]
    rows_alike = several.groupby(["full", "claims"])["claims"].transform("size")
    row_a_claim = bool((rows_alike % several["claims"] == 0).all())
    whole_count, by_claim = len(several) > 0, bool({"claim_number", "loss_date"} & set(headers))
    if whole_count:
        sure = exposed["claims"] > 1
    else:
        sure = repeated & (not twins.any() and (by_claim or not claimed.all()))
    # The same losses in every copy may be the policy's total, and not those of each claim.
    losses = exposed[sure].groupby("full")["losses"]
    is_total = (losses.nunique() == 1).all() and (losses.max() > 0).all()
    sure &= row_a_claim and not (is_total and (whole_count or not by_claim))

    # Like cars each have claims of their own, if a row can hold several and its twin none.
    are_cars = not (row_a_claim or by_claim) and (twins & (with_claims > 0)).any()
    doubtful = repeated & (not are_cars and not (whole_count and sure.any()))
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
    once = "exposure and count of claims were" if whole_count else "exposure was"
    notes.add(
        f"A join to the claims has repeated rows with the same {policy!r}, in "
        f"{_policies(exposed[sure])}. Their {once} counted once. If they are separate "
        f"cars, give {column_option('policy', None)}."
    )
    return Repeats(columns, exposed["full"][sure].value_counts(), whole_count), notes


def _policies(rows: pd.DataFrame) -> str:
    numbers = sorted(set(rows["number"]))
    return f"{counted(len(numbers), 'policy', 'policies')} ({listing(numbers)})"
