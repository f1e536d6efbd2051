"""The names of what a run writes."""

TRAJECTORY = "trajectory.tum"
POSE_COVARIANCE = "pose_covariance.txt"
MOTION_COVARIANCE = "motion_covariance.txt"
SETTINGS = "settings.yaml"
SUMMARY = "summary.json"
REPORT = "report.html"
