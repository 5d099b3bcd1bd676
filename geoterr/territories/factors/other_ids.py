"""The manual's rule for all other ids. Each is rated as one that is listed, its stand-in."""

from bisect import bisect_left
from collections import Counter, defaultdict
from functools import cached_property

import numpy as np
import pandas as pd

from geoterr.core.ids import match_ids
from geoterr.study.prefixes import Districts, code_of, form_of
from geoterr.territories.factors.premium import Rated


class OtherIds:
    """`listed` is the territory of each id in the manual, in the manual's order.

    `units` are that manual's units, if it is not the plan's own.
    """

    def __init__(self, plan: Rated, listed: pd.Series, units: list[str] | None = None) -> None:
        self._plan, self._listed, self._units = plan, listed, units

    @cached_property
    def _districts(self) -> Districts:
        # Not the crosswalk's ids, of which one from over the border would let in its neighbors.
        return Districts(self._units or self._plan.territory.index.tolist())

    @property
    def are_codes(self) -> bool:
        return bool(self._districts.known)

    def stand_ins(self, ids: list[str]) -> dict[str, tuple[str, str]]:
        """For each id that the rule covers: its usual spelling, and its stand-in."""
        if not self.are_codes:
            known = match_ids(ids, self._plan.index.study.unplaced)
            return {text: (name, self.average_unit) for text, name in known.items()}
        codes = {text: code for text in ids if (code := self._districts.code(text))}
        return {text: (code, self._stand_in(code, form_of(code))) for text, code in codes.items()}

    def by_district(self) -> dict[str, str]:
        """The stand-in for each pattern such as ``940##``, where no listed id is any closer."""
        return {
            start + form[len(start) :]: self._stand_in(start, form)
            for start, form in sorted(self._districts.known)
        }

    def _stand_in(self, start: str, form: str) -> str:
        """Of the ids that share the longest prefix, the first in their commonest territory."""
        rows = self._by_form[form]
        for length in range(len(start), -1, -1):
            low, high = (bisect_left(rows, (start[:length] + end,)) for end in ("", "\U0010ffff"))
            if low < high:
                break
        positions = sorted(position for _, position in rows[low:high])
        territories = self._listed.to_numpy()[positions].tolist()
        # Of equals, `most_common` gives the one that came first.
        commonest = Counter(territories).most_common(1)[0][0]
        return self._listed.index[positions[territories.index(commonest)]]

    @cached_property
    def _by_form(self) -> dict[str, list[tuple[str, int]]]:
        rows = defaultdict(list)
        for position, code in enumerate(map(code_of, self._listed.index.tolist())):
            rows[form_of(code)].append((code, position))
        return {form: sorted(codes) for form, codes in rows.items()}

    @cached_property
    def average_unit(self) -> str:
        """The largest unit of the territory whose factors are nearest the average."""
        plan = self._plan
        exposure = plan.index.units["exposure"]
        factor = plan.territory.map(plan.book.mean_factor(plan.factors, plan.territory))
        nearest = plan.territory[(factor - np.average(factor, weights=exposure)).abs().idxmin()]
        return str(exposure[plan.territory == nearest].idxmax())
