"""Bags and folders of depth images, streamed."""
