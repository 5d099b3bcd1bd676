"""Telling what a file is, and reading the formats of map layers."""

__all__ = [
    "cell_errors",
    "choice",
    "containers",
    "gdal",
    "geojson",
    "identify",
    "kml",
    "shapefile",
    "shapes",
]
