"""Which column plays which role, when an unused column could change the meaning.

A column that is plainly the better one is taken: earned exposure over written, incurred losses
over paid. Where neither is, the two are rivals. Headers cannot settle that, so both are read, and
the table is refused unless their values show that the choice does not matter.
"""

import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from geoterr.core.ids import encode, match_ids
from geoterr.core.notes import Notes
from geoterr.core.periods import moments
from geoterr.core.schema import AMOUNTS, FACTORS, KEYS, ONE_POLICY
from geoterr.errors import InputError, listing
from geoterr.inputs.tables.headers import (
    column_key,
    column_option,
    find_roles,
    missing_column,
    role_columns,
    role_of,
)
from geoterr.inputs.tables.numbers import parse_numbers
from geoterr.inputs.tables.sources import SAMPLE_ROWS
from geoterr.inputs.tables.table import Table
from geoterr.inputs.tables.wording import Certainty, Rank, classify, measure_of, original_name

_CLAIM_SIGN = re.compile(r"(?i)\W*claim[ _]*#\W*")
_COUNTED = ("exposure", "claims")
# Beside these, a plain "Year" may be that of the car or the house.
_OF_THE_RISK = re.compile(
    r"(veh(icle)?|car|auto)?(make(model)?|manufacturer|model|vin|trim|body(style|type)?)"
    r"(name|desc|code|cd)?|construction(type)?|roof(type)?"
)
_USUAL_YEARS, _MOST_YEARS_OF_POLICIES, _MOST_CLAIMS_OF_A_POLICY = 5, 12, 1000
_LEAST_SUM_INSURED, _LEAST_PREMIUM = 1000, 20  # For each year of exposure.
_PARTS_OF_A_YEAR = (12, 365.25)  # One exposure may be given again in months or days.
_LEAST_CLAIM_SIZE = 20  # A column this many times a count of claims is money.
# No book has so few claims for each year of exposure. Nearly all lie within the second pair.
_LEAST_FREQUENCY, _USUAL_FREQUENCIES = 2e-5, (0.002, 2.0)


@dataclass
class Roles:
    """The column of each role, those that could as well play it, and those that were left."""

    headers: dict[str, str] = field(default_factory=dict)
    rivals: list[tuple[str, str]] = field(default_factory=list)
    unused: list[str] = field(default_factory=list)
    #: The roles whose headers are so plain that they could be amounts of money.
    vague: list[str] = field(default_factory=list)
    #: The headers that were chosen by their wording, and not named by the user.
    guessed: dict[str, str] = field(default_factory=dict)

    @property
    def needed(self) -> list[str]:
        """The columns to be read."""
        return list(dict.fromkeys([*self.headers.values(), *(c for _, c in self.rivals)]))

    def __str__(self) -> str:
        used = ", ".join(f"{role} from {header!r}" for role, header in self.headers.items())
        left = f" Not used: {listing(map(repr, self.unused), 25)}." if self.unused else ""
        return f"{used}.{left}"


def choose_roles(
    columns: list[str],
    roles: Collection[str],
    named: Mapping[str, str | None],
    unit: str | None,
    name: str,
    required: Collection[str],
    notes: Notes,
    classes: Collection[str] = (),
) -> Roles:
    """The columns of `roles`. `named` holds the user's choices, and `unit` is the id column.

    `classes` are the table's other columns, which can play no role.
    """
    rivals: list[tuple[str, str]] = []

    def candidates(free: list[str], role: str) -> list[str]:
        if role in AMOUNTS:
            found = _contest(free, role, notes)
            # In a summary this may be a count after all, which `_check_for_ids` settles.
            if role == "claims" and not found:
                found = list(filter(_CLAIM_SIGN.fullmatch, free))
            rivals.extend((role, other) for other in found[1:])
            return [column for column in free if column in found[:1]]
        found = role_columns(free, role)
        if role == "period":
            return _without_model_year(found, [*free, *classes], notes)
        return found[:1] if role == "valuation" else found

    headers = find_roles(columns, roles, {**named, "unit": unit}, name, required, notes, candidates)
    unused = [column for column in columns if column not in headers.values()]
    guessed = {role: header for role, header in headers.items() if role not in named}
    others = _without_model_year(unused, [*columns, *classes], Notes())
    for role, header in guessed.items():
        # Our own files call the id "unit", whatever other ids they carry.
        if role in [*KEYS, *FACTORS] and header != "unit":
            rivals += [(role, other) for other in others if _is_akin(other, role, header)]
        if role in FACTORS and column_key(header).startswith("sumof"):
            notes.add(f"{header!r} was taken as the mean {role}. Check that it is no sum.")
    vague = [role for role in _COUNTED if _is_plain(guessed.get(role, ""))]
    return Roles(headers, rivals, unused, vague, guessed)


