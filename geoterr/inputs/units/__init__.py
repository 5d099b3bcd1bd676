"""Polygons and their attributes."""

__all__ = ["attributes", "crs", "geometry_columns", "overlay", "read", "roads"]
