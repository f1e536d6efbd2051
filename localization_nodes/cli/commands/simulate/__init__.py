"""Write a simulated recording, with ground truth."""

DEFAULT = "building"
