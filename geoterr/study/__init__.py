"""Units and experience, matched and reconciled."""

__all__ = ["matching", "prefixes", "study"]
