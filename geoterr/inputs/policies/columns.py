"""The columns of dates and ids in a policy table, and those of a table of claims."""

import re
from collections.abc import Collection, Mapping

from geoterr.core.notes import Notes
from geoterr.errors import InputError, listing
from geoterr.inputs.experience.roles import check_rivals, choose_roles
from geoterr.inputs.experience.rules import SPREADS
from geoterr.inputs.policies.earning import TERM
from geoterr.inputs.tables.headers import (
    column_key,
    column_option,
    find_column,
    find_roles,
    only_column,
    role_columns,
)
from geoterr.inputs.tables.load import Table
from geoterr.inputs.tables.wording import Rank, classify, measure_of, words_of

#: What tells rows apart. These are read where a table has them, and are never needed by all.
IDS = ["policy", "vehicle", "claim_number", "loss_date"]
CLAIM_ROLES = [*IDS, "coverage", "period", "valuation", "claims", "losses"]
#: The headers that stand in for amounts which a table does not hold itself.
DERIVED = {"exposure": "(dates)", "claims": "(each claim)", "losses": "(each loss)"}

_OF_CLAIMS = ["claims", "losses", "claim_number", "loss_date"]
_ENDS_EARLY = re.compile(r"(?i)canc|cncl|cxl|lapse|terminat|(can|term|void)[\W_]*(date|dt)")
_WHOLE_TERM = {"written", "wrt", "wrtn", "wcy", "term"}


def _amounts(columns: Collection[str], role: str, *, usable: bool = False) -> list[str]:
    measures = {column: measure_of(column) for column in columns}
    return [c for c, m in measures.items() if m and m.role == role and (m.usable or not usable)]


def _free(columns: Collection[str], named: Mapping[str, str | None]) -> list[str]:
    taken = {column_key(header) for header in named.values() if header}
    return [column for column in columns if column_key(column) not in taken]


def _has(columns: list[str], role: str, named: Mapping[str, str | None]) -> bool:
    if role in named:
        return bool(named[role])
    return bool(role_columns(_free(columns, named), role))


def is_dated(columns: list[str], named: Mapping[str, str | None]) -> bool:
    """Whether a table gives dates in place of exposure."""
    return not _has(columns, "exposure", named) and _has(columns, "effective", named)


def note_unused_dates(columns: list[str], named: Mapping[str, str | None], notes: Notes) -> None:
    """Point out the dates of a term beside an exposure that has no period."""
    has_term = all(_has(columns, role, named) for role in TERM[:2])
    if has_term and "period" not in named and not _has(columns, "period", named):
        notes.add(
            "The exposure was taken as it stands, in one period. To earn it by calendar year, "
            "give as_of= (--as-of)."
        )


def find_ids(columns: list[str], named: Mapping[str, str | None], name: str) -> dict[str, str]:
    """The columns of `IDS`. Of two that could play a role, the first is taken."""
    found, free = {}, _free(columns, named)
    for role in IDS:
        if named.get(role):
            found[role] = find_column(columns, named[role], name)
        elif role not in named:
            once = [column for column in role_columns(free, role) if columns.count(column) == 1]
            found |= {role: once[0]} if once else {}
    return found


def spare_ids(unused: list[str], roles: Collection[str], name: str) -> dict[str, str]:
    """Those of `IDS` that are among `roles`, in a policy table. A bare ``id`` is the policy's."""
    found = find_ids(unused, {role: None for role in IDS if role not in roles}, name)
    bare = [column for column in unused if column_key(column) == "id"]
    return {"policy": bare[0]} | found if len(bare) == 1 and "policy" in roles else found


def dated_roles(
    columns: list[str], named: Mapping[str, str | None], name: str, notes: Notes
) -> dict[str, str | None]:
    """`named`, with the columns from which exposure is earned and claims are dated."""
    roles = [*TERM, "loss_date"]
    found: dict[str, str | None] = dict(_term_roles(columns, roles, named, name, TERM[:2]))
    free = _free(columns, {**named, **found})
    if "cancellation" not in {**named, **found}:
        likely = [column for column in free if _ENDS_EARLY.search(column)]
        if likely := likely + role_columns(free, "expiration"):
            notes.add(
                f"No column was taken as the cancellation date, so every term ran to its end. If "
                f"{likely[0]!r} is that date, give {column_option('cancellation', likely[0])}."
            )
    elif back := [column for column in free if "reinst" in column.lower()]:
        notes.add(
            f"{back[0]!r} was not used, so a canceled policy stayed canceled. Clear the "
            "cancellation date of each that was reinstated, or give it a new row."
        )
    if not named.get("exposure"):
        found["exposure"] = _exposure_of_the_term([] if "exposure" in named else free, name, notes)
    return {"period": None, **named, **found}


def counting_roles(
    columns: list[str], named: dict[str, str | None], name: str
) -> dict[str, str | None]:
    """`named`, for dated policies with claims of their own. A row with a loss is one claim."""
    if _has(columns, "claims", named):
        return named
    if not (_has(columns, "loss_date", named) or _has(columns, "claim_number", named)):
        raise InputError(
            f"{name} has no claims column among {listing(columns, 25)}. Name it with "
            f"{column_option('claims')}, or give a table of claims as claims= (--claims)."
        )
    return named | {"claims": DERIVED["claims"]}


