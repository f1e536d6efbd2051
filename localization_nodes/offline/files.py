"""The names of what a run writes."""

from pathlib import Path

TRAJECTORY = "trajectory.tum"
POSE_COVARIANCE = "pose_covariance.txt"
MOTION_COVARIANCE = "motion_covariance.txt"
SETTINGS = "settings.yaml"
CALIBRATION = "calibration.yaml"
SUMMARY = "summary.json"
REPORT = "report.html"
MAP = "map.db"
HYPOTHESES = "hypotheses.txt"
EVALUATION = "evaluation.json"
EVALUATION_REPORT = "evaluation.html"

_OF_A_TRAJECTORY = (
    *(SUMMARY, REPORT, EVALUATION, EVALUATION_REPORT),
    *(TRAJECTORY, POSE_COVARIANCE, MOTION_COVARIANCE, HYPOTHESES),
)


def remove_earlier(output: Path, *others: str) -> None:
    """Before the first file is written, so that no ending can leave two runs' files mixed.

    That is a trajectory, all that describes it, and the `others` named.
    """
    for name in (*_OF_A_TRAJECTORY, *others):
        (output / name).unlink(missing_ok=True)
