"""Measurements from the inputs that a robot_localization file names, through their masks."""
