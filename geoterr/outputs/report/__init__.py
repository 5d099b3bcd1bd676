"""The report and the workbook, made from the same sections."""

__all__ = ["figures", "options", "page", "sections", "workbook"]
