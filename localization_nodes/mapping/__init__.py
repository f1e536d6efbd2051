"""Pose-graph SLAM on local plane models: mapping, loop closure, tracking and relocalization."""
