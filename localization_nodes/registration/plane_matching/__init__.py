"""Pose hypotheses from pairs of planar segments: Nyarko's hypothesis tree."""
