"""Finding columns by name, whatever the case, spacing or usual synonym."""

import re
import shlex
import unicodedata
from collections.abc import Collection, Iterable, Mapping
from difflib import get_close_matches
from functools import lru_cache

from geoterr.core.notes import Notes
from geoterr.errors import InputError, listing, require_choice, suggestion

_ANY_HEADER = "HEADER"
_SYNONYMS = {
    "period": "period, year, yr, accident year, acc year, ay, calendar year, cy, policy year, py, "
    "underwriting year, loss year, experience year, fiscal year, accident period, "
    "experience period, date, period end, period ending, period start, year ending, fold",
    "coverage": "coverage, cover, cov, cvg, coverage code, coverage type, coverage name, peril",
    "exposure": "exposure, exposures, earned exposure, earned exposures, expo, ee, car years, "
    "earned car years, ecy, vehicle years, earned vehicle years, house years, "
    "earned house years, policy years, exposure years",
    "claims": "claims, claim count, claim counts, claims count, claim cnt, number of claims, "
    "no of claims, no claims, num claims, n claims, nb claims, claim nb, reported claims, "
    "incurred claim count, incurred claim counts, reported claim count, paid claim count",
    "losses": "losses, loss, incurred, incurred loss, incurred losses, losses incurred, "
    "incurred amount, loss amount, claim amount, claims amount, claim cost, claims cost, paid, "
    "paid loss, paid losses, ultimate loss, ultimate losses, reported losses",
    "class_factor": "class factor, average class factor, avg class factor, class relativity",
    "symbol_factor": "symbol factor, average symbol factor, avg symbol factor, age symbol factor",
    "losses_squared": "losses squared",
    "severity_sd": "severity sd, severity standard deviation, severity std",
    "longitude": "longitude, lon, long, lng, intptlong",
    "latitude": "latitude, lat, intptlat",
}
_NUMBER = "(id|no|nr|num|nbr|number|ref|key)"
_OF_A_TERM = "(pol(icy)?|term|cov(er(age)?)?|contract|valid)"


def _dated(event: str, owner: str) -> str:
    """A pattern for ``Effective``, ``Policy Effective Date`` and ``Date Effective``."""
    return f"{owner}?({event})(date|dt|on)?|(date|dt)(of)?({event})"


# Roles that only some readers look for: patterns for `column_key`, the most preferred first.
_RANKED = {
    "policy": [rf"pol(icy)?{_NUMBER}?|idpol(icy)?", rf"contract{_NUMBER}"],
    "vehicle": [rf"vin|(veh(icle)?|car|auto)({_NUMBER}|seq)", "veh(icle)?"],
    "claim_number": [rf"(claim|clm){_NUMBER}"],
    "effective": [
        _dated("eff|effect|effective|effective(from|start)", _OF_A_TERM),
        _dated("start|begin|from", _OF_A_TERM),
        _dated("inception|incept", _OF_A_TERM),
    ],
    "expiration": [
        _dated("expiration|expiry|expir|expires?", _OF_A_TERM) + rf"|{_OF_A_TERM}?exp(date|dt)",
        _dated("end|to|thru|effectiveto|effectiveend", _OF_A_TERM) + rf"|{_OF_A_TERM}exp",
        _dated("termination", _OF_A_TERM) + "|exp",
    ],
    "cancellation": [
        _dated("(cancell?(ation|ed)?|canc|cncl|cxl)(eff(ective)?)?", _OF_A_TERM),
        _dated("termination|terminated|lapse", _OF_A_TERM),
    ],
    "loss_date": [
        "(loss|accident|acc|occurrence|incident)(date|dt)|dol"
        "|(date|dt)(of)?(loss|accident|occurrence|incident)",
        "claim(date|dt)|(date|dt)(of)?claim",
    ],
    "region": ["territory"],
    "territory": [
        "terr|terrcode|territory(code|id|no|number)",
        "ratingterritory|rateterritory|territoryname",
        "currentterritory|curterr|oldterritory",
        "zone|ratingzone|band",
    ],
    # A units export also has `index`, the unit's own, which is not a rate.
    "relativity": [
        "relativities|territoryrelativity|raterelativity|rel",
        "terrrel|terrrelativity|territoryrel",
        "(territory|rating|rate|terr)?factor",
    ],
    "current_relativity": ["currel|currentfactor|oldrelativity"],
}
# Too loose to choose a column by, but enough to ask about one that was not used.
_HINTS = {
    "losses": "loss|incur|paid|amount|cost",
    "coverage": "cov|peril",
    "period": "year|period|date|month|quarter",
    "class_factor": "class.*(fac|rel)",
    "symbol_factor": "symbol",
}
_LETTER = re.compile(r"[^\W\d]")
_LONGEST_HEADER = 60  # Anything longer is a title or a remark.
_TYPING_SLIP = 0.66  # The likeness of two three-letter names that differ in one letter.
# Names within one pattern mean the same thing.
_ID_NAMES = (
    r"unit(id)?",
    r"(garag(e|ing))?zip(code|cd)?5?|zcta(5(ce)?)?(\d\d)?",
    r"post(al)?code",
    r"town(name)?|municipality",
    r"geoid(\d\d)?",
    r"id",
    r"rowlabels",  # the first column of an Excel pivot table
)


