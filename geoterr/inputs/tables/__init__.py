"""Any table file or frame, as headers and cells."""

__all__ = [
    "annotations",
    "code_pages",
    "delimited",
    "folders",
    "formats",
    "frames",
    "headers",
    "labels",
    "load",
    "numbers",
    "sources",
    "table",
    "totals",
    "wording",
    "workbooks",
]
