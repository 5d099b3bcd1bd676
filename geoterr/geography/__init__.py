"""Centres, neighbours, Haversine rings and density features."""
