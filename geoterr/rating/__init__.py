"""Steps that take a plan and return another."""

__all__ = ["assigned", "edit", "limit", "pricing", "redraw", "revision"]
