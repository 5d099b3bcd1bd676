"""The small tools that every stage shares: ids, periods, names, notes and alignment."""

__all__ = [
    "arrays",
    "display",
    "geometry",
    "graphs",
    "ids",
    "mapped",
    "notes",
    "parallel",
    "periods",
    "places",
    "progress",
    "projection",
    "schema",
    "series",
    "settings",
]
