"""Bringing the records of an earlier format up to today's, one format at a time.

A migration works on records alone, and spells out whatever it needs of the old format, because
the classes and the wording that wrote the file may since have changed.
"""

from collections.abc import Callable, Sequence
from typing import Any

import pandas as pd

from geoterr.core.notes import Kind, Note, Origin
from geoterr.outputs.saving.schema import Malformed, Record

# Format 1 held a study's attributes under their own names. Any others were the user's.
_STUDY_1 = (
    "units", "experience", "crosswalk", "reconciliation", "findings", "notes", "coverages",
    "periods", "period_order", "dated", "has_losses", "base_coverage", "base_period", "exposure",
    "claims", "base_rates",
)  # fmt: skip
_BREACH_1 = "The plan does not meet "
_FAR_1 = "charged over 25% away from their own index"
_CORNERS_1 = (
    "This study was saved by a release in which any two neighbours could connect a territory, even "
    "at a corner, and it keeps that rule. To require shared edges, make the study again."
)


def _from_format_1(record: Record) -> None:
    """Format 2 lists a study's state, and holds as data what format 1 kept in sentences."""
    match record.kind:
        case "Study":
            _list_state(record)
            record.parts["claim_size"] = None
            # Format 1 did not keep which of the ids with no polygon had exposure.
            findings = _get(record, "findings")
            lost = findings["unit"][findings["finding"].str.startswith("no polygon")]
            record.parts["unplaced"] = tuple(lost)
        case "Contiguity":
            # One matrix served every purpose. The plan's verdicts rest on it, so it still does.
            matrix = _get(record, "matrix")
            notes = (*_get(record, "notes"), Note(_CORNERS_1, Kind.EXPLANATION))
            record.parts |= {"joined": matrix, "adjoining": matrix, "barriers": None}
            record.parts["notes"] = notes
        case "Plan":
            _tag_notes(record)
            record.parts["filing"] = {}
        case "Pricing":
            record.parts["binding"] = _binding(_take(record, "causes"), _get(record, "rules"))
            each = dict.fromkeys(_get(record, "factors"), _get(record, "transition"))
            record.parts["transition"] = pd.DataFrame(each)
        case "Against":
            holders = _take(record, "holds_down"), _take(record, "holds_up")
            record.parts |= {"holders": holders, "each_coverage": False, "small_exposure": 10.0}
        case "Cap":
            record.parts["each_coverage"] = False
        case "Revision":
            record.parts |= {"each_coverage": False, "other_factors": None}
        case "Assigned":
            # These told how to read a file that is no longer read.
            for key in ("id", "territory", "sheet", "layer", "encoding", "keep_factors"):
                _take(record, key)
        case "SumLimit":
            _take(record, "amounts")


#: For each earlier format, what changes one of its records, in place, into the next format.
MIGRATIONS: dict[int, Callable[[Record], None]] = {1: _from_format_1}


def latest_format() -> int:
    return max(MIGRATIONS) + 1


def upgrade(records: Sequence[Record], written_in: int) -> None:
    """Change every record of a file into the latest format. Parts come before their owners."""
    for number in range(written_in, latest_format()):
        for record in records:
            MIGRATIONS[number](record)


def _get(record: Record, key: str) -> Any:
    if key not in record.parts:
        raise Malformed(f"its {record.kind} lacks {key!r}")
    return record.parts[key]


def _take(record: Record, key: str) -> Any:
    value = _get(record, key)
    del record.parts[key]
    return value


def _list_state(study: Record) -> None:
    geography = _take(study, "_geography")
    state = {key: _take(study, key) for key in _STUDY_1}
    state |= {key: study.parts.pop(key, None) for key in ("rated_period", "classes")}
    state |= {key: _get(geography, key) for key in ("contiguity", "centers")}
    state["given_rates"] = _take(study, "_given_rates")
    state["neighbor_options"] = _get(geography, "_options")
    study.parts = state | {"own_attributes": study.parts}


def _binding(causes: Any, rules: Sequence[Record]) -> dict[int, tuple[Record, ...]]:
    """The rules named in each territory's causes, in the order in which they were named."""
    labels = {label: rule for rule in rules if (label := _label(rule))}
    binding = {}
    for territory, words in causes.items():
        padded = f"; {words}; "
        places = {label: padded.find(f"; {label}; ") for label in labels}
        named = sorted((label for label in labels if places[label] >= 0), key=places.__getitem__)
        if "; ".join(named) != words:
            raise Malformed(f"territory {territory} is bound by a rule that it does not hold")
        binding[int(territory)] = tuple(labels[label] for label in named)
    return binding


def _label(rule: Record) -> str:
    match rule.kind:
        case "Selected":
            return "the selected factors"
        case "OwnWeight":
            return f"own_weight={_get(rule, 'weight'):g}"
        case "MaxStep":
            return f"max_step={_get(rule, 'most'):g}"
        case "MaxSpread":
            return f"max_spread[{_get(rule, 'column')!r}]={_get(rule, 'most'):g}"
        case "Cap":
            name = "max_increase" if _get(rule, "sign") > 0 else "max_decrease"
            return f"{name}={_get(rule, 'most'):g}"
    return ""


def _tag_notes(plan: Record) -> None:
    """A note's origin showed in which other lists held the same sentence."""
    pricing, revision = _get(plan, "pricing"), _get(plan, "revision")
    on_factors = () if pricing is None else _get(pricing, "notes")
    of_revision = () if revision is None else _get(revision, "notes")

    def tagged(note: str) -> Note:
        if note in on_factors or Note(note).finding == _FAR_1:
            return Note(note, origin=Origin.FACTORS)
        if note.startswith(_BREACH_1):
            return Note(note, origin=Origin.BORDERS)
        return Note(note, origin=Origin.REVISION if note in of_revision else None)

    for owner in filter(None, (plan, pricing, revision)):
        owner.parts["notes"] = tuple(map(tagged, _get(owner, "notes")))
