"""What a user may ask of a report. `report` documents each option."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Any

from geoterr.core.settings import require_flag
from geoterr.errors import InputError, require_choice
from geoterr.evaluation.methods import Comparison
from geoterr.outputs.drawing.overlays import read_overlays


@dataclass(frozen=True, eq=False, kw_only=True)
class Options:
    comparison: Comparison | None = None
    settings: Mapping[str, object] | None = None
    title: str | None = None
    base_territory: int | str | None = None
    who_pays: str | Sequence[str] | Mapping[str, Any] | None = None
    stability: bool = False
    impact: Any = None
    overlays: Any = None
    tiles: str | None = None
    attribution: str | None = None
    backdrop: bool = True

    def __post_init__(self) -> None:
        if self.comparison is not None and not hasattr(self.comparison, "verdict"):
            raise InputError(
                f"comparison takes the result of gt.compare, not {type(self.comparison).__name__}."
            )
        if self.settings is not None and not isinstance(self.settings, Mapping):
            raise InputError(f"settings takes a dict of names and values, not {self.settings!r}.")
        require_flag("stability", self.stability)
        # Read once, for the live map and every picture.
        object.__setattr__(self, "overlays", read_overlays(self.overlays))

    @classmethod
    def of(cls, given: Mapping[str, Any]) -> "Options":
        """From keywords that another function has passed on, and so has not checked."""
        for name in given:
            require_choice("option", name, [field.name for field in fields(cls)])
        return cls(**given)
