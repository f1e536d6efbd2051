"""Describe a map, take runs and loop closures out of it, or export it for other programs."""
