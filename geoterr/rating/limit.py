"""Limits on factors, of the kinds that statutes and filings set."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from geoterr.core.series import unit_regions
from geoterr.core.settings import require_count, require_fraction
from geoterr.errors import InputError
from geoterr.indices.index import Index
from geoterr.rating.pricing.reprice import reprice_or_advise, terms_of, unpriced
from geoterr.rating.stepping import conclude
from geoterr.territories.plan import Plan, Step, require_plan

# Rules are checked to 1e-9, so a finer digit would mean nothing.
_MOST_DECIMALS = 8


@dataclass(frozen=True)
class Limited(Step):
    """The factors were limited. `arguments` are those given to `limit`, as plain data."""

    arguments: Mapping[str, Any]

    def describe(self, plan: Plan) -> str:
        return (
            "The factors were then set as near the indicated ones as the limits allow, by least "
            "squares weighted by premium."
        )

    def repeat(self, plan: Plan, index: Index) -> Plan:
        return limit(plan, **self.arguments)


def limit(
    plan: Plan,
    *,
    max_step: float | None = None,
    max_spread: Mapping[str, float] | None = None,
    own_weight: float | None = None,
    decimals: int | None = None,
    balance_by: str | None = None,
) -> Plan:
    """Set the factors nearest the indicated ones that meet every rule and keep premium as it was.

    Nearest is by the sum of premium × (factor ÷ indicated − 1)². Selected factors and a
    revision's caps are met too. The limits stand through later steps, until given again.

    Parameters
    ----------
    plan : Plan
    max_step : float, optional
        How far a factor may be above that of an adjoining territory, 0.25 for 25%.
    max_spread : dict, optional
        How far a factor may be above another in the same region, as ``{"county": 0.15}``.
    own_weight : float, optional
        The weight on a territory's own cost, with the rest on the average. The blend takes the
        place of the indicated factor before the other rules apply.
    decimals : int, optional
        Round the factors. The other rules still hold, and each coverage's mean factor moves by
        at most half the last digit.
    balance_by : str, optional
        A column of the units, such as the state, in each of which premium is kept. No territory
        may cross its borders.

    Returns
    -------
    Plan
        ``checks`` shows each rule, ``subsidies`` who pays for whom, and ``lost`` what the rules
        cost. `redraw` can win much of that back.

    Raises
    ------
    InputError
        If the rules cannot all hold. It names those in conflict, and settings that work.

    Notes
    -----
    The rules hold together to 1e-9, after rounding too. Selected factors are not rounded. Steps and
    spreads bind each coverage, and ignore transition factors. With ``balance_by``, steps across a
    region's border are free.

    Other rules may move a factor off the blend of ``own_weight``, and a note then names its
    territory. ``checks`` gives the weight that the other territories' factors show, or that all
    show if every one is bound; it is blank if caps leave none to measure it by.

    The solver is exact (Goldfarb and Idnani, 1983), and what one territory is spared the others
    make up in equal proportion. Beyond 400 factors, the method of multipliers finds the same
    answer sooner. If plain rounding breaks a rule, some factors move by a digit or more; that
    result meets the rules but is not proven the nearest.

    Examples
    --------
    >>> import geoterr as gt
    >>> plan = gt.Bands(5).group(gt.Massachusetts().fit(gt.Study(*gt.example())))
    >>> bool(gt.limit(plan, max_step=0.6, decimals=2).checks["holds"].all())
    True
    """
    require_plan(plan, "limit")
    require_fraction("max_step", max_step)
    require_fraction("own_weight", own_weight, most=1)
    if decimals is not None:
        require_count("decimals", decimals, least=0)
        if decimals > _MOST_DECIMALS:
            raise InputError(f"decimals can be at most {_MOST_DECIMALS}, not {decimals}.")
    spreads = _spreads(plan, max_spread)
    given: dict[str, Any] = {
        "max_step": None if max_step is None else float(max_step),
        "max_spread": spreads or None,
        "own_weight": None if own_weight is None else float(own_weight),
        "decimals": None if decimals is None else int(decimals),
        "balance_by": balance_by,
    }
    given = {name: value for name, value in given.items() if value is not None}
    terms = terms_of(plan)
    terms = replace(replace(terms, **given), max_spread={**terms.max_spread, **spreads})
    priced = reprice_or_advise(unpriced(plan), terms)
    return conclude(plan, priced, Limited(given), "limits", revision=plan.revision)


def _spreads(plan: Plan, given: Mapping[str, float] | None) -> dict[str, float]:
    if given is None:
        return {}
    if not isinstance(given, Mapping) or None in given.values():
        raise InputError(
            f"max_spread maps a column of regions to a limit, as in {{'county': 0.15}}, not "
            f"{given!r:.60}."
        )
    for column, most in given.items():
        require_fraction(f"max_spread[{column!r}]", most)
        if unit_regions(plan.index.study.units, column).isna().all():
            raise InputError(f"{column} is blank for every unit, so it has no spread to limit.")
    return {column: float(most) for column, most in given.items()}
