"""Moving from the plan in force to a new one."""

__all__ = ["factor_columns", "in_force", "read", "revise", "sources", "succession"]
