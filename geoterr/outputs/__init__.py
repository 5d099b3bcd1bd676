"""Exports, maps, charts, the report and the workbook."""

__all__ = ["common", "drawing", "files", "filing", "folder"]
