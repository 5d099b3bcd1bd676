"""GIS files and tables."""

__all__ = ["beside", "export"]
