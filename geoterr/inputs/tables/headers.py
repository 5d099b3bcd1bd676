"""Choosing the column for each role, by what the headers mean and what the user has named."""

import re
import shlex
from collections.abc import Callable, Collection, Iterable, Mapping
from difflib import get_close_matches
from functools import lru_cache

from geoterr.core.notes import Notes
from geoterr.core.schema import AMOUNTS
from geoterr.errors import InputError, listing, require_choice, suggestion
from geoterr.inputs.tables.wording import classify
from geoterr.inputs.tables.wording import column_key as column_key
from geoterr.inputs.tables.wording import id_family as id_family
from geoterr.inputs.tables.wording import role_of as role_of

_ANY_HEADER = "HEADER"
_HINTED = ("losses", "coverage", "period", "class_factor", "symbol_factor")
_LETTER = re.compile(r"[^\W\d]")
_LONGEST_HEADER = 60  # Anything longer is a title or a remark.
_TYPING_SLIP = 0.66  # The likeness of two three-letter names that differ in one letter.


def familiar_headers(cells: Iterable[object]) -> int:
    """How many of a row's cells read like the headers of an input."""
    texts = [cell for cell in cells if isinstance(cell, str) and len(cell) < _LONGEST_HEADER]
    return sum(map(_is_familiar, filter(_LETTER.search, texts)))


@lru_cache(maxsize=4096)
def _is_familiar(text: str) -> bool:
    return role_of(text) is not None or id_family(text) is not None


def column_option(role: str, header: str | None = _ANY_HEADER) -> str:
    """How to give a role its column, or none, in Python and on the command line."""
    flag = shlex.quote(f"{role}={header or ''}")
    shown = "..." if header == _ANY_HEADER else repr(header)
    return f"columns={{{role!r}: {shown}}} (--column {flag})"


def _columns_called(columns: Iterable[str], wanted: object) -> list[str]:
    names = list(columns)
    key = column_key(wanted)
    return [c for c in names if c == wanted] or [c for c in names if key and column_key(c) == key]


def only_column(found: list[str], purpose: str, name: str, remedy: str) -> str:
    """The one column that was `found` for a purpose. Several are an error."""
    if len(set(found)) < len(found):
        raise InputError(f"{name} has two columns called {found[0]!r}. Rename or remove one.")
    if len(found) > 1:
        raise InputError(
            f"{name} has several columns that could be {purpose}: {listing(found)}. {remedy}"
        )
    return found[0]


def find_column(columns: Iterable[str], wanted: object, name: str) -> str:
    """The column that the user named, in any case or spacing. `name` is the input's."""
    names = list(columns)
    if found := _columns_called(names, wanted):
        return only_column(found, repr(wanted), name, "Give its exact spelling.")
    raise InputError(f"{name} has no column {wanted!r}. {suggestion(wanted, names)}")


def role_columns(columns: Iterable[str], role: str) -> list[str]:
    """The columns called `role`, or else those with the most preferred of its usual names."""
    columns = list(columns)
    found = {c: meaning for c in columns if (meaning := classify(str(c), role)) and meaning.usable}
    # An amount's rank is no reason to pass over another without a look at their values.
    merit = {c: (m.certainty, 0 if role in AMOUNTS else m.rank) for c, m in found.items()}
    best = [c for c in columns if c in found and merit[c] == max(merit.values())]
    return _columns_called([c for c in columns if c in found or not role_of(c)], role) or best


def named_columns(
    columns: Mapping[str, str | None] | None, roles: Collection[str], id: str | None = None
) -> tuple[dict[str, str | None], str | None]:
    """A user's ``columns=``, checked, and apart from it the id column, which it may also name."""
    if not isinstance(columns, Mapping | None):
        raise InputError("columns must be a dict, such as {'exposure': 'Car Yrs'}.")
    named = dict(columns or {})
    id = next(filter(None, [named.pop("unit", None), named.pop("id", None)]), id)
    for role in named:
        require_choice("key in columns= (--column)", role, roles)
    return named, id


