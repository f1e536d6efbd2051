"""Planar segments and the methods that find them in a depth image."""
