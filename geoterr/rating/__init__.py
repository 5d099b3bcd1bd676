"""Steps that take a plan and return another."""

__all__ = ["assigned", "edit", "impact", "limit", "pricing", "redraw", "revision"]
