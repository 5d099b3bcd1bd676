"""The short text and HTML summaries that results show in a terminal or a notebook."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from html import escape
from math import isfinite
from textwrap import wrap

import pandas as pd

_MOST_ROWS = 25
_LINE = 100
# Beyond this, a reader would have to count zeros.
_MOST_DECIMALS = 8


def decimals_for(value: float) -> int | None:
    """How many decimals show four significant figures; None if an exponent would be clearer."""
    if value == 0 or not isfinite(value):
        return 0
    decimals = max(0, 3 - int(f"{value:.3e}".partition("e")[2]))
    return decimals if decimals <= _MOST_DECIMALS else None


def format_number(value: float, *, keep_zeros: bool = False) -> str:
    """Four significant figures, or every whole digit: 0.25, or 0.2500 with `keep_zeros`."""
    decimals = decimals_for(value)
    text = f"{value:.3e}" if decimals is None else f"{value:z,.{decimals}f}"
    return text.rstrip("0").rstrip(".") if decimals and not keep_zeros else text


class Amounts(pd.DataFrame):
    """A table with money in it, which prints as 1,695,893 where pandas would give 1.695893e+06."""

    @property
    def _constructor(self) -> type["Amounts"]:
        return Amounts

    def __repr__(self) -> str:
        with _plain_numbers():
            return super().__repr__()

    def _repr_html_(self) -> str | None:
        with _plain_numbers():
            return super()._repr_html_()


def _plain_numbers() -> pd.option_context:
    """A format that the user has set stays in use."""
    chosen = pd.get_option("display.float_format")
    plain = partial(format_number, keep_zeros=True)
    return pd.option_context("display.float_format", chosen or plain)


@dataclass(frozen=True)
class Summary:
    """A headline, a small table with a `key` to its columns, and notes. HTML is escaped."""

    headline: str
    table: pd.DataFrame | None = None
    notes: Sequence[str] = ()
    key: str = ""

    def text(self) -> str:
        lines = [self.headline]
        if self.table is not None:
            lines.append(
                self.table.to_string(float_format=format_number, na_rep="", max_rows=_MOST_ROWS)
            )
        lines += wrap(self.key, _LINE)
        return "\n".join([*lines, *(f"- {note}" for note in self.notes)])

    def html(self) -> str:
        headline = escape(self.headline).replace("\n", "<br>")
        parts = [f"<p><strong>{headline}</strong></p>"]
        if self.table is not None:
            parts.append(
                self.table.to_html(float_format=format_number, na_rep="", max_rows=_MOST_ROWS)
            )
        if self.key:
            parts.append(f"<p><small>{escape(self.key)}</small></p>")
        if self.notes:
            parts.append(f"<ul>{''.join(f'<li>{escape(n)}</li>' for n in self.notes)}</ul>")
        return f"<div>{''.join(parts)}</div>"


class Summarized:
    """Gives a result both of its reprs from one `_summary` method."""

    def _summary(self) -> Summary:
        raise NotImplementedError

    def __repr__(self) -> str:
        return self._summary().text()

    def _repr_html_(self) -> str:
        return self._summary().html()


def without_notes(result: Summarized) -> Summary:
    """A result's headline and table alone."""
    return replace(result._summary(), notes=())