def _is_plain(header: str) -> bool:
    return (measure := measure_of(header)) is not None and measure.rank is Rank.PLAIN


def _contest(columns: list[str], role: str, notes: Notes) -> list[str]:
    """The best column for an amount, then its rivals. A doubtful column is only pointed out."""
    measures = {c: m for c in columns if (m := measure_of(c)) and m.role == role}
    if not (usable := [column for column, measure in measures.items() if measure.usable]):
        return []
    best = max(usable, key=lambda column: (measures[column].rank, column_key(column) == role))
    rank, rivals, doubts = measures[best].rank, [], []
    for column, other in measures.items():
        if column == best:
            continue
        # Paid losses are plainly the lesser only beside incurred ones, or those called "losses".
        outranked = other.rank is Rank.LESSER and (rank is Rank.BEST or column_key(best) == role)
        if _is_copy(column, best) or other.rank > rank or (other.usable and not outranked):
            rivals.append(column)
        elif other.rank >= min(rank, Rank.PLAIN):
            doubts.append(column)
    if doubts:
        notes.add(_doubt(role, best, doubts))
    return [best, *rivals, *_hinted_rivals(columns, role, rank)]


def _hinted_rivals(columns: list[str], role: str, rank: int) -> list[str]:
    """A bare count beside a plain header, and "earned" or "incurred" among unknown words."""
    ranks = [Rank.LESSER] if rank is Rank.PLAIN else []
    if rank < (Rank.BEST if role == "exposure" else Rank.PLAIN):
        ranks.append(Rank.BEST)
    return [column for each in ranks for column in columns if _is_hint(column, role, each)]


def _is_hint(column: str, role: str, rank: Rank) -> bool:
    return classify(column, role) == (role, rank, Certainty.HINT)


def _describe_the_risk(columns: list[str]) -> list[str]:
    """The columns such as ``Make``, unless the risk's own year has a header that says so."""
    if role_columns(columns, "model_year"):
        return []
    return [column for column in columns if _OF_THE_RISK.fullmatch(column_key(column))]


def _is_bare_year(column: str) -> bool:
    return column_key(column) in ("year", "yr")


def _without_model_year(periods: list[str], columns: list[str], notes: Notes) -> list[str]:
    """In ``make, model, year`` the year is the car's."""
    bare, beside = list(filter(_is_bare_year, periods)), _describe_the_risk(columns)
    if not bare or len(beside) < 2:
        return periods
    if bare == periods:
        notes.add(
            f"{bare[0]!r} was taken for a model year, being beside {listing(map(repr, beside))}, "
            f"and not for the period. If it is the period, give {column_option('period', bare[0])}."
        )
    return [column for column in periods if column not in bare]


def _doubt(role: str, header: str, others: list[str]) -> str:
    return (
        f"{header!r} was taken as the {role}, and not {listing(map(repr, others))}. To settle "
        f"which is meant, give {_option(role, header)}."
    )


def _option(role: str, header: str) -> str:
    return f"id={header!r} (--id)" if role == "unit" else column_option(role, header)


