"""What a header means: the role of its column, how well it suits that role, and how sure that is.

A header is looked up among the usual names first, and then read word by word.
"""

import re
import unicodedata
from collections.abc import Iterator
from enum import IntEnum
from functools import lru_cache
from typing import NamedTuple

from geoterr.core.schema import AMOUNTS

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
_NUMBERED = "(id|no|nr|num|nbr|number|ref|key)"
_OF_A_TERM = "(pol(icy)?|(policy)?(term|period)|cov(er(age)?)?|contract|valid)"
_CANCELED = "(cancell?(ation|ed)?|canc|cncl|cxl)(eff(ective)?)?"
_WHEN = r"(date|dt|year|yr|months?|mths?|mos?|age|lag|period|quarter|qtr)"
_VALUATION = (
    rf"(loss|data|claims?)?(valuation|valued|valn?|eval(uation|uated)?|asof|asat|snapshot|extract"
    rf"|dev(el(opment)?)?)(asof|asat|at|on|in)?{_WHEN}*|{_WHEN}(of)?(e?valuation|dev(elopment)?"
    rf"|maturity)|maturity(in)?(months?|age)?|lag(months?)?"
)


def _dated(event: str, owner: str) -> str:
    """A pattern for ``Effective``, ``Policy Effective Date`` and ``Date Effective``."""
    return f"{owner}?({event})(date|dt|on)?|(date|dt)(of)?({event})"


