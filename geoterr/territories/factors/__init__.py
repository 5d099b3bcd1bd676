"""What a plan charges: premium, factors by coverage, and the manual."""

__all__ = ["actuals", "manual", "other_ids", "premium", "pricing", "tables"]
