"""What a saved plan may hold: every kind of object, with its keys and their types.

The names written out here are the format, and the classes are only what is made from them. A file
never names a module to import, so opening one runs no code but ours. To add, drop or rename a key,
change it here and add a step to `migrations.py`.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from types import UnionType
from typing import Any, NoReturn, get_args, get_origin

from geopandas import GeoDataFrame
from numpy import ndarray
from pandas import DataFrame, Series
from pandas import Index as Labels
from scipy.sparse import csr_array

from geoterr.credibility.proximity import Proximity
from geoterr.errors import InputError, listing
from geoterr.geography.contiguity import Contiguity
from geoterr.indices.diagnosis import Diagnosis
from geoterr.indices.index import Index
from geoterr.indices.methods.massachusetts import Massachusetts
from geoterr.indices.methods.mixed import Mixed
from geoterr.indices.methods.spatial.method import Spatial
from geoterr.rating.assigned import Assigned
from geoterr.rating.edit import Edited
from geoterr.rating.limit import Limited
from geoterr.rating.pricing import rules
from geoterr.rating.pricing.caps import Cap
from geoterr.rating.redraw import Redrawn
from geoterr.rating.revision.in_force import Kept
from geoterr.rating.revision.revise import Revised
from geoterr.study.study import Study, restored, state_of
from geoterr.territories.bands.grouping import Bands, FactorWeightCap
from geoterr.territories.changes import Revision
from geoterr.territories.constraints import Connected, Constraint, Pinned, SumLimit, Within
from geoterr.territories.contiguous.grouping import Contiguous
from geoterr.territories.counts import Chosen
from geoterr.territories.enclaves import Borders, NoEnclaves
from geoterr.territories.factors.pricing import Against, Pricing, Terms
from geoterr.territories.ladder import Ladder
from geoterr.territories.plan import Given, Grouped, Plan, Step


class Unsavable(TypeError):
    """A value of a kind that the format does not have."""


class Malformed(ValueError):
    """A file that is not as the format says."""


class Unknown(Malformed):
    """A kind or a key that this release does not have, and that a later one may."""


@dataclass(eq=False)
class Record:
    """An object as it was read: its kind and its parts, from which nothing has been made yet."""

    kind: str
    parts: dict[str, Any]


@dataclass(frozen=True, eq=False)
class Described:
    """A method or grouping of which only the description and settings could be saved."""

    name: str
    description: str
    settings: Mapping[str, Any]
    constraints: tuple[Constraint, ...] = ()

    def describe(self) -> str:
        return self.description

    def fit(self, study: Study) -> NoReturn:
        raise InputError(
            f"A saved plan holds only a description of {self.name}, so it cannot be run again. "
            "Run it on the inputs with the code that made the plan."
        )

    def group(self, index: Index) -> NoReturn:
        self.fit(index.study)


@dataclass(frozen=True)
class DescribedStep(Step):
    """A step of the user's own, likewise."""

    description: str
    keeps_borders = True

    def describe(self, plan: Plan) -> str:
        return self.description

    def repeat(self, plan: Plan, index: Index) -> NoReturn:
        raise InputError("A saved plan holds only a description of one of its steps.")


@dataclass(frozen=True)
class Kind:
    """A class and its keys. Each key is an attribute and an argument, unless `split` and `make` say
    otherwise. Its type is written as an annotation, or as a dict for some of a call's arguments.
    """

    cls: type
    keys: Mapping[str, Any]
    split: Callable[[Any], dict[str, Any]] | None = None
    make: Callable[..., Any] | None = None


_Texts = Sequence[str]
_Selections = Mapping[int, Mapping[str, float]]
_Formulas = str | Mapping[Any, str | None] | None
_METHOD = {
    "formula": _Formulas,
    "complement": _Formulas,
    "severity_complement": _Formulas,
    "period_weights": Mapping[str, float] | Sequence[float] | None,
}
_GROUPING = {
    "min_exposure": float,
    "min_claims": float,
    "min_area": float,
    "min_units": int,
    "floors": Mapping[Any, float] | None,
    "pinned": Sequence[str | _Texts],
    "within": str | None,
}
_LIMITS = {
    "max_step": float | None,
    "max_spread": Mapping[Any, float],
    "own_weight": float | None,
    "decimals": int | None,
    "balance_by": str | None,
}
_CAPS = {"max_increase": float | None, "max_decrease": float | None}

#: The parts of the plan itself.
PLAN = {
    "index": Index,
    "grouping": Bands | Ladder | Contiguous | Assigned | Described,
    "territory": Series,
    "notes": _Texts,
    "values": Series,
    "relativities": Series | Mapping[int, float] | None,
    "revision": Revision | None,
    "names": Mapping[int, Any],
    "pricing": Pricing | None,
    "steps": Sequence[Step],
    "added_columns": Mapping[Any, Series],
    "diagnosis": Diagnosis | None,
    "borders": Borders | None,
    "filing": Mapping[str, str],
}