# Roles that only some readers look for: patterns for `column_key`, the most preferred first.
_RANKED = {
    "policy": [
        rf"pol(icy)?({_NUMBERED}|nb|reference|identifier)?|idpol(icy)?",
        rf"(contract|cert(ificate)?){_NUMBERED}",
    ],
    "vehicle": [rf"vin|(veh(icle)?|car|auto)({_NUMBERED}|seq)", "veh(icle)?"],
    "claim_number": [
        rf"(claim|clm){_NUMBERED}",
        rf"(loss|accident|occurrence|incident){_NUMBERED}",
    ],
    "effective": [
        _dated("eff|effect|effective|effective(from|start)", _OF_A_TERM),
        _dated("start|begin|from", _OF_A_TERM),
        _dated("inception|incept", _OF_A_TERM),
    ],
    "expiration": [
        _dated("expiration|expiry|expir|expire[sd]?", _OF_A_TERM) + rf"|{_OF_A_TERM}?exp(date|dt)",
        _dated("end|to|thru|effectiveto|effectiveend", _OF_A_TERM) + rf"|{_OF_A_TERM}exp",
        _dated("termination", _OF_A_TERM) + "|exp",
    ],
    "cancellation": [
        rf"(?=.*(date|dt))({_dated(_CANCELED, _OF_A_TERM)})",
        _dated(_CANCELED, _OF_A_TERM),  # which may be a flag
        _dated("termination|terminated|lapse", _OF_A_TERM),
    ],
    "loss_date": [
        "(claim)?(loss|accident|acc|occurrence|incident)(date|dt)|dol"
        "|(date|dt)(of)?(loss|accident|occurrence|incident)",
        "(claim|event)(date|dt)|(date|dt)(of)?(claim|event)",
    ],
    "valuation": [_VALUATION],
    "exposure_number": [rf"exposure{_NUMBERED}"],
    "model_year": [
        r"(veh(icle)?|car|auto|model|vehiclemodel|mod|birth|construction|roof)(year|yr)"
        r"|(year|yr)(of)?(model|built|birth|manufacture|construction)"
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
_NUMBER_SIGN = re.compile(
    r"(?i)^\s*(claim|clm|loss|accident|occurrence|incident|exposure|veh|vehicle|car)[ _]*#\W*$"
)
_IDENTIFIERS = ("policy", "vehicle", "claim_number", "exposure_number", "model_year")
# Too loose to choose a column by, but enough to ask about one that was not used.
_HINTS = {
    "losses": "loss|incur|paid|amount|cost",
    "coverage": "cov|peril",
    "period": "year|period|date|month|quarter",
    "class_factor": "class.*(fac|rel)",
    "symbol_factor": "symbol",
}
_POSTCODE = r"(zip|postal|post)(code|cd)?5?"
# Other ways to word a key or a factor. Their values show whether they are rivals.
_OTHER_WORDINGS = {
    "unit": rf"(risk|loc(ation)?|prop(erty)?|rating|rated|situs|insured|garag(e|ing)){_POSTCODE}",
    "period": r"(acc(ident)?|cal(endar)?|pol(icy)?|rep(ort(ed|ing)?)?|rpt|uw|loss|exp(osure)?"
    r"|occurrence|treaty)(year|yr|period)",
    "coverage": r"(cov(er(age)?)?|cvg|peril)(group|grp|cd|desc|part)|line(ofbusiness)?|lob",
    "class_factor": r"\w*class\w*(factor|relativity)",
    "symbol_factor": r"\w*symbol\w*(factor|relativity)",
}
# Counts with no word of their role. Beside one, a column of far larger numbers is money.
_BARE_COUNTS = {
    "exposure": r"(number|num|no|n)?(of)?(policies|risks|vehicles|cars|houses|homes|units)|pif"
    r"|(policy|risk|veh(icle)?|car|house|home|unit)(count|cnt)",
    "claims": r"count|cnt|number|n",
}
# Names within one pattern mean the same thing.
_ID_NAMES = (
    r"unit(id)?",
    r"(garag(e|ing))?zip(code|cd)?5?|zcta(5(ce)?)?(\d\d)?|zipcodetabulationarea",
    r"post(al)?code",
    r"town(name)?|municipality",
    r"geoid(\d\d)?",
    r"id",
    r"rowlabels",  # the first column of an Excel pivot table
)
# What pandas, polars, R and Excel add to the second column of one name.
_COPY = re.compile(r"(\.+\d+|[ _]?\(\d\)|[ _]?\d|_duplicated_\d+|[_.][xy]|_right)$")
_RUN_ON = re.compile(
    "(discount|account|county|country|unearned|unpaid|earned|written|exposures?|incurred|paid"
    "|losses|loss|claims?|counts?|years|amount|ultimate|reported|vehicle|house)"
)
_SIGNS = {"#": " count ", "%": " percent ", "/": " per "} | dict.fromkeys("$€£", " amount ")


def _words(text: str) -> set[str]:
    return set(text.split())


_FILLERS = _words("sum of total tot the in usd eur gbp")
# With any of these, a column is a rate, a label or another amount altogether.
_OTHER_THINGS = _words(
    "ratio rate per percent pct share avg average mean median max min frequency freq severity sd "
    "std squared log factor relativity index weight trend date dt year yr month quarter period id "
    "key code type kind cause class band group status flag ind indicator has desc description "
    "name zip state free bonus discount history prior previous prev expected predicted "
    "fitted fault premium prem fee commission limit deductible start end"
)
# With any of these, it may be a part of the amount, or more than it.
_QUALIFIERS = _words(
    "cat catastrophe large excess open closed weather expense expenses base basis last"
)
_TIMES = {"years", "yrs", "months", "mths", "days"}
_INSURED = _words("car cars vehicle veh auto house home dwelling policy pol risk unit")
_EXPOSURE = _words("exposure exposures expo expos ee ecy ehy wcy eexp")
_EARNED = _words("earned earn ern ee ecy ehy eexp")
_WRITTEN = _words("written wrt wrtn wcy force inforce unearned amount value insured tiv")
_CLAIMS = _words("claim claims clm clms")
_COUNTS = {"count", "counts", "cnt", "ct", "coun"}
_NUMBER = _words("number num no nb nbr nr n")
_LOSSES = _words("loss losses incurred incd paid ultimate ult indemnity payments")
_MONEY = {"amount", "amt", "cost", "costs", "dollars"}
_RESERVES = {"reserve", "reserves", "outstanding"}
_INCURRED = _words("incurred incd inc reported rptd ultimate ult developed trended")


class Rank(IntEnum):
    """How well a column suits its role."""

    LESSER = 0  # written exposure, paid losses
    PLAIN = 1  # exposure, claims, losses: the header does not say which kind
    BEST = 2  # earned exposure, a count of claims, incurred losses


class Certainty(IntEnum):
    """How sure it is that a header names a role."""

    HINT = 0  # enough to ask about a column that was not used
    ALIKE = 1  # of the role's kind, but perhaps a part of it, or more
    UNDERSTOOD = 2  # every word is known
    USUAL = 3


class Meaning(NamedTuple):
    """A role that a header names. Among columns for one role, a higher rank is preferred."""

    role: str
    rank: int
    certainty: Certainty

    @property
    def usable(self) -> bool:
        """Whether the column may be taken for the role without a word from the user."""
        return self.certainty >= Certainty.UNDERSTOOD


def column_key(name: object) -> str:
    """A header without its case, punctuation, or a unit such as ``($)``."""
    text = unicodedata.normalize("NFKC", str(name)).casefold().replace("%", "percent")
    return re.sub(r"\((usd|eur|gbp|(car.)?years)\)|[\W_]", "", text)


_ROLES = {column_key(name): role for role, names in _SYNONYMS.items() for name in names.split(",")}


@lru_cache(maxsize=65_536)
def classify(header: str, role: str | None = None) -> Meaning | None:
    """The surest meaning of a header, or what it means for one `role`.

    Examples
    --------
    >>> [classify(name).role for name in ("Earned Car Yrs", "# Claims", "Claim #", "Model Year")]
    ['exposure', 'claims', 'claim_number', 'model_year']
    """
    return next((each for each in _meanings(header) if role in (None, each.role)), None)


def role_of(header: object) -> str | None:
    """The role in experience of which this is a usual name: ``"claims"`` for ``Claim Count``."""
    meaning = classify(str(header))
    is_usual = meaning and meaning.certainty is Certainty.USUAL and meaning.role in _SYNONYMS
    return meaning.role if meaning and is_usual else None


def id_family(header: object) -> int | None:
    """A number shared by the usual names of one kind of id, or None for other headers."""
    meaning = classify(str(header), "unit")
    return -meaning.rank if meaning and meaning.usable else None


def measure_of(header: str) -> Meaning | None:
    """The meaning of a header that names exposure, claims or losses, or something like them."""
    meaning = classify(header)
    is_measure = meaning and meaning.role in AMOUNTS and meaning.certainty > Certainty.HINT
    return meaning if is_measure else None


def _meanings(header: str) -> Iterator[Meaning]:
    """The surest first."""
    # "Claim #" is "Claim Number", an id, while "Claims #" and "# Claims" are counts.
    header = _NUMBER_SIGN.sub(r"\1 number", header)
    key = column_key(header)
    named = [
        Meaning(role, -place, Certainty.USUAL)
        for role, patterns in (_RANKED | {"unit": _ID_NAMES}).items()
        for place, pattern in enumerate(patterns)
        if re.fullmatch(pattern, key)
    ]
    usual = _ROLES.get(re.sub(r"^(sumof|total)", "", key))
    if usual == "claims" and re.search(r"[$€£]|\((usd|eur|gbp)\)", header, re.IGNORECASE):
        usual = "losses"
    elif usual == "losses" and "#" in header:  # "# Losses" counts them.
        usual = None
    if usual is not None:
        yield _measure(header, usual) or Meaning(usual, 0, Certainty.USUAL)
    yield from named
    if usual is not None or any(each.role in _IDENTIFIERS for each in named):
        return
    for role, wording in _OTHER_WORDINGS.items():
        if re.fullmatch(wording, key):
            yield Meaning(role, 0, Certainty.ALIKE)
    if not named and (measure := _measure(header, None)):
        yield measure
    else:
        yield from _hints(header, key)


def _hints(header: str, key: str) -> Iterator[Meaning]:
    """A hint of rank `BEST` says "earned" or "incurred", and one of `LESSER` is a bare count."""
    words = set(words_of(header))
    if words & _EARNED and not words & (_OTHER_THINGS - {"year", "yr"} | _MONEY):
        yield Meaning("exposure", Rank.BEST, Certainty.HINT)
    is_incurred = words & (_INCURRED - {"reported", "rptd"}) or words == {"total", "cost"}
    if is_incurred and not words & (_OTHER_THINGS | _COUNTS | _NUMBER):
        yield Meaning("losses", Rank.BEST, Certainty.HINT)
    for role, pattern in _BARE_COUNTS.items():
        if re.fullmatch(pattern, key):
            yield Meaning(role, Rank.LESSER, Certainty.HINT)
    for role, pattern in _HINTS.items():
        if re.search(pattern, header.casefold()):
            yield Meaning(role, Rank.PLAIN, Certainty.HINT)


def original_name(header: str) -> str:
    """``Exposure`` for ``Exposure.1``."""
    return _COPY.sub("", header)


def words_of(header: str) -> list[str]:
    """``['earned', 'car', 'yrs']`` for ``EarnedCarYrs``."""
    text = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", header).casefold().translate(str.maketrans(_SIGNS))
    return re.findall(r"[^\W_]+", _RUN_ON.sub(r" \1 ", re.sub(r"[\W_]to[\W_]date$", "", text)))


def _measure(header: str, usual: str | None) -> Meaning | None:
    """Which of exposure, claims and losses a header's words name. `usual` is the role, if known."""
    if usual is not None and usual not in AMOUNTS:
        return None
    listed = words_of(header if usual else original_name(header))
    words = set(listed) - _FILLERS
    if not usual and (words & (_OTHER_THINGS | _QUALIFIERS) or {"loss", "cost"} <= words):
        return None
    role = usual or _role(listed, words)
    if role is None:
        return None
    if role == "exposure":
        lesser, best = words & _WRITTEN, words & (_EARNED | _TIMES)
        known = _EXPOSURE | _EARNED | _INSURED | {"years", "yrs", "exp"}
    elif role == "claims":
        lesser = words & {"paid", "capped"}
        best = words & (_COUNTS | _NUMBER | _INCURRED)
        known = _CLAIMS | _COUNTS - {"count"} | _NUMBER | {"reported", "incurred"}
        # A pivot table's "Count of Claims" counts rows.
        known |= set() if listed[:2] == ["count", "of"] else {"count"}
    else:
        lesser, best = words & {"paid", "payments", "capped", *_RESERVES}, words & _INCURRED
        known = _CLAIMS | _MONEY | _words("loss losses incurred incd inc case reported rptd")
    rank = Rank.LESSER if lesser else Rank.BEST if best else Rank.PLAIN
    # "Incurred Claims" is a count in some offices and an amount in others.
    clear = role != "losses" or bool(words & _MONEY or not words & _CLAIMS)
    understood = rank is Rank.BEST and words <= known and original_name(header) == header
    certainty = Certainty.UNDERSTOOD if understood and clear else Certainty.ALIKE
    return Meaning(role, rank, Certainty.USUAL if usual else certainty)


def _role(listed: list[str], words: set[str]) -> str | None:
    basis = words & (_EARNED | {"written", "wrt", "wrtn"})
    if words & _EXPOSURE or (words & _TIMES and words & _INSURED):
        return "exposure"
    if basis and words & (_TIMES | _INSURED | {"exp", "units", "vehicles", "policies"}):
        return "exposure"
    # "Number of claims" is a count, and "claim number" an id.
    is_count = words & _COUNTS or (listed and listed[0] in _NUMBER)
    if is_count and words & (_CLAIMS | {"loss", "losses", "accidents"}):
        return "claims"
    if is_count or words & _NUMBER:
        return None
    if words & (_LOSSES | _RESERVES) or (words & _CLAIMS and words & _MONEY):
        return "losses"
    return "claims" if words & _CLAIMS else None
