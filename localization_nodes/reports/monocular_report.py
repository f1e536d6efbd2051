"""The page of `localize monocular`."""

from pathlib import Path
from typing import Any

import numpy as np

from localization_nodes.arrays import Array
from localization_nodes.geometry.pose import Pose, UncertainPose
from localization_nodes.reports.chart import BLUE, GREY, ORANGE, Chart, Series
from localization_nodes.reports.page import Facts, Section, write_page
from localization_nodes.stages.monocular_ekf import MonocularEstimate


class MonocularLog:
    """`landmarks` has, by id, each one's last position and deviations."""

    def __init__(self) -> None:
        self.frames = 0
        self.stamps: list[float] = []
        self.poses: list[UncertainPose] = []
        self.wheels: list[Pose] = []
        self.inliers: list[int] = []
        self.timings: list[float] = []
        self.landmarks: dict[int, Array] = {}

    def add(self, stamp: float, estimate: MonocularEstimate, wheels: Pose, ms: float) -> None:
        self.stamps.append(stamp)
        self.poses.append(estimate.pose)
        self.wheels.append(wheels)
        self.inliers.append(estimate.inliers)
        self.timings.append(ms)
        seen = estimate.landmarks
        self.landmarks.update(zip(seen.ids.tolist(), map(np.array, seen.rows()), strict=True))

    def summary(self) -> dict[str, Any]:
        return {
            "frames": self.frames,
            "tracked": int(np.count_nonzero(self.inliers)),
            "landmarks": len(self.landmarks),
            "timing_ms": {"total": float(np.median(self.timings))},
        }


def write_monocular_report(path: Path, log: MonocularLog, subtitle: str) -> None:
    summary, times = log.summary(), np.array(log.stamps) - log.stamps[0]
    track = np.array([pose.mean.translation for pose in log.poses])
    wheels = log.wheels[0].inverse().apply(np.array([pose.translation for pose in log.wheels]))
    points = np.reshape(list(log.landmarks.values()), (-1, 6))
    spreads = np.sqrt([np.trace(pose.covariance[:2, :2]) for pose in log.poses])
    facts = {
        "Frames with features": f"{summary['tracked']} of {summary['frames']}",
        "Landmarks": str(summary["landmarks"]),
        "Deviation at the end": f"{spreads[-1]:.2f} m",
    }
    above = [
        Series("landmarks", points[:, 0], points[:, 1], ORANGE, "dots"),
        Series("wheels alone", wheels[:, 0], wheels[:, 1], GREY, "dashed"),
        Series("filter", track[:, 0], track[:, 1], BLUE),
    ]
    charts = [
        Chart(above, "x (m)", "y (m)", "From above, in the frame of the start.", equal_axes=True),
        Chart([Series("position", times, spreads)], "time (s)", "m", "The stated deviation."),
        Chart([Series("used", times, np.array(log.inliers))], "time (s)", "features"),
    ]
    write_page(
        path, "Monocular EKF", [Section("", [Facts(facts)]), Section("Track", charts)], subtitle
    )
