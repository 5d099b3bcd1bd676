"""Telling what a file is, and reading the formats of map layers."""

__all__ = ["choice", "containers", "gdal", "identify", "layers"]
