"""How much of each territory's cost is due to who is insured there, and not to the place."""

import pandas as pd

from geoterr.territories.plan import Plan


def class_mix(plan: Plan) -> pd.DataFrame:
    """By territory: ``gross`` and ``net`` relativities, the ``mix``, and how far that ``moved`` it.

    Each of the first three averages 1 by premium at the base rates. ``net`` comes from the
    indicated factors, and ``gross`` is what they would be with the mix left in.
    """
    book, territory = plan.book, plan.territory
    plain = (book.exposure * plan.index.study.overall_rates).groupby(territory).sum()
    mixed, indicated = book.weights.groupby(territory).sum(), book.indicated(territory)
    base = plain.sum(axis=1)

    def relative(premium: pd.DataFrame) -> pd.Series:
        total = premium.sum(axis=1)
        return total / total.sum() / (base / base.sum())

    gross, net = relative(mixed * indicated), relative(plain * indicated)
    columns = {"gross": gross, "mix": relative(mixed), "net": net, "moved": net / gross - 1}
    return pd.DataFrame(columns).rename_axis("territory")
