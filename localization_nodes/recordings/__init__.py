"""Bags and TUM folders, streamed."""
