"""The pose of a printed target from one image."""
