"""The one solver that sets factors, and the rules that it meets."""

__all__ = ["caps", "remarks", "reprice", "rules", "solve"]
