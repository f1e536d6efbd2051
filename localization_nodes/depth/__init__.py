"""Depth images: sensor noise, clean-up, rectification and synchronization."""
