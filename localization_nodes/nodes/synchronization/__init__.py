"""Joining the messages of one instant: frames, planes, tie points, wheels and the mount."""
