"""Inverted indices that propose nodes for a view, by shape and by colour."""
