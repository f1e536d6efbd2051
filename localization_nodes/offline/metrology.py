"""Views of a target at imposed angles and distances in; how well each variant measures them out."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

from localization_nodes.arrays import Array
from localization_nodes.calibration.metrology import BenchRun, reading_of
from localization_nodes.formats.atomic import write_file, write_json
from localization_nodes.geometry.camera import Camera
from localization_nodes.markers import sizing
from localization_nodes.markers.detector import Detector
from localization_nodes.markers.hypotheses import fit_pose
from localization_nodes.markers.observations import TargetObservations
from localization_nodes.markers.pnp import VARIANTS
from localization_nodes.markers.target import Target
from localization_nodes.offline import files
from localization_nodes.pipeline.progress import progress
from localization_nodes.reports.metrology_report import write_metrology_report

RESULT, READINGS = "metrology.json", "readings.csv"
_SIZING_RANGES = (0.5, 1.0, 2.0, 3.0, 5.0, 10.0)


def measure_views(
    views: Iterable[tuple[Array, float, float]], count: int, target: Target, camera: Camera
) -> dict[str, BenchRun]:
    """Every variant gets the same corners."""
    detector, imposed = Detector(target), []
    readings: dict[str, list[list[float]]] = {variant: [] for variant in VARIANTS}
    with progress(views, count, "measuring") as counted:
        for grey, yaw, distance in counted:
            lens = camera.fitted(grey.shape)
            found = detector.detect(grey, lens)
            seen = TargetObservations.of(found.points, found.pixels, lens, found.corner_weights)
            imposed.append((yaw, distance))
            for variant, rows in readings.items():
                fit = fit_pose(seen, variant)
                rows.append(reading_of(fit.hypotheses[0].pose.mean if fit else None))
    yaws, distances = np.array(imposed, float).T
    return {
        variant: BenchRun(yaws, distances, np.array(rows)) for variant, rows in readings.items()
    }


def write_metrology(
    runs: dict[str, BenchRun], target: Target, camera: Camera, source: Path | None, output: Path
) -> dict[str, Any]:
    """Gives the summary. Without a `source`, the views were rendered."""
    nearest, farthest = sizing.working_range(camera, target)
    summary = {
        "simulated": source is None,
        "variants": {variant: run.summary() for variant, run in runs.items()},
        "sizing": {
            "shortest_range": nearest,
            "longest_range": farthest,
            "least_tilt_degrees": sizing.LEAST_TILT_DEGREES,
            "by_range": [
                {
                    "range": distance,
                    "marker_size": sizing.marker_size(camera, distance),
                    "resolution": sizing.resolution(camera, distance),
                }
                for distance in _SIZING_RANGES
            ],
        },
    }
    lines = ["variant,imposed_yaw,imposed_distance,x,distance,z,roll,pitch,yaw"]
    for variant, run in runs.items():
        rows = np.column_stack((run.yaws, run.distances, run.readings))
        lines += [",".join([variant, *(f"{value:.5f}" for value in row)]) for row in rows]
    write_file(output / READINGS, "\n".join(lines).replace("nan", "") + "\n")
    write_json(output / RESULT, summary)
    write_metrology_report(output / files.REPORT, runs, summary, str(source or "Simulated bench"))
    return summary
