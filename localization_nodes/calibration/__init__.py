"""Measuring a rig: each answer with its uncertainty, or a refusal."""
