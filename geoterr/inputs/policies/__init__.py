"""Policy records, read in pieces and summed into experience."""

__all__ = ["aggregate", "blocks", "columns", "dask", "dates", "earning", "points", "rows", "tally"]
