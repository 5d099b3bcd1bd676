"""Where a study has a pattern, where an index misses one, and where a plan is wrong."""

from weakref import WeakKeyDictionary

import numpy as np
import pandas as pd

from geoterr.core import graphs
from geoterr.core.settings import require_count
from geoterr.errors import InputError
from geoterr.indices.diagnosis import Diagnosis, diagnosis_of, spots_against
from geoterr.indices.index import Index
from geoterr.study.study import Study
from geoterr.territories.factors.actuals import Actuals
from geoterr.territories.plan import Plan

# A plan's map, report and workbook share one test.
_TESTED: WeakKeyDictionary[Plan, pd.DataFrame] = WeakKeyDictionary()


def diagnose(subject: Study | Index | Plan, *, seed: int = 0) -> Diagnosis:
    """Moran's I, Lagrange-multiplier tests, and hot and cold spots.

    For a plan, ``hot_spots`` says where it is wrong: the clusters in which losses run above
    ("hot") or below ("cold") what it charges. For a study or an index, they are clusters of high
    or low claim frequency.

    Parameters
    ----------
    subject : Study, Index or Plan
        An index adds its models' residuals, and its covariates enter the Lagrange tests. A plan
        has the same tests as its index, but its own hot and cold spots.
    seed : int
        For the local test's draws. NumPy's global random state is not touched.

    Notes
    -----
    Rates are net of class mix and divided by their standard deviation, after Assunção and Reis
    (1999), so that a unit with few cars cannot pass for a cluster. Units with no experience, or
    no neighbour that has any, are left out. Fewer than eight units are not tested.

    Hot and cold spots are Anselin's local Moran test: a unit is hot if it is high, and its
    neighbours are higher than units drawn at random would be. The share of false discoveries is
    held to 5% by Benjamini and Hochberg's rule. esda gives the global and local statistics. The
    200,000 draws are geoterr's own.

    Moran's I has a two-sided p. `Spatial`'s residuals are from leave-one-out predictions, which
    makes their I negative; only a positive I means a missed pattern. Where both Lagrange tests
    reject, the robust forms decide, and they need a covariate.

    **Against a plan**

    A unit's expected losses are exposure × class mix × the factor charged, with any transition
    factor, scaled to the total of each coverage and year. So the test finds wrong differences
    between places, and not a wrong base rate. Without losses, it uses claims.

    Over all coverages and years, ``z`` is √(actual ÷ expected) − 1 over its standard deviation,
    which is larger where less is expected. Losses of 144 against 100, with a standard deviation of
    0.08, give 0.2 ÷ 0.08 = 2.5. No unit counts for more than 3 either way, so one huge claim makes
    no cluster.

    - Storms stay in the losses, and can make a hot spot. See ``index.events``.
    - A plan that was made from these claims has been fitted to their noise, so the test says most
      about the plan in force.
    - It finds the places that stand out. A plan that is wrong nearly everywhere shows only its
      worst, and a wrong price in one unit alone is no cluster: see `Plan.far_from_index`.

    Examples
    --------
    >>> import geoterr as gt
    >>> index = gt.Massachusetts().fit(gt.Study(*gt.example()))
    >>> spots = gt.diagnose(gt.Bands(2).group(index)).hot_spots
    >>> list(spots), bool((spots["kind"] == "hot").any())
    (['z', 'p_value', 'kind'], True)
    """
    require_count("seed", seed, least=0)
    if isinstance(subject, Plan):
        subject.require_intact()
        index = subject.index
        return diagnosis_of(index.study, index.coverages, seed, _test(subject, seed))
    if isinstance(subject, Study):
        return diagnosis_of(subject, None, seed)
    if not isinstance(getattr(subject, "study", None), Study):
        raise InputError(
            f"diagnose takes a Study, an Index or a Plan, not {type(subject).__name__}."
        )
    return diagnosis_of(subject.study, subject.coverages, seed)


def plan_spots(plan: Plan, actuals: Actuals | None = None) -> pd.DataFrame:
    """``diagnose(plan).units``, worked out once. `actuals` are the plan's, if they are at hand."""
    if plan not in _TESTED:
        _TESTED[plan] = _test(plan, 0, actuals)
    return _TESTED[plan]


def clusters(plan: Plan) -> pd.Series:
    """For each hot or cold unit, a number that it shares with those of its kind that it adjoins."""
    kind = plan_spots(plan)["hot_spot"]
    pieces = graphs.pieces(pd.factorize(kind)[0], *plan.index.study.contiguity.matrix.nonzero())
    return pd.Series(pieces, kind.index)[kind.isin(["hot", "cold"])]


def _test(plan: Plan, seed: int, actuals: Actuals | None = None) -> pd.DataFrame:
    actuals = actuals or Actuals.of(plan)
    actual, expected = (np.sum(each, axis=(1, 2)) for each in (actuals.actual, actuals.expected))
    return spots_against(plan.index.study, actual, expected, seed)
