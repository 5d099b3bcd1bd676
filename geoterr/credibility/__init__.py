"""Credibility formulas and proximity complements, on plain arrays and Series."""
