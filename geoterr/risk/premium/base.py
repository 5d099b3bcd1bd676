"""One base premium from several regions and years (Nissan and Hamwi), and a plan's rate table."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import special

from geoterr.core.display import Summarized, Summary
from geoterr.core.ids import find_label
from geoterr.core.notes import Notes
from geoterr.errors import InputError, require_choice
from geoterr.risk.data.tables import (
    Data,
    checked_numbers,
    period_positions,
    positive,
    probability,
    refuse_rows,
)
from geoterr.risk.premium import weights as region_weights
from geoterr.risk.premium.panel import Panel, plan_panel, table_panel
from geoterr.territories.plan import Plan, require_plan

_METHODS = ("exposure", "independent", "dependent", "averaged")
_LARGE_GAP = 0.05  # About a line's whole profit margin.
_PERIODS_A_REGION = 3  # With fewer, fitted weights miss about a third of the variance.


@dataclass(frozen=True, eq=False, repr=False)
class BasePremium(Summarized):
    """A pure premium for all regions together, as returned by `base_premium`.

    Attributes
    ----------
    premium, variance : float
        The estimate, per unit of exposure, and its variance.
    exposure_weighted : float
        Total losses over total exposure: the premium that would have paid for the claims.
    method : str
        How the regions were weighted.
    regions : pandas.DataFrame
        By region: ``weight``, ``exposure_share``, ``pure_premium`` and, for the dependent
        method, the ``unconstrained_weight``, which may be negative.
    periods : pandas.DataFrame
        By period: ``weight``, the regions' weighted ``pure_premium`` and its ``variance``.
    period_weights : pandas.DataFrame
        The weight of each region (column) within each period (row).
    notes : tuple of str
        Whatever was assumed or left out.
    coverage : str or None
        For a plan, the coverage that the premium is for.
    """

    premium: float
    variance: float
    exposure_weighted: float
    method: str
    regions: pd.DataFrame
    periods: pd.DataFrame
    period_weights: pd.DataFrame
    notes: tuple[str, ...]
    coverage: str | None = None

    @property
    def weights(self) -> pd.Series:
        """Each region's share in the premium."""
        return self.regions["weight"]

    def percentile(self, level: float = 0.95) -> float:
        """The premium plus a normal margin for its own uncertainty: an upper confidence limit."""
        margin = special.ndtri(probability("level", level)) * np.sqrt(self.variance)
        return float(self.premium + margin)

    def _summary(self) -> Summary:
        headline = (
            f"Base premium {self.premium:,.2f} ± {np.sqrt(self.variance):,.2f} by {self.method} "
            f"weights; 95th percentile {self.percentile():,.2f}; exposure-weighted mean "
            f"{self.exposure_weighted:,.2f}"
        )
        return Summary(headline, self.regions, self.notes)


