"""Describe a map, or export it for other programs."""