KINDS = {
    # The study and the index.
    "Study": Kind(
        Study,
        {
            "units": GeoDataFrame,
            "experience": DataFrame,
            "crosswalk": Series,
            "unplaced": _Texts,
            "reconciliation": DataFrame,
            "findings": DataFrame,
            "notes": _Texts,
            "coverages": _Texts,
            "periods": _Texts,
            "period_order": _Texts,
            "dated": bool,
            "has_losses": bool,
            "base_coverage": str,
            "base_period": str | None,
            "rated_period": str | None,
            "exposure": Series,
            "claims": Series,
            "base_rates": Series,
            "claim_size": float | None,
            "given_rates": Series | None,
            "classes": DataFrame | None,
            "contiguity": Contiguity,
            "centers": DataFrame,
            "neighbor_options": Mapping[str, Any],
            "own_attributes": Mapping[str, Any],
        },
        state_of,
        restored,
    ),
    "Contiguity": Kind(
        Contiguity,
        {
            "ids": Labels,
            "matrix": csr_array,
            "joined": csr_array,
            "adjoining": csr_array,
            "touching": csr_array,
            "links": DataFrame,
            "barriers": GeoDataFrame | None,
            "notes": _Texts,
        },
    ),
    "Borders": Kind(Borders, {"tail": ndarray, "head": ndarray, "outer": ndarray}),
    "Index": Kind(
        Index,
        {
            "study": Study,
            "method": Spatial | Massachusetts | Mixed | Described,
            "units": GeoDataFrame,
            "coverages": DataFrame,
            "parameters": DataFrame,
            "notes": _Texts,
            "events": DataFrame,
        },
    ),
    "Diagnosis": Kind(
        Diagnosis,
        {"moran": DataFrame, "lagrange": DataFrame, "reading": _Texts, "units": DataFrame},
    ),
    # Methods.
    "Spatial": Kind(
        Spatial,
        {
            **_METHOD,
            "severity_formula": _Formulas,
            "class_on_size": float | None,
            "find_events": bool,
            "events": Sequence[_Texts],
            "not_events": Sequence[_Texts],
        },
    ),
    "Massachusetts": Kind(
        Massachusetts, {**_METHOD, "county": str | None, "model": str, "k_limits": Sequence[float]}
    ),
    "Mixed": Kind(
        Mixed,
        {
            **_METHOD,
            "severity_formula": _Formulas,
            "proximity": Proximity,
            "standard": float,
            "without_proximity": _Texts,
            "model": str,
        },
    ),
    "Proximity": Kind(
        Proximity, {"kind": str, "miles": float | None, "standard": float, "region": str | None}
    ),
    "Described": Kind(
        Described,
        {
            "name": str,
            "description": str,
            "settings": Mapping[str, Any],
            "constraints": Sequence[Constraint],
        },
    ),
    # Groupings.
    "Bands": Kind(
        Bands,
        {
            **_GROUPING,
            "k": int | str,
            "loss": str,
            "on": str,
            "coverage": str | None,
            "max_factor_weight": float | None,
        },
    ),
    "Ladder": Kind(
        Ladder,
        {**_GROUPING, "step": float, "reach": int | None, "breakpoints": Sequence[float] | None},
    ),
    "Contiguous": Kind(
        Contiguous,
        {
            **_GROUPING,
            "k": int | str,
            "max_exposure": float | None,
            "enclaves": bool,
            "compactness": float,
            "effort": float,
            "seed": int,
        },
    ),
    "Assigned": Kind(
        Assigned,
        {
            **_GROUPING,
            # The territories themselves, and never a path, which would have us read another file.
            "source": Series,
            "unassigned": str,
            "contiguous": bool,
            "enclaves": bool,
        },
    ),
    # Rules on territories.
    "Connected": Kind(Connected, {}),
    "Within": Kind(Within, {"column": str}),
    "NoEnclaves": Kind(NoEnclaves, {}),
    "SumLimit": Kind(SumLimit, {"setting": str, "bound": float, "column": Any, "is_floor": bool}),
    "Pinned": Kind(Pinned, {"pinned": _GROUPING["pinned"]}),
    "FactorWeightCap": Kind(FactorWeightCap, {"most": float}),
    # Steps.
    "Grouped": Kind(Grouped, {"rungs": int}),
    "Chosen": Kind(Chosen, {"k": int, "curve": Series, "allowed": float, "rungs": int}),
    "Given": Kind(
        Given,
        {
            "territory": Series,
            "relativities": PLAN["relativities"],
            "description": str,
            "names": PLAN["names"],
        },
    ),
    "Kept": Kind(Kept, {"factors": DataFrame}),
    "Edited": Kind(
        Edited,
        {
            "arguments": {
                "move": Mapping[str, int],
                "merge": Sequence[Sequence[int]],
                "names": Mapping[int, str],
                "factors": Mapping[int, Mapping[str, float | str]],
            },
            "before": Series,
        },
    ),
    "Revised": Kind(
        Revised,
        {
            "current": DataFrame,
            "arguments": {
                **_CAPS,
                "each_coverage": bool,
                "one_step": bool,
                "renumber": bool,
                "small_exposure": float,
                "balance_by": str,
            },
        },
    ),
    "Limited": Kind(Limited, {"arguments": _LIMITS}),
    "Redrawn": Kind(
        Redrawn,
        {
            "arguments": {"max_moved": float, "compactness": float, "effort": float, "seed": int},
            "before": float,
            "after": float,
            "moved": float,
            "revised": bool,
            "changes": DataFrame | None,
            "territory": Series | None,
        },
    ),
    "DescribedStep": Kind(DescribedStep, {"description": str}),
    # Factors, and the rules on them.
    "Pricing": Kind(
        Pricing,
        {
            "territory": Series,
            "relativities": Series,
            "factors": DataFrame,
            "indicated": DataFrame,
            "transition": DataFrame,
            "rules": Sequence[rules.FactorRule],
            "binding": Mapping[int, Sequence[rules.FactorRule]],
            "terms": Terms,
            "notes": _Texts,
        },
    ),
    "Terms": Kind(
        Terms,
        {**_LIMITS, "given": DataFrame | None, "selected": _Selections, "against": Against | None},
    ),
    "Against": Kind(
        Against,
        {
            **_CAPS,
            "factors": DataFrame,
            "relativity": Series,
            "each_coverage": bool,
            "small_exposure": float,
            "holders": Sequence[Series] | None,
            "successors": Series,
            "on_values": bool,
        },
    ),
    "Revision": Kind(
        Revision,
        {
            **_CAPS,
            "units": DataFrame,
            "predecessors": Series,
            "gone_units": _Texts,
            "derived": bool,
            "one_step": bool,
            "notes": _Texts,
            "current_factors": DataFrame | None,
            "other_factors": DataFrame | None,
            "each_coverage": bool,
        },
    ),
    "MaxStep": Kind(rules.MaxStep, {"most": float, "balance_by": str | None}),
    "MaxSpread": Kind(rules.MaxSpread, {"most": float, "column": str}),
    "Selected": Kind(rules.Selected, {"factors": _Selections}),
    "Rounded": Kind(rules.Rounded, {"decimals": int, "selected": rules.Selected}),
    "Cap": Kind(
        Cap,
        {
            "most": float,
            "sign": int,
            "current": DataFrame,
            "binding": Series,
            "each_coverage": bool,
        },
    ),
    "Balance": Kind(
        rules.Balance,
        {
            "weights": ndarray,
            "region": ndarray,
            "means": ndarray,
            "slack": float,
            "column": str | None,
        },
    ),
    "OwnWeight": Kind(
        rules.OwnWeight, {"weight": float, "own": ndarray, "region": ndarray, "digit": float}
    ),
}