def base_premium(
    frame: Data | Plan,
    *,
    method: str | None = None,
    year_weights: Data | None = None,
    cost_index: Data | None = None,
    shrinkage: float | str | None = None,
    severity_cv: float | None = None,
    coverage: str | None = None,
    columns: Mapping[str, str] | None = None,
) -> BasePremium:
    """One pure premium from several regions and periods.

    For a table it is by default the least-variance mean of Nissan and Hamwi (1994), section 4.
    Such weights lean to regions whose claims are few and cheap, so for a plan the default is
    total losses over total exposure, which is unbiased.

    Parameters
    ----------
    frame : table or Plan
        Columns ``region``, ``period``, ``claims``, ``exposure``, ``losses`` and ``severity_sd``
        (standard deviation of one claim's cost). For a plan, the regions are its territories and
        their experience is restated at a factor of 1.
    method : {"exposure", "independent", "dependent", "averaged"}, optional
        Weights by exposure; weights inverse to each period's variances (equations 4 to 12);
        non-negative weights from the regions' covariances (13 to 18); or the second, averaged
        over periods (19).
    year_weights : list, mapping or Series, optional
        A weight for each period. By default its exposure for the first method, equation 12 for
        the second, and else equal.
    cost_index : list, mapping or Series, optional
        A price level for each period. Losses are restated at the level of the latest period in
        the index, which may lie beyond the experience.
    shrinkage : float or "auto", optional
        The share by which covariances between regions are cut. The dependent method needs it
        unless there are more periods than regions.
    severity_cv : float, optional
        Standard deviation of a claim over its mean, to assume wherever the data give none.
    coverage : str, optional
        For a plan; by default its base coverage.
    columns : mapping, optional
        Your headings for the columns, as in ``{"period": "Year"}``.

    Notes
    -----
    The variance of ``"exposure"`` is from Poisson counts and claim sizes. ``"independent"`` weighs
    regions inversely to claims × sd²/exposure², and takes the numbers of claims as fixed. For the
    other two it is wᵀVw ÷ periods, where V is the regions' covariance over periods.
    ``shrinkage="auto"`` is the rule of Schäfer and Strimmer (2005).

    A least-variance premium can fall far short of the losses on heavy-tailed claims.
    ``.exposure_weighted`` is printed beside it, and a gap above 5% gives a warning. ``.percentile``
    allows for error in the estimate, not for the swings of next year's claims.

    A cell with no ``severity_sd``, or fewer than two claims, borrows the others' ratio of standard
    deviation to mean. On a plan, exposure is multiplied by the territory's factor and by any class
    and symbol factors. Periods that are not dates get equal weights.

    Examples
    --------
    >>> from geoterr.risk import base_premium
    >>> frame = {
    ...     "region": ["north", "south"], "period": 2024, "claims": [400, 900],
    ...     "exposure": [4000, 6000], "losses": [4e5, 9e5], "severity_sd": [2000, 2000],
    ... }
    >>> result = base_premium(frame)
    >>> round(result.premium), round(result.variance), round(result.exposure_weighted)
    (125, 50, 130)
    """
    if method is None:
        method = "exposure" if isinstance(frame, Plan) else "independent"
    require_choice("method", method, _METHODS)
    if shrinkage is not None and method in ("exposure", "independent"):
        raise InputError(f"The {method} method has no covariances to shrink. Drop `shrinkage`.")
    cv = None if severity_cv is None else positive("severity_cv", severity_cv)
    notes = Notes()
    panel = _read_panel(frame, coverage, columns, notes)
    if cost_index is not None:
        panel = panel.at_cost(_cost_factors(panel, cost_index, notes))
    observed = panel.pure_premiums
    if method == "exposure":
        exposure, free = panel.exposure.sum(axis=1), None
        within = panel.exposure.div(exposure, axis=0)
        period_variance = _loss_variance(panel, cv, notes) / exposure**2
        year_weights = exposure if year_weights is None else year_weights
    elif method == "independent":
        variances = region_weights.cell_variances(panel, cv, notes)
        within = region_weights.precision_weights(variances)
        period_variance, free = 1 / (1 / variances).sum(axis=1), None
        notes.explain(
            "As in the paper, the variance takes the numbers of claims as fixed, so it leaves out "
            "chance in frequency and any change from year to year."
        )
    else:
        within, period_variance, free = _constant_weights(panel, method, shrinkage, cv, notes)
    means = (within * observed).sum(axis=1)
    by_trend = method == "independent" and (not isinstance(frame, Plan) or frame.index.study.dated)
    weights = _year_weights(panel, year_weights, means, by_trend)
    # Equations 6 and 8, beside the exposure-weighted mean.
    periods = pd.DataFrame({"weight": weights, "pure_premium": means, "variance": period_variance})
    premium, variance = float(weights @ means), float(weights**2 @ periods["variance"])
    regions = _regions(panel, weights @ within, free)
    balanced = float(regions["exposure_share"] @ regions["pure_premium"])
    if abs(premium / balanced - 1) > _LARGE_GAP:
        notes.add(
            f"The premium is {abs(premium / balanced - 1):.0%} "
            f"{'below' if premium < balanced else 'above'} the exposure-weighted mean of "
            f"{balanced:,.2f}, which is what would have paid for these claims."
        )
    said = notes.deliver()
    return BasePremium(
        premium, variance, balanced, method, regions, periods, within, said, panel.coverage
    )


def _loss_variance(panel: Panel, cv: float | None, notes: Notes) -> pd.Series:
    """Of each period's losses, with Poisson claims: the sum of the squares of their costs."""
    claims = panel.claims.where(panel.claims > 0)
    mean, known = panel.losses / claims, panel.severity_variance
    if cv is not None:
        assumed = cv**2
    elif known.notna().any(axis=None):
        assumed = (known * claims).sum().sum() / (mean**2 * claims)[known.notna()].sum().sum()
    else:
        # Cells' average costs differ by chance as cv² ÷ claims, and for real reasons besides.
        usual = panel.losses.sum(axis=1) / claims.sum(axis=1)
        freedom = int(claims.count().sum() - usual.count())
        assumed = (claims * (mean.div(usual, axis=0) - 1) ** 2).sum().sum() / max(freedom, 1)
        notes.add(
            "The data give no spread of claim sizes, so the variance rests on how average costs "
            "differ between regions, and is rough. Give severity_cv for a better one."
        )
    within = (known * (claims - 1)).fillna(assumed * mean**2 * claims)
    return (within + claims * mean**2).sum(axis=1)


def _regions(panel: Panel, weight: pd.Series, free: np.ndarray | None) -> pd.DataFrame:
    regions, exposure = weight.to_frame("weight"), panel.exposure.sum()
    regions["exposure_share"] = exposure / exposure.sum()
    regions["pure_premium"] = panel.losses.sum() / exposure
    return regions if free is None else regions.assign(unconstrained_weight=free)


