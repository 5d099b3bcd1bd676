"""GIS files and tables."""

__all__ = ["export"]