def find_roles(
    columns: Iterable[str],
    roles: Collection[str],
    named: Mapping[str, str | None],
    name: str,
    required: Collection[str] = (),
    notes: Notes | None = None,
    candidates: Callable[[list[str], str], list[str]] = role_columns,
) -> dict[str, str]:
    """The column that plays each of `roles`, where one does. `name` is the input's.

    `named` gives a role its column outright, or with None no column. With `notes`, a column may
    play only one role, and an unused column that could play a vacant one is pointed out.
    `candidates` gives the columns that could play a role, of which there must be only one.
    """
    names = list(columns)
    given = {role: named[role] for role in roles if named.get(role) not in (None, "")}
    headers = {role: find_column(names, header, name) for role, header in given.items()}
    if notes is not None and len(set(headers.values())) < len(headers):
        raise InputError(
            f"One column of {name} is given two roles: {headers}. Correct columns= (--column)."
        )
    free = [column for column in names if column not in headers.values()]
    for role in roles:
        if role not in named and (found := candidates(free, role)):
            remedy = f"Say which with {column_option(role, found[0])}, or rename it {role!r}."
            headers[role] = only_column(found, role, name, remedy)
    for role in required:
        if role not in headers:
            raise missing_column(role, names, name)
    if notes is not None:
        vacant = [role for role in _HINTED if role in roles and role not in [*headers, *named]]
        _point_out([column for column in free if column not in headers.values()], vacant, notes)
    return headers


def _point_out(unused: list[str], vacant: list[str], notes: Notes) -> None:
    for role in vacant:
        if likely := [c for c in unused if (m := classify(str(c), role)) and not m.usable]:
            notes.add(
                f"No column was taken as the {role}, and {listing(map(repr, likely))} "
                f"{'was' if len(likely) == 1 else 'were'} not used. Name one as in "
                f"{column_option(role, likely[0])}, or give {column_option(role, None)}."
            )


def missing_column(role: str, columns: list[str], name: str) -> InputError:
    # The nearest spelling would be advice to add up claim numbers.
    if role == "claims" and (numbers := role_columns(columns, "claim_number")):
        return InputError(
            f"{name} has no claims column, since {numbers[0]!r} seems to hold claim numbers. Add "
            f"a column that counts each row's claims, or name yours with {column_option(role)}."
        )
    return InputError(
        f"{name} has no {role} column. Name yours with {column_option(role)}, or rename it "
        f"{role!r}. {suggestion(role, columns)}"
    )


def find_id(
    columns: Iterable[str], wanted: str | None, name: str, notes: Notes, option: str = "id= (--id)"
) -> str:
    """The id column: the one named, another usual name for it, or the only obvious one.

    `option` is how the user names this input's id.
    """
    names = list(columns)
    if wanted is not None:
        if _columns_called(names, wanted):
            return find_column(names, wanted, name)
        family = id_family(wanted)
        kin = [c for c in names if family is not None and id_family(c) == family]
        # Our own files call the id "unit". A near miss is more likely a slip in typing.
        if not kin and not get_close_matches(
            column_key(wanted), [*map(column_key, names)], cutoff=_TYPING_SLIP
        ):
            kin = [c for c in names if c == "unit"]
        if len(kin) == 1:
            notes.add(f"{name} has no column {wanted!r}, so the ids were taken from {kin[0]!r}.")
            return kin[0]
        raise InputError(
            f"{name} has no column {wanted!r}. {suggestion(wanted, names)} "
            f"Name its id with {option}."
        )
    obvious = _columns_called(names, "unit") or [c for c in names if id_family(c) is not None]
    # The Census Bureau's API gives the place that was asked for beside its long code.
    obvious = _columns_called(obvious, "zip code tabulation area") or obvious
    if not obvious:
        raise InputError(
            f"{name} has no obvious id column. Name it when reading, with {option}, or rename "
            f"it 'unit'. {suggestion('id', names)}"
        )
    return only_column(obvious, "the id", name, f"Say which when reading, with {option}.")