def _is_copy(column: str, header: str) -> bool:
    # In "zip3" and "zip4" the digit is part of the name.
    if re.fullmatch(r"zip\d", column_key(column)) and "." not in column:
        return False
    return column_key(original_name(column)) == column_key(header)


def _is_akin(column: str, role: str, header: str) -> bool:
    meaning = classify(column, role)
    is_alike = meaning is not None and meaning.certainty is Certainty.ALIKE
    return is_alike or role_of(column) == role or _is_copy(column, header)


def check_rivals(table: Table, roles: Roles, notes: Notes) -> None:
    """Refuse a table, or a chunk of it, in which a rival would give another result."""
    check_for_money(table, roles)
    _check_for_ids(table, roles, notes)
    for role, rival in roles.rivals:
        header = roles.headers[role]
        ours, theirs = table.cells[header], table.cells[rival]
        if isinstance(theirs, pd.DataFrame):
            raise InputError(f"{table.name} has two columns called {rival!r}. Rename one.")
        if role in KEYS:
            settled = _keys_are_settled(role, ours, theirs, notes)
        else:
            settled = _amounts_are_settled(role, ours, theirs, notes)
        if not settled:
            across = (
                " If periods or coverages run across the columns, give the file itself and not a "
                "frame made from it."
            )
            raise InputError(
                f"{table.name} has several columns that could be {role}: {header}, {rival}. Say "
                f"which with {_option(role, header)}, or remove the other."
                + across
                * _is_copy(rival, header)
            )


def _check_for_ids(table: Table, roles: Roles, notes: Notes) -> None:
    """Refuse claims that are not plainly a count, and a ``Year`` that may be the risk's."""
    cells = table.cells.iloc[:SAMPLE_ROWS]
    header, years = roles.guessed.get("claims", ""), roles.headers.get("exposure", "")
    are_policies = False
    if header in cells and years in cells:
        exposure, counts = _numbers(cells[years]), _numbers(cells[header])
        are_policies = not (exposure > ONE_POLICY).any()
        if _CLAIM_SIGN.fullmatch(header):  # In a summary, every row has a count.
            is_wrong = are_policies or not (counts <= exposure)[exposure > 0].all()
        else:
            is_wrong = are_policies and bool((counts > _MOST_CLAIMS_OF_A_POLICY).any())
        if is_wrong:
            raise InputError(
                f"{table.name} has no count of claims, since {header!r} seems to hold claim "
                "numbers or money. Add a column that counts each row's claims or, if this one "
                f"does, give {column_option('claims', header)}."
            )
    if _CLAIM_SIGN.fullmatch(header) and years not in cells:
        raise missing_column("claims", list(cells), table.name)
    if _is_bare_year(header := roles.guessed.get("period", "")):
        beside = _describe_the_risk([*roles.unused, *cells])
        count = cells[header].nunique()
        many = count > _MOST_YEARS_OF_POLICIES
        doubt = (
            f"may be the age of what is insured. If so, give {column_option('period', None)}, and "
            f"if it is the period, {column_option('period', header)}."
        )
        if beside and many:
            raise InputError(
                f"{table.name} has many years in {header!r}, beside {beside[0]!r}, so it {doubt}"
            )
        if (beside and count > _USUAL_YEARS) or (many and are_policies):
            notes.add(f"{header!r} was taken as the period, but {doubt}")


