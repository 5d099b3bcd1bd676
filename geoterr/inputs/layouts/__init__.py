"""Experience that is laid out for reading, made into one row for each unit, period and coverage."""

__all__ = ["flatten"]
