"""Files as people save them, turned into clean frames."""

__all__ = ["experience", "formats", "plans", "policies", "tables", "units"]
