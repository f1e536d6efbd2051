"""Poses with covariance, cameras and geodesy. `pose` states the conventions."""
