"""The adjusted path beside its priors."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from localization_nodes.arrays import Array
from localization_nodes.reports.chart import BLUE, MAX_POINTS, ORANGE, Chart, Series
from localization_nodes.reports.page import Facts, Section
from localization_nodes.tiepoints.adjustment.adjust import Adjustment

_FAINT = "#c4c4c4"


def adjustment_sections(
    result: Adjustment, stamps: Array, priors: Array, summary: Mapping[str, Any]
) -> list[Section]:
    path, deviations = np.full((2, len(stamps), 3), np.nan)
    for image, pose in result.poses.items():
        path[image] = pose.mean.translation
        deviations[image] = np.sqrt(np.diag(pose.in_parent_axes())[:3])
    low, high = priors.min(axis=0), priors.max(axis=0)
    near = result.points[
        (np.abs(result.points - (low + high) / 2) < (high - low).max()).all(axis=1)
    ]
    near = near[:: len(near) // MAX_POINTS + 1]
    layers = [
        Series("tie points", near[:, 0], near[:, 1], _FAINT, "dots"),
        Series("priors", priors[:, 0], priors[:, 1], ORANGE, "dots"),
        Series("adjusted", path[:, 0], path[:, 1], BLUE),
    ]
    spread = [Series(name, stamps - stamps[0], deviations[:, k]) for k, name in enumerate("xyz")]
    facts = {
        "Images adjusted": f"{summary['adjusted']} of {summary['selected']}",
        "Blocks": str(result.blocks),
        "Tie points": str(len(result.points)),
        "Residual": f"{summary['residual_pixels']:.2f} px",
        "Moved from the priors": f"{summary['horizontal_shift']:.2f} m",
    }
    charts = [
        Chart(layers, "x or east (m)", "y or north (m)", equal_axes=True),
        Chart(spread, "time (s)", "deviation (m)", "If the track's errors are independent."),
    ]
    return [Section("Result", [Facts(facts)]), Section("Path", charts)]
