"""Exports, maps, charts, the report and the workbook."""
