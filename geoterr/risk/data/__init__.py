"""The tables and lists that the risk functions take."""

__all__ = ["counts", "policies", "tables"]
