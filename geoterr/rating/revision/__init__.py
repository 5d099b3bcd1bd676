"""Moving from the plan in force to a new one."""

__all__ = ["in_force", "read", "revise", "succession", "unmapped"]
