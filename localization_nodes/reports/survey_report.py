"""The planned error of a facade survey."""

from collections.abc import Sequence

import numpy as np

from localization_nodes.arrays import Array
from localization_nodes.geometry.pose import UncertainPose
from localization_nodes.reports.chart import Chart, Series
from localization_nodes.reports.page import Facts, Section

COLUMNS = ("distance", "x", "y", "z", "roll", "pitch", "yaw")


def deviation_table(poses: Sequence[UncertainPose]) -> Array:
    """Rows of `COLUMNS`: metres along the street, then deviations in metres and degrees."""
    deviations = np.sqrt([np.diag(pose.in_parent_axes()).clip(0) for pose in poses])
    distances = [pose.mean.translation[0] for pose in poses]
    return np.column_stack((distances, deviations[:, :3], np.degrees(deviations[:, 3:])))


def survey_sections(table: Array, plan: dict[str, str], points: Array) -> list[Section]:
    def chart(columns: range, unit: str) -> Chart:
        series = [Series(COLUMNS[k], table[:, 0], table[:, k]) for k in columns]
        return Chart(series, "along the street (m)", f"standard deviation ({unit})")

    end = {
        name: f"{value:.3f} m" if name in "xyz" else f"{value:.2f}°"
        for name, value in zip(COLUMNS[1:], table[-1, 1:], strict=True)
    }
    dots = Series("tie points", points[:, 0], points[:, 2], style="dots")
    layout = Chart([dots], "along the street (m)", "height (m)", "The first pair.", equal_axes=True)
    return [
        Section("Deviation at the end", [Facts(end)]),
        Section("Along the path", [chart(range(1, 4), "m"), chart(range(4, 7), "°")]),
        Section("Plan", [Facts(plan), layout]),
    ]
