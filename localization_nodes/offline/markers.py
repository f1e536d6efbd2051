"""Images in; the poses of a target, and of the robot, out."""

import csv
import io
import time
from pathlib import Path
from typing import Any

import numpy as np

from localization_nodes.errors import InputError
from localization_nodes.formats.atomic import write_file, write_json
from localization_nodes.formats.tum import covariance_writer, trajectory_writer
from localization_nodes.markers.target import Target
from localization_nodes.offline import files
from localization_nodes.offline.pictures import CameraImage, CameraImages
from localization_nodes.pipeline.progress import progress
from localization_nodes.reports.marker_report import MarkerLog, write_marker_report
from localization_nodes.settings.markers import MarkerSettings
from localization_nodes.stages.marker_pose import MarkerEstimate, MarkerPose

POSES = "poses.csv"
_COLUMNS = (
    "time image x y z qx qy qz qw deviation_x deviation_y deviation_z deviation_rx deviation_ry "
    "deviation_rz corners error_pixels weight"
)


def locate_target(
    pictures: CameraImages, target: Target, settings: MarkerSettings, output: Path
) -> dict[str, Any]:
    """Gives the summary."""
    if not pictures.is_sequence:
        settings = settings.model_copy(update={"track_region": False})
    stage, log, table = MarkerPose(settings, target), MarkerLog(), io.StringIO()
    rows = csv.writer(table, lineterminator="\n")
    rows.writerow(_COLUMNS.split())
    track = []
    with progress(pictures, pictures.count, "finding the target") as counted:
        for picture in counted:
            start = time.perf_counter()
            try:
                estimate = stage.process(picture.grey, pictures.camera, pictures.mount)
            except InputError as error:
                raise InputError(f"{picture.name}: {error}") from None
            log.add(
                picture.stamp,
                picture.grey,
                estimate,
                pictures.camera,
                1000.0 * (time.perf_counter() - start),
            )
            if estimate:
                rows.writerow(_row(picture, estimate))
                track.append((picture.stamp, estimate.viewer))
    if not track:
        raise InputError(
            f"{pictures.path}: the target is in none of the {log.frames} images; check its family "
            "and numbers, and that markers are 30 pixels wide or more"
        )

    files.remove_earlier(output, POSES)
    with (
        trajectory_writer(output / files.TRAJECTORY) as write_pose,
        covariance_writer(output / files.POSE_COVARIANCE) as write_covariance,
    ):
        for stamp, pose in track:
            write_pose(stamp, pose.mean)
            write_covariance(stamp, pose.covariance)
    write_file(output / POSES, table.getvalue().encode(errors="replace"))
    summary = log.summary() | {
        "trajectory_of": "base" if pictures.mount else "optical",
        "trajectory_in": "map" if target.place else "target",
    }
    write_json(output / files.SUMMARY, summary)
    write_marker_report(output / files.REPORT, log, str(pictures.path))
    return summary


def _row(picture: CameraImage, estimate: MarkerEstimate) -> list[object]:
    pose, fit = estimate.target, estimate.fit
    numbers = (
        *pose.mean.translation,
        *pose.mean.quaternion(),
        *np.sqrt(pose.in_parent_axes().diagonal()),
    )
    # A spreadsheet would run a name that starts like a formula.
    name = "./" * picture.name.startswith(("=", "+", "-", "@")) + picture.name
    return [
        f"{picture.stamp:.6f}",
        name,
        *(f"{number:.7f}" for number in numbers),
        fit.inliers,
        f"{fit.error:.3f}",
        f"{fit.hypotheses[0].weight:.4f}",
    ]