def record_of(value: object) -> Record:
    """An object's kind and parts. A class derived from one of ours is not of its kind."""
    for name, kind in KINDS.items():
        if type(value) is kind.cls:
            if kind.split is not None:
                return Record(name, kind.split(value))
            return Record(name, {key: getattr(value, key) for key in kind.keys})
    raise Unsavable(type(value).__name__)


def build(plan: Record) -> dict[str, Any]:
    """The plan's parts, with each record in them checked and made into its object, once."""
    made: dict[Record, Any] = {}

    def parts(record: Record, keys: Mapping[str, Any]) -> dict[str, Any]:
        found = {key: value_of(part) for key, part in record.parts.items()}
        if lacking := [key for key in keys if key not in found]:
            raise Malformed(f"its {record.kind} lacks {listing(map(repr, lacking))}")
        _check(record.kind, found, keys)
        return found

    def value_of(value: Any) -> Any:
        if isinstance(value, list | tuple | set | frozenset):
            return type(value)(map(value_of, value))
        if isinstance(value, dict):
            return {key: value_of(item) for key, item in value.items()}
        if not isinstance(value, Record):
            return value
        if value.kind not in KINDS:
            raise Unknown(f"an object of the kind {value.kind!r:.40}")
        if value not in made:
            kind = KINDS[value.kind]
            made[value] = (kind.make or kind.cls)(**parts(value, kind.keys))
        return made[value]

    return parts(plan, PLAN)


def _check(owner: str, parts: Mapping[str, Any], keys: Mapping[str, Any]) -> None:
    for key, part in parts.items():
        if key not in keys:
            raise Unknown(f"{key!r:.40} in its {owner}")
        if isinstance(keys[key], dict) and isinstance(part, dict):
            _check(owner, part, keys[key])
        elif isinstance(keys[key], dict) or not _conforms(part, keys[key]):
            raise Malformed(f"{key!r} in its {owner} is not of the right type")


def _conforms(value: Any, annotation: Any) -> bool:
    origin, inner = get_origin(annotation), get_args(annotation)
    if origin is UnionType:
        return any(_conforms(value, choice) for choice in inner)
    if origin is Sequence:
        return isinstance(value, list | tuple) and all(_conforms(v, inner[0]) for v in value)
    if origin is Mapping:
        return isinstance(value, dict) and all(
            _conforms(key, inner[0]) and _conforms(item, inner[1]) for key, item in value.items()
        )
    if annotation in (int, float):
        return isinstance(value, int | annotation) and not isinstance(value, bool)
    return annotation is Any or isinstance(value, annotation)
