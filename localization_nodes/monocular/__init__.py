"""Localizing with wheels and one camera: the robot and point features in one state."""