def _term_roles(
    columns: list[str],
    roles: list[str],
    named: Mapping[str, str | None],
    name: str,
    required: Collection[str] = (),
) -> dict[str, str]:
    others = {role: header for role, header in named.items() if role not in roles}
    found = find_roles(_free(columns, others), roles, named, name, required)
    # A termination date is the cancellation only beside another date for the term's end.
    if found.get("cancellation") == found.get("expiration"):
        found.pop("cancellation", None)
    return found


def _exposure_of_the_term(columns: list[str], name: str, notes: Notes) -> str:
    usable, all_kinds = _amounts(columns, "exposure", usable=True), _amounts(columns, "exposure")
    whole = [column for column in all_kinds if _WHOLE_TERM & set(words_of(column))]
    unearned = [column for column in usable if "earned" not in words_of(column)]
    if candidates := whole or unearned or usable:
        remedy = f"Say which with {column_option('exposure', candidates[0])}."
        header = only_column(candidates, "the exposure of the whole term", name, remedy)
        if not (whole or unearned):
            notes.add(
                f"{header!r} was taken as the exposure of the whole term, and earned from the "
                f"dates. If it is earned already, give {column_option('exposure', None)} to go "
                "by the dates alone, or leave out as_of."
            )
        return header
    # Such as a number of cars, but not an earned premium.
    alike = [c for c in columns if (m := classify(c, "exposure")) and m.rank == Rank.LESSER]
    if unused := list(dict.fromkeys([*all_kinds, *alike])):
        notes.add(
            f"Each row was taken as one car, and {listing(map(repr, unused))} was not used. Name "
            f"the exposure of the whole term with {column_option('exposure')}."
        )
    return DERIVED["exposure"]


def without_claims(named: Mapping[str, str | None]) -> dict[str, str | None]:
    """`named` for policies whose claims are in another table."""
    return {**named, **dict.fromkeys([*_OF_CLAIMS, *SPREADS])}


def joining_roles(
    columns: list[str],
    named: dict[str, str | None],
    has_losses: bool,
    name: str,
    notes: Notes,
) -> dict[str, str | None]:
    """`named`, with the columns by which the claims of another table find their rows."""
    found = _term_roles(columns, TERM, named, name)
    if not found.keys() >= set(TERM[:2]):
        found = {}
    found |= find_roles(columns, ["policy"], named, name, ["policy"])
    free = _free(columns, named)
    if own := [*_amounts(free, "claims", usable=True), *_amounts(free, "losses", usable=True)]:
        notes.add(
            f"The policies' own {listing(map(repr, own))} was not used, since the claims have a "
            "table of their own. Every policy row counts, so no join must have repeated any."
        )
    found |= find_ids(columns, named | found, name) | {"claims": DERIVED["claims"]}
    return {**named, **found, "losses": DERIVED["losses"] if has_losses else None}


def claim_roles(
    table: Table, shared: Mapping[str, str | None], own: Mapping[str, str | None], notes: Notes
) -> dict[str, str]:
    """The columns of a table of claims. `own` names them, or else `shared`, the policies' names."""
    columns, name = list(table.cells.columns), table.name
    present = set(map(column_key, columns))
    named = {
        role: header
        for role, header in shared.items()
        if role in _OF_CLAIMS or (role in CLAIM_ROLES and column_key(header) in present)
    } | dict(own)
    if not _has(columns, "policy", named):
        raise InputError(
            f"{name} has no column of policy numbers among {listing(columns, 25)}. Name it with "
            "claim_columns={'policy': ...} (--claim-column policy=HEADER)."
        )
    found: dict[str, str | None] = {**find_ids(columns, named, name)}
    found |= find_roles(_free(columns, {"": found["policy"]}), ["loss_date"], named, name)
    # Among claims, these plain words can mean only one thing.
    for role, word in (("loss_date", "date"), ("losses", "amount"), ("claim_number", "claim")):
        plain = [c for c in _free(columns, {**named, **found}) if column_key(c) == word]
        if plain and role not in named and not _has(columns, role, found):
            found[role] = plain[0]
    named |= found
    if "loss_date" in found or not _has(columns, "period", named):
        named["period"] = None
    # Every other table has exposure and a count, so these have stand-ins while roles are chosen.
    stand_ins = ["exposure"] if _has(columns, "claims", named) else ["exposure", "claims"]
    named |= {role: DERIVED[role] for role in stand_ins}
    offered = [*columns, *(DERIVED[role] for role in stand_ins)]
    roles = choose_roles(offered, ["exposure", *CLAIM_ROLES], named, None, name, (), notes)
    roles.vague = []
    check_rivals(table, roles, notes)
    pointed_out = any(classify(column, "losses") for column in roles.unused)
    if "losses" not in [*roles.headers, *named] and roles.unused and not pointed_out:
        notes.add(
            f"{name} gave no losses, and {listing(map(repr, roles.unused))} was not used. Name "
            f"them with {column_option('losses')}, or give {column_option('losses', None)}."
        )
    return {role: header for role, header in roles.headers.items() if header in columns}
