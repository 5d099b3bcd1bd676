"""What a step mended, dropped or assumed. Code reads a note's kind, and people its text."""

import json
from collections.abc import Iterable, Iterator, Mapping
from enum import StrEnum, auto

import pandas as pd

from geoterr.errors import counted, listing, warn

_ATTRS_KEY = "geoterr_notes"


class Kind(StrEnum):
    """What a note is about. A kind is added when some code must tell it from the others."""

    REMARK = auto()
    #: How a result was reached. It is kept with the result, and deserves no warning.
    EXPLANATION = auto()
    #: Something about particular units, which stay in the study.
    FINDING = auto()
    #: Units that are no longer in the layer.
    LEFT_OUT = auto()
    NOT_CONVERGED = auto()


class Origin(StrEnum):
    """What a plan's note is true of. A step that replaces that drops the note."""

    FACTORS = auto()
    #: The check of the territories against their rules.
    BORDERS = auto()
    REVISION = auto()


class Note(str):
    """A sentence with a kind. It is text, so it prints, joins and compares as its sentence.

    A note made by `about` also holds its `finding` and all of its `units`, of which the
    sentence lists only the first few.
    """

    kind: Kind = Kind.REMARK
    origin: Origin | None = None
    finding: str = ""
    units: tuple[str, ...] = ()

    def __new__(cls, text: str, kind: Kind | None = None, origin: Origin | None = None) -> "Note":
        note = super().__new__(cls, text)
        vars(note).update(getattr(text, "__dict__", {}))
        if kind is not None:
            note.kind = kind
        if origin is not None:
            note.origin = origin
        return note

    @classmethod
    def about(cls, finding: str, units: Iterable[str], kind: Kind = Kind.FINDING) -> "Note":
        """``Invalid geometry repaired: 2 units (a, b).``"""
        ids = tuple(sorted(set(units)))
        start = finding[0].upper() + finding[1:]
        note = cls(f"{start}: {counted(len(ids), 'unit')} ({listing(ids)}).", kind)
        note.finding, note.units = finding, ids
        return note

    def prefixed(self, start: str) -> "Note":
        """A note of the same kind, with `start` before its sentence."""
        return Note(start + self, self.kind)

    def record(self) -> dict[str, object]:
        """The note as plain data, for `from_record`."""
        return {"text": str(self), **vars(self)}

    @classmethod
    def from_record(cls, record: Mapping) -> "Note":
        kind = Kind(record.get("kind", Kind.REMARK))
        note = cls(record["text"], kind, Origin(record["origin"]) if "origin" in record else None)
        if "finding" in record:
            note.finding, note.units = record["finding"], tuple(record["units"])
        return note


class Notes:
    """The notes of a step, each held once: remarks in the order given, then findings."""

    def __init__(self, notes: Iterable[str] = ()) -> None:
        self._remarks: dict[str, Note] = {}
        self._findings: dict[str, Note] = {}
        self.extend(notes)

    def __iter__(self) -> Iterator[Note]:
        return iter([*self._remarks.values(), *self._findings.values()])

    def __len__(self) -> int:
        return len(self._remarks) + len(self._findings)

    def add(self, text: str, kind: Kind | None = None) -> None:
        note = Note(text, kind)
        if note.finding:
            earlier = self._findings.get(note.finding)
            units = note.units if earlier is None else earlier.units + note.units
            merged = Note.about(note.finding, units, note.kind)
            self._findings[note.finding] = Note(merged, origin=note.origin)
        else:
            self._remarks.setdefault(note, note)

    def explain(self, text: str) -> None:
        self.add(text, Kind.EXPLANATION)

    def flag(self, finding: str, units: Iterable[str], kind: Kind = Kind.FINDING) -> None:
        """Add `units`, if there are any, to those of which `finding` is true."""
        if found := list(units):
            self.add(Note.about(finding, found, kind))

    def extend(self, notes: Iterable[str]) -> None:
        for note in notes:
            self.add(note)

    def warn(self, subject: str | None = None, *, unless_in: Iterable[str] = ()) -> None:
        """Give the notes as warnings: one for them all under a `subject`, or else one each.

        `unless_in` holds those that an earlier step has given already. Explanations are skipped.
        """
        said = set(unless_in)
        new = [str(note) for note in self if note not in said and note.kind != Kind.EXPLANATION]
        if subject is None:
            for note in new:
                warn(note)
        elif len(new) == 1:
            warn(new[0] if new[0].startswith(subject) else f"{subject}: {new[0]}")
        elif new:
            warn("\n- ".join([f"{subject}:", *new]))

    def deliver(self) -> tuple[Note, ...]:
        """Give the warnings, and return all the notes for a result to hold."""
        self.warn()
        return tuple(self)

    def attach(self, frame: pd.DataFrame) -> None:
        """Send the notes with a reader's frame, so that a study can repeat them."""
        # One string, because pandas deep-copies attrs at every step and writes them to Parquet.
        frame.attrs = {_ATTRS_KEY: json.dumps([note.record() for note in self])} if self else {}

    @classmethod
    def carried_by(cls, origin: object) -> "Notes":
        """The notes attached to a frame, and none for anything else."""
        if not isinstance(origin, pd.DataFrame) or _ATTRS_KEY not in origin.attrs:
            return cls()
        stored = json.loads(origin.attrs[_ATTRS_KEY])
        if isinstance(stored, list):
            return cls(map(Note.from_record, stored))
        # Parquet files saved from the frames of 0.1.0 hold notes with no kinds.
        findings = (Note.about(*found) for found in stored["findings"].items())
        return cls([*stored["general"], *findings])