def check_for_money(table: Table, roles: Roles) -> None:
    """Refuse a plain ``Exposure`` or ``Claims`` that holds money, beside a column that could be it.

    The rival may be called anything: it is known by giving a usual frequency where ours does not.
    """
    others = [c for c in roles.unused if c in table.cells and roles.unused.count(c) == 1]
    if not (roles.vague and others and "claims" in roles.headers):
        return
    cells = table.cells.iloc[:SAMPLE_ROWS]
    ours = {role: np.nan_to_num(_numbers(cells[roles.headers[role]])) for role in _COUNTED}
    if not all(values.sum() > 0 for values in ours.values()):
        return
    frequency = ours["claims"].sum() / ours["exposure"].sum()
    role = "exposure" if frequency < _LEAST_FREQUENCY else "claims"
    if role not in roles.vague or _LEAST_FREQUENCY <= frequency <= _LEAST_CLAIM_SIZE:
        return
    for column in others:
        theirs = np.nan_to_num(_numbers(cells[column]))
        if not theirs.sum() > 0 or np.mean((theirs > 0) == (ours[role] > 0)) < 0.9:
            continue
        instead = ours | {role: theirs}
        low, high = _USUAL_FREQUENCIES
        if low <= instead["claims"].sum() / instead["exposure"].sum() <= high:
            header = roles.headers[role]
            raise InputError(
                f"{table.name} has several columns that could be {role}: {header}, {column}. "
                f"{header!r} looks like money, giving {frequency:.2g} claims for each unit of "
                f"exposure. Say which with {_option(role, column)}."
            )


def _numbers(cells: pd.Series) -> np.ndarray:
    values, unreadable = parse_numbers(cells, ".")
    if unreadable.any():
        with_comma, still_unreadable = parse_numbers(cells, ",")
        values = with_comma if still_unreadable.sum() < unreadable.sum() else values
    return values.to_numpy()


def _amounts_are_settled(role: str, ours: pd.Series, theirs: pd.Series, notes: Notes) -> bool:
    if ours.equals(theirs):
        return True
    used, other = _numbers(ours), _numbers(theirs)
    if np.isnan(other).all():
        return True
    used, other = np.nan_to_num(used), np.nan_to_num(other)
    if np.allclose(used, other, rtol=1e-6):
        return True
    if _is_copy(str(theirs.name), str(ours.name)):
        return False
    if _is_hint(str(theirs.name), role, Rank.LESSER):
        least = _LEAST_SUM_INSURED if role == "exposure" else _LEAST_CLAIM_SIZE
        return not 0 < least * abs(other).sum() < abs(used).sum()
    if role == "exposure":
        if not measure_of(str(theirs.name)) and abs(other).sum() > _LEAST_PREMIUM * abs(used).sum():
            return True
        return any(np.allclose(used, other / n, 0.005, 0.01) for n in _PARTS_OF_A_YEAR)
    is_money = abs(other).sum() > _LEAST_CLAIM_SIZE * abs(used).sum()
    if role == "claims" and is_money and _is_plain(str(theirs.name)):
        notes.add(
            f"{ours.name!r} was taken as the claims, since {theirs.name!r} looks like money. "
            f"To use that as the losses, give {column_option('losses', str(theirs.name))}."
        )
        return True
    if role in FACTORS and role_of(theirs.name) is None:
        notes.add(_doubt(role, str(ours.name), [str(theirs.name)]))
        return True
    return False


def _keys_are_settled(role: str, ours: pd.Series, theirs: pd.Series, notes: Notes) -> bool:
    (codes, labels), (other_codes, others) = encode(ours), encode(theirs)
    pairs = pd.unique(codes.astype(np.int64) * len(others) + other_codes)
    if role == "unit" or _is_copy(str(theirs.name), str(ours.name)):
        same = match_ids(others, labels)
        ends = zip(labels[pairs // len(others)], others[pairs % len(others)], strict=True)
        return all(not other or same.get(other) == label for label, other in ends)
    if len(pairs) == len(labels):  # The other column divides the rows no further.
        return True
    given = [label for label in labels if label[:1].isdigit()]
    if role == "period":  # Months or quarters, with their year in the other column
        given = [label for label in labels if re.fullmatch(r"(?i)[qhm]?\d\d?|[a-z]{3}", label)]
        if given and given != ["all"] and not moments(given, False):
            return False
    elif any(len(label) > 3 and label[-2:] == "00" for label in given):  # Amounts of cover
        return False
    notes.add(_doubt(role, str(ours.name), [str(theirs.name)]))
    return True
