"""Markers and paths for RViz, built only while subscribed to."""
