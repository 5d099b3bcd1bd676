"""Credibility formulas and proximity complements, on plain arrays and Series."""

__all__ = ["cells", "conger", "proximity", "variances"]
