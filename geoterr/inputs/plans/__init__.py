"""Plans in force and assignments, as tables or maps."""

__all__ = ["columns", "drawn", "factors", "ids", "sources", "tidy"]
