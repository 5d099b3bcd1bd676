"""Groupings that turn an index into a plan, and the revision of a plan in force."""
