"""Methods and plans, scored on claims that they did not see."""

__all__ = [
    "class_mix",
    "holdout",
    "hot_spots",
    "methods",
    "refit",
    "scores",
    "stability",
    "who_pays",
]