def _read_panel(
    source: Data | Plan, coverage: str | None, columns: Mapping[str, str] | None, notes: Notes
) -> Panel:
    if isinstance(source, Plan):
        if columns:
            raise InputError("`columns` is for a plain table; a plan's experience is already read.")
        return plan_panel(source, coverage, notes)
    if coverage is not None:
        raise InputError("`coverage` is for a plan. Give a table of that coverage's rows alone.")
    return table_panel(source, columns, notes)


def _cost_factors(panel: Panel, cost_index: Data, notes: Notes) -> pd.Series:
    levels = panel.by_period(cost_index, "cost_index")
    every = levels
    if isinstance(cost_index, pd.Series | Mapping):
        every = checked_numbers(cost_index, "cost_index")
        every = every.iloc[np.argsort(period_positions(every.index.to_series())[0])]
    refuse_rows(every, every <= 0, "cost_index must be above 0.")
    notes.explain(f"Losses are restated at the cost level of {every.index[-1]}.")
    return every.iloc[-1] / levels


def _constant_weights(
    panel: Panel, method: str, shrinkage: float | str | None, cv: float | None, notes: Notes
) -> tuple[pd.DataFrame, float, np.ndarray | None]:
    """The same weights in each period, one period's variance, and any unconstrained weights."""
    covariance = region_weights.region_covariance(panel, shrinkage, notes)
    periods, regions = panel.claims.shape
    free = None
    if method == "dependent":
        weights, free = region_weights.least_variance_weights(covariance, panel)
        if periods < _PERIODS_A_REGION * regions and regions > 1:
            notes.add(
                f"Weights for {regions} regions chosen on {periods} periods partly fit their "
                "noise, so the variance is understated."
            )
    else:
        variances = region_weights.cell_variances(panel, cv, notes)
        weights = region_weights.precision_weights(variances).mean().to_numpy()
    within = pd.DataFrame([weights] * periods, panel.claims.index, panel.claims.columns)
    return within, max(float(weights @ covariance @ weights), 0.0), free


def _year_weights(panel: Panel, given: Data | None, means: pd.Series, by_trend: bool) -> pd.Series:
    weights = pd.Series(1.0, means.index)
    if given is not None:
        weights = panel.by_period(given, "year_weights")
        if not weights.any():
            raise InputError("Every one of year_weights is 0. At least one period must count.")
    elif by_trend:
        problem = "The default year weights divide by each period's premium; give year_weights."
        refuse_rows(means, means == 0, problem)
        weights = (means / means.shift()).fillna(1.0)
    return weights / weights.sum()


def rate_table(
    plan: Data | Plan, base: float | BasePremium, *, loading: float = 1, coverage: str | None = None
) -> pd.DataFrame:
    """Each territory's premium: the base premium times its factor for that coverage.

    Parameters
    ----------
    plan : Plan, Series, mapping or list
        A plan, or the territories' relativities.
    base : float or BasePremium
        The premium at a relativity of 1, or the result of `base_premium`.
    loading : float
        Factor for expenses and profit, such as 1.25.
    coverage : str, optional
        The coverage that `base` is for; by default that of a `BasePremium`. A plain number with no
        coverage is taken for all coverages together, and gets the plan's relativity.

    Returns
    -------
    pandas.DataFrame
        By territory: ``relativity`` and ``premium``, and for a plan ``exposure``.

    Examples
    --------
    >>> from geoterr.risk import rate_table
    >>> rate_table({"town": 1.25, "country": 0.75}, 200)["premium"].tolist()
    [250.0, 150.0]
    """
    level = base.premium if isinstance(base, BasePremium) else positive("base", base)
    if isinstance(plan, pd.DataFrame) and "relativity" in plan:
        plan = plan["relativity"]
    own = base.coverage if isinstance(base, BasePremium) else None
    if coverage is not None and not isinstance(plan, Plan):
        raise InputError("`coverage` is for a plan. Give that coverage's factors alone.")
    if isinstance(plan, Plan):
        table = require_plan(plan, "rate_table").table[["exposure", "relativity"]]
        if (wanted := own if coverage is None else coverage) is not None:
            name = find_label(wanted, plan.index.study.coverages, "coverage")
            if own is not None and name != find_label(own, plan.index.study.coverages, "coverage"):
                raise InputError(f"The base premium is for {own}, not {name}. Drop `coverage`.")
            exposure = plan.book.exposure[name].groupby(plan.territory).sum()
            table = table.assign(exposure=exposure, relativity=plan.factors[name])
    else:
        table = checked_numbers(plan, "relativities", zero=False).to_frame("relativity")
    return table.assign(premium=table["relativity"] * level * positive("loading", loading))
