"""The one solver that sets factors, and the rules that it meets."""

__all__ = ["remarks", "reprice", "rules", "solve"]
