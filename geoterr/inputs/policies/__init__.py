"""Policy records, read in pieces and summed into experience."""

__all__ = ["aggregate", "blocks", "dask", "points", "rows"]
