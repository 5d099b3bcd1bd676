"""Groupings that turn an index into a plan."""

__all__ = [
    "bands",
    "changes",
    "constraints",
    "contiguous",
    "counts",
    "descriptions",
    "enclaves",
    "factors",
    "grouping",
    "ladder",
    "measures",
    "plan",
]
