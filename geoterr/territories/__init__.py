"""Groupings that turn an index into a plan."""

__all__ = [
    "bands",
    "changes",
    "constraints",
    "contiguous",
    "counts",
    "descriptions",
    "display",
    "enclaves",
    "factors",
    "grouping",
    "ladder",
    "measures",
    "plan",
]