def column_key(name: object) -> str:
    """A header without its case, punctuation, or a unit such as ``($)``."""
    text = unicodedata.normalize("NFKC", str(name)).casefold().replace("%", "percent")
    return re.sub(r"\((usd|eur|gbp|(car.)?years)\)|[\W_]", "", text)


_ROLES = {column_key(name): role for role, names in _SYNONYMS.items() for name in names.split(",")}


def role_of(name: object) -> str | None:
    """What a header usually stands for: ``"claims"`` for ``Claim Count``."""
    role = _ROLES.get(re.sub(r"^(sumof|total)", "", column_key(name)))
    in_money = re.search(r"[$€£]|\((usd|eur|gbp)\)", str(name), re.IGNORECASE)
    return "losses" if role == "claims" and in_money else role


def id_family(name: object) -> int | None:
    """A number shared by the usual names of one kind of id, or None for other headers."""
    key = column_key(name)
    return next((n for n, pattern in enumerate(_ID_NAMES) if re.fullmatch(pattern, key)), None)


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
    names = [column for column in columns if role_of(column) in (role, None)]
    found = _columns_called(names, role) or [c for c in names if role_of(c) == role]
    for pattern in _RANKED.get(role, ()):
        found = found or [c for c in names if re.fullmatch(pattern, column_key(c))]
    return found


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
) -> dict[str, str]:
    """The column that plays each of `roles`, where one does. `name` is the input's.

    `named` gives a role its column outright, or with None no column. With `notes`, a column may
    play only one role, and an unused column that could play a vacant one is pointed out.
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
        if role not in named and (found := role_columns(free, role)):
            remedy = f"Say which with {column_option(role, found[0])}, or rename it {role!r}."
            headers[role] = only_column(found, role, name, remedy)
    for role in required:
        if role not in headers:
            raise missing_column(role, names, name)
    unused = [column for column in free if column not in headers.values()]
    for role, hint in _HINTS.items():
        likely = [column for column in unused if re.search(hint, str(column).casefold())]
        if notes is not None and likely and role in roles and role not in [*headers, *named]:
            notes.add(
                f"No column was taken as the {role}, and {listing(map(repr, likely))} "
                f"{'was' if len(likely) == 1 else 'were'} not used. Name one as in "
                f"{column_option(role, likely[0])}, or give {column_option(role, None)}."
            )
    return headers


def missing_column(role: str, columns: list[str], name: str) -> InputError:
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
    if not obvious:
        raise InputError(
            f"{name} has no obvious id column. Name it when reading, with {option}, or rename "
            f"it 'unit'. {suggestion('id', names)}"
        )
    return only_column(obvious, "the id", name, f"Say which when reading, with {option}.")
