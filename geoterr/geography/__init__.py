"""Centres, neighbours, Haversine rings and density features."""

__all__ = [
    "area",
    "barriers",
    "blocks",
    "centers",
    "contacts",
    "contiguity",
    "dissolve",
    "features",
    "gazetteer",
    "nearest",
    "rings",
    "sphere",
]
