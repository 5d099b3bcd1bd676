"""The search for connected territories, on plain arrays."""
