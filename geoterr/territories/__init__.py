"""Groupings that turn an index into a plan."""

__all__ = [
    "bands",
    "changes",
    "constraints",
    "contiguous",
    "enclaves",
    "factors",
    "grouping",
    "ladder",
    "measures",
    "plan",
]
