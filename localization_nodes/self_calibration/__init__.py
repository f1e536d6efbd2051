"""Calibration of the rig while it drives, jointly with keyframe poses and plane landmarks."""
