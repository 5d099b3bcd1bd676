"""Groupings that turn an index into a plan."""

__all__ = [
    "bands",
    "changes",
    "constraints",
    "contiguous",
    "counts",
    "enclaves",
    "factors",
    "grouping",
    "ladder",
    "measures",
    "plan",
]
