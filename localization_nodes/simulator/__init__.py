"""Seeded worlds and robots with known truth."""
