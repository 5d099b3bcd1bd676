"""Ferreira's gamma-Poisson model of claim counts, fitted to a table or to policy rows."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy import special

from geoterr.core.display import Summarized, Summary, format_number
from geoterr.core.notes import Notes
from geoterr.errors import InputError, listing
from geoterr.inputs.tables.headers import role_columns
from geoterr.risk.counts.gamma_poisson import (
    CountFit,
    Likelihood,
    fit_censored,
    fit_moments,
    inverse,
    probabilities,
)
from geoterr.risk.data.counts import Counts, claim_labels, read_counts
from geoterr.risk.data.policies import Risks, class_labels, holds_policies, read_risks
from geoterr.risk.data.tables import Data, as_frame, positive
from geoterr.territories.plan import Plan

_LEAST_EXPECTED = 2  # Pearson's statistic is not chi-square where a row expects fewer risks.
_POOR_FIT = 0.01  # Strict, since large books show up even harmless departures.
# Fractions that add up to about 1 or 100, after rounding, are shares or percentages.
_SHARES_TOTAL, _PERCENT_GAP = 2.5, 0.5

_FEW_CLAIMS = 30  # With fewer, the standard error of a frequency is over 18%.
_NO_CLAIMS = CountFit(m=0.0, m_error=np.inf, dispersion=0.0, dispersion_error=np.inf)


@dataclass(frozen=True, eq=False, repr=False)
class ClaimCounts(Summarized):
    """A fitted law of claim counts, as returned by `fit_claim_counts`.

    Attributes
    ----------
    m, m_error : float
        Claims a year and its standard error.
    k, k_error : float
        Shape of the gamma law of the risks' frequencies and its standard error. Both are
        infinite where the claims are no more spread than Poisson's.
    method : str
        ``"moments"`` or ``"likelihood"``.
    table : pandas.DataFrame
        By number of claims: the ``observed`` and ``expected`` risks. The last row is open.
    chi_square, degrees_of_freedom, p_value
        Pearson's test of the fit; a small `p_value` speaks against it. `p_value` is None where
        the table has too few rows to test.
    severity : float or None
        Mean cost of a claim, where the policies have losses.
    classes : pandas.DataFrame or None
        Each class's own risks, weight (exposure), claims, m, k and their errors.
    rating : pandas.DataFrame
        The m, k, weight and severity that `merit_schedule` uses for each class; see
        `fit_claim_counts`.
    notes : tuple of str
        Whatever was assumed or left out.
    """

    m: float
    m_error: float
    k: float
    k_error: float
    method: str
    table: pd.DataFrame
    chi_square: float
    degrees_of_freedom: int
    p_value: float | None
    severity: float | None
    classes: pd.DataFrame | None
    rating: pd.DataFrame
    notes: tuple[str, ...]

    def _summary(self) -> Summary:
        shape = "no overdispersion"
        if np.isfinite(self.k):
            shape = f"k {format_number(self.k)} ± {self.k_error:.2g}"
        whose = "Claim counts" if self.classes is None else "Claim counts of all classes together"
        headline = f"{whose}, by {self.method}: m {self.m:.4g} ± {self.m_error:.2g}, {shape}"
        if self.p_value is not None:
            headline += f"; fit p = {self.p_value:.2g}"
        return Summary(headline, self.table if self.classes is None else self.classes, self.notes)


def fit_claim_counts(
    counts: Data,
    *,
    years: float = 1,
    open_last: bool = False,
    by: str | Data | None = None,
    plan: Plan | None = None,
    id: str | None = None,
    columns: Mapping[str, str] | None = None,
) -> ClaimCounts:
    """Fit the negative binomial law of Ferreira (1976), equations 2 and 3.

    A table of counts is fitted by moments, as in the paper's Table 2. Policy rows, and a table
    whose last row is open, are fitted by maximum likelihood.

    With `by` or `plan`, each class is fitted alone in ``.classes``. Thin classes make noisy
    fits, so ``.rating`` holds steadier values: k is drawn towards the k common to all classes by
    credibility and, on a plan, m is the class's level times the territory's frequency index.

    Parameters
    ----------
    counts : list, array, mapping, Series or DataFrame
        Numbers of risks with 0, 1, 2, ... claims; labels, where there are any, give the claims,
        and the last may be open, as in ``"4+"``. Or policy rows with ``claims`` and optionally
        ``exposure`` (years), ``losses`` and ``policy``.
    years : float
        How long each risk was observed, where there is no exposure column.
    open_last : bool
        Whether the last count means "this many or more".
    by : str, list of str or Series, optional
        The columns of the policy rows that make a class, or each row's class.
    plan : Plan, optional
        Divide the policies by this plan's territories as well.
    id : str, optional
        The column of unit ids that places policies in the plan; by default ``unit``.
    columns : mapping, optional
        Your headings for the columns, as in ``{"exposure": "Car years"}``.

    Notes
    -----
    Risks' frequencies follow a gamma law of mean m and shape k. With no overdispersion k is
    infinite. Pearson's test merges rows until each expects two risks.

    ``.classes`` has the cells with policies, each with its own m and k. ``.rating`` has every class
    in every territory, takes the common k under 30 claims, and has as severity the book's mean ×
    the rest of the territory's relativity.

    Examples
    --------
    >>> from geoterr.risk import fit_claim_counts
    >>> fit = fit_claim_counts([29266, 4390, 477, 48, 6, 1])
    >>> round(fit.m, 4), round(fit.k, 3)
    (0.1614, 2.006)
    """
    years = positive("years", years)
    notes = Notes()
    if holds_policies(counts, columns):
        frame = as_frame(counts, "The policies")
        listed = None if columns else _listed_counts(frame)
        if listed is None:
            if open_last:
                raise InputError("open_last is for a table of counts; policy rows are exact.")
            if years != 1 and role_columns([*frame, *(columns or ())], "exposure"):
                raise InputError("Give `years` or an exposure column, not both.")
            labels = class_labels(frame, by, plan, id, notes)
            risks = read_risks(frame, labels, columns, notes, two_periods=False)
            return _fit_policies(risks, years, plan, notes)
        counts = listed
    if by is not None or plan is not None or id is not None:
        raise InputError("`by`, `plan` and `id` need policy rows, with a 'claims' column.")
    if isinstance(counts, pd.DataFrame) and len(counts) == 1:
        counts = counts.iloc[0]
    return _fit_table(read_counts(counts, open_last=open_last), years, notes)


def _listed_counts(frame: pd.DataFrame) -> pd.Series | None:
    """The counts, if `frame` is just a column of claims and a column of how many had them."""
    claims = [name for name in frame if role_columns([name], "claims")]
    others = [name for name in frame if name not in claims]
    if len(claims) != 1 or len(others) != 1 or not frame[claims[0]].is_unique:
        return None
    if any(role_columns(others, role) for role in ("exposure", "losses", "policy")):
        return None
    return frame[others[0]].set_axis(frame[claims[0]])


def _fit_table(counts: Counts, years: float, notes: Notes) -> ClaimCounts:
    total = counts.risks.sum()
    shares = (counts.risks % 1).any() and (total < _SHARES_TOTAL or abs(total - 100) < _PERCENT_GAP)
    if total < 2 or shares:
        raise InputError(
            f"The counts add up to {total:g}. Give numbers of risks, not shares: the estimates "
            "and their errors depend on how many there are."
        )
    if not counts.claims @ counts.risks:
        raise InputError("Nothing can be estimated without risks that have claims.")
    fit = fit_censored(counts) if counts.censored else fit_moments(counts)
    if counts.censored:
        notes.explain(
            f"The row '{counts.labels[-1]}' hides how many claims its risks had, so the fit is by "
            "maximum likelihood and not by moments."
        )
    observed = np.bincount(counts.claims.astype(int), counts.risks)
    expected = total * probabilities(fit.m, fit.dispersion, len(observed) - 1)
    yearly = CountFit(fit.m / years, fit.m_error / years, fit.dispersion, fit.dispersion_error)
    method = "likelihood" if counts.censored else "moments"
    return _result(yearly, method, observed, expected, total * years, notes)


def _fit_policies(risks: Risks, years: float, plan: Plan | None, notes: Notes) -> ClaimCounts:
    rows = risks.rows.assign(exposure=risks.rows["exposure"] * years)
    fit = Likelihood(rows["claims"], rows["exposure"], rows["risks"]).estimate()
    observed = np.bincount(rows["claims"].astype(int), rows["risks"])
    lengths = rows.groupby("exposure")["risks"].sum()
    chances = probabilities(fit.m * lengths.index.to_numpy(), fit.dispersion, len(observed) - 1)
    severity, classes, rating = None, None, None
    if "losses" in rows and rows["losses"].any():
        severity = float(rows["losses"].sum() / (rows["claims"] @ rows["risks"]))
    if risks.classes is not None:
        classes = own_fits(rows, risks.classes, notes)
        rating = rating_values(rows, risks.classes, plan, severity or 1.0, notes)
    exposure = rows["exposure"] @ rows["risks"]
    expected = lengths.to_numpy() @ chances
    pooled = _result(fit, "likelihood", observed, expected, exposure, notes, severity)
    return pooled if classes is None else replace(pooled, classes=classes, rating=rating)


def _result(
    fit: CountFit,
    method: str,
    observed: np.ndarray,
    expected: np.ndarray,
    exposure: float,
    notes: Notes,
    severity: float | None = None,
) -> ClaimCounts:
    if fit.dispersion == 0:
        notes.explain(
            "The claims are no more spread than a Poisson law makes them, so k is infinite: past "
            "claims say nothing about a risk, and the equitable merit surcharge is 0."
        )
    elif fit.dispersion < 2 * fit.dispersion_error:
        notes.explain("The overdispersion is within two standard errors of none: k is uncertain.")
    chi_square, freedom = _pearson(observed, expected, 1 + (fit.dispersion > 0))
    p_value = float(special.chdtrc(freedom, chi_square)) if freedom else None
    if p_value is None:
        notes.explain("Too few rows have enough expected risks to test the fit.")
    elif p_value < _POOR_FIT:
        notes.explain("One law for all these risks misses their counts by more than chance.")
    rating = {"m": fit.m, "k": fit.k, "weight": exposure, "severity": severity or 1.0}
    labels = claim_labels(range(len(observed)), open_last=True)
    return ClaimCounts(
        m=fit.m,
        m_error=fit.m_error,
        k=fit.k,
        k_error=fit.k_error,
        method=method,
        table=pd.DataFrame({"observed": observed, "expected": expected}, labels),
        chi_square=chi_square,
        degrees_of_freedom=freedom,
        p_value=p_value,
        severity=severity,
        classes=None,
        rating=pd.DataFrame(rating, pd.Index(["all"], name="class")),
        notes=notes.deliver(),
    )


def _pearson(observed: np.ndarray, expected: np.ndarray, fitted: int) -> tuple[float, int]:
    """The statistic and its degrees of freedom, with rows merged until each expects enough."""
    starts, held = [0], 0.0
    for row, (here, left) in enumerate(zip(expected, expected[::-1].cumsum()[::-1], strict=True)):
        if held >= _LEAST_EXPECTED and left >= _LEAST_EXPECTED:
            starts.append(row)
            held = 0.0
        held += here
    seen, due = np.add.reduceat(observed, starts), np.add.reduceat(expected, starts)
    return float(((seen - due) ** 2 / due).sum()), max(len(starts) - 1 - fitted, 0)


def own_fits(rows: pd.DataFrame, classes: pd.Index, notes: Notes) -> pd.DataFrame:
    """Each class fitted alone by maximum likelihood."""
    records = []
    for _, part in rows.groupby("group"):
        claims, exposure, risks = part[["claims", "exposure", "risks"]].to_numpy().T
        volumes = {"risks": risks.sum(), "weight": risks @ exposure, "claims": risks @ claims}
        fit = Likelihood(claims, exposure, risks).estimate() if volumes["claims"] else _NO_CLAIMS
        records.append(volumes | {n: getattr(fit, n) for n in ("m", "m_error", "k", "k_error")})
    table = pd.DataFrame(records, classes)
    alike = table.index[np.isinf(table["k"])]
    if len(alike):
        notes.explain(f"Taken alone, these show no overdispersion (infinite k): {listing(alike)}.")
    return table


def rating_values(
    rows: pd.DataFrame, cells: pd.Index, plan: Plan | None, severity: float, notes: Notes
) -> pd.DataFrame:
    """m, k, weight and severity for every class, in every territory where there is a plan."""
    grid, level, relative = _grid(cells, plan)
    cell = grid.get_indexer(cells)[rows["group"]]
    claims, exposure, risks = rows[["claims", "exposure", "risks"]].to_numpy().T
    weight = np.bincount(cell, risks * exposure, len(grid))
    level_claims = np.bincount(level[cell], risks * claims)
    if (level_claims < _FEW_CLAIMS).any() and len(level_claims) > 1:
        names = (grid if plan is None else grid.droplevel("territory")).unique()
        thin = listing(names[level_claims < _FEW_CLAIMS])
        notes.add(f"m is unreliable in classes with under {_FEW_CLAIMS} claims: {thin}.")
    used = level_claims[level[cell]] > 0
    cell, claims, rated, risks_used = cell[used], claims[used], exposure[used], risks[used]
    fitted, group = np.unique(level[cell], return_inverse=True)
    model = Likelihood(claims, rated * relative["frequency"][cell], risks_used, group)
    common = model.dispersion()
    m = np.zeros(len(level_claims))
    m[fitted] = model.frequencies(common)
    m = m[level] * relative["frequency"]
    dispersion = _credible_dispersions(claims, m[cell] * rated, risks_used, cell, common, len(grid))
    cost = relative["severity"] / np.average(relative["severity"], weights=weight * m)
    notes.explain(
        f"For rating, each k is drawn by credibility towards the common k of {inverse(common):.3g}"
        + ("." if plan is None else ", and m and severity follow the plan's relativities.")
    )
    values = {"m": m, "k": inverse(dispersion), "weight": weight, "severity": severity * cost}
    return pd.DataFrame(values, grid)


def _grid(cells: pd.Index, plan: Plan | None) -> tuple[pd.Index, np.ndarray, dict[str, np.ndarray]]:
    """The cells to rate, the class of each, and its relative frequency and severity."""
    if plan is None:
        ones = np.ones(len(cells))
        return cells, np.arange(len(cells)), {"frequency": ones, "severity": ones}
    grid, level = plan.table.index, np.zeros(len(plan.table), int)
    if cells.nlevels > 1:
        classes = cells.droplevel("territory").unique().to_frame(index=False)
        grid = pd.MultiIndex.from_frame(classes.merge(grid.to_frame(index=False), how="cross"))
        level = np.repeat(np.arange(len(classes)), len(plan.table))
    table = plan.table.loc[grid.get_level_values("territory")]
    frequency = table["frequency_index"].to_numpy()
    # Severity takes the rest of the relativity, so that premiums follow the plan's rate table.
    severity = table["relativity"].to_numpy() / frequency
    return grid, level, {"frequency": frequency, "severity": severity}


def _credible_dispersions(
    claims: np.ndarray,
    mean: np.ndarray,
    risks: np.ndarray,
    cell: np.ndarray,
    common: float,
    size: int,
) -> np.ndarray:
    """Each cell's dispersion, drawn towards `common` as far as the cells agree within noise."""
    counted = np.bincount(cell, risks * claims, size)
    seen = counted >= _FEW_CLAIMS
    # About the cell's own mean, or a level that is a little off would pass for dispersion.
    mean = mean * counted[cell] / np.bincount(cell, risks * mean, size)[cell]
    weight = risks / (1 + common * mean) ** 2
    volume = np.bincount(cell, weight * mean**2, size)
    blended = np.full(size, common)
    if seen.sum() < 2:
        return blended
    # Moments, because a likelihood estimate stops at 0 and so runs high in a thin cell.
    own = np.bincount(cell, weight * ((claims - mean) ** 2 - claims), size)[seen] / volume[seen]
    precision = volume[seen] / (2 * (1 + common))
    scatter = precision @ (own - np.average(own, weights=precision)) ** 2
    scale = precision.sum() - precision @ precision / precision.sum()
    between = max(scatter - (seen.sum() - 1), 0.0) / scale
    blended[seen] += (own - common) * between / (between + 1 / precision)
    return blended
