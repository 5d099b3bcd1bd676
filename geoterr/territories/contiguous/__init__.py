"""Territories in one piece each, found by merging and annealing."""

__all__ = ["compiled", "corridors", "costs", "grouping", "problem", "redrawing", "ties"]
