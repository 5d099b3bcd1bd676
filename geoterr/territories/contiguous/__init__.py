"""Territories in one piece each, found by merging and annealing."""

__all__ = ["corridors", "costs", "grouping", "problem", "redrawing", "ties"]
