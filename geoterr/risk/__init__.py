"""How good a plan is, and what to charge in it: efficiency, merit rating and base premium."""

from geoterr.risk.audits import audit_surcharges
from geoterr.risk.claim_counts import fit_claim_counts
from geoterr.risk.efficiencies import efficiency
from geoterr.risk.histories import claim_history
from geoterr.risk.merit import merit_schedule
from geoterr.risk.partitions import partition_efficiency
from geoterr.risk.populations import heterogeneity
from geoterr.risk.premiums import base_premium, rate_table

__all__ = [
    "audit_surcharges",
    "base_premium",
    "claim_history",
    "efficiency",
    "fit_claim_counts",
    "heterogeneity",
    "merit_schedule",
    "partition_efficiency",
    "rate_table",
]
