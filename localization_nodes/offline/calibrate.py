"""Gathering what each calibration needs, and writing what it finds."""

import logging
from collections.abc import Iterator, Sequence
from dataclasses import asdict, replace
from pathlib import Path

import numpy as np
import yaml

from localization_nodes.arrays import Array
from localization_nodes.calibration.motion import CumulativeMotion
from localization_nodes.calibration.mount import MountFrame
from localization_nodes.calibration.result import Calibration
from localization_nodes.errors import InputError
from localization_nodes.formats.atomic import write_file, write_json
from localization_nodes.formats.tum import read_trajectory
from localization_nodes.geometry.trajectory import Trajectory
from localization_nodes.markers.boards import BoardFinder
from localization_nodes.markers.target import CHESSBOARD, Board
from localization_nodes.motion.estimate import Tracking
from localization_nodes.offline import files
from localization_nodes.offline.motion_sources import gnss_fixes, imu_motion, wheel_motion
from localization_nodes.offline.pictures import read_grey
from localization_nodes.pipeline.chain import FrameResult, StageChain
from localization_nodes.pipeline.progress import progress
from localization_nodes.recordings.open import open_recording
from localization_nodes.recordings.recording import Recording
from localization_nodes.reports.calibration_report import (
    calibration_text,
    write_calibration_report,
)
from localization_nodes.settings.parsing import dotted_values, parse_settings
from localization_nodes.settings.schema import Settings

_log = logging.getLogger(__name__)
RESULT = "calibration.json"
MAX_VIEWS = 100
_MIN_PLANE_SHARE = 0.02  # Of the image.


def board_views(images: Sequence[Path], board: Board) -> tuple[dict[int, Array], tuple[int, int]]:
    """The board's pixels by the index of each image that shows it, and the images' size."""
    finder, views, size = BoardFinder(CHESSBOARD, board), {}, None
    with progress(images, len(images), "finding the board") as counted:
        for index, image in enumerate(counted):
            grey = read_grey(image)
            size = size or (grey.shape[1], grey.shape[0])
            if grey.shape[::-1] != size:
                raise InputError(
                    f"{image}: it is {grey.shape[1]}x{grey.shape[0]}, but {images[0]} is "
                    f"{size[0]}x{size[1]}; give the images of one camera and mode"
                )
            pixels = finder.find(grey)[1]
            if len(pixels):
                views[index] = pixels
            else:
                _log.warning(
                    "%s: no whole board of %dx%d inner corners", image, board.columns, board.rows
                )
    assert size
    return views, size


def spread_out(indices: Sequence[int]) -> list[int]:
    """At most `MAX_VIEWS`, which is plenty, and bounds the fit's memory."""
    return list(indices[:: -(-len(indices) // MAX_VIEWS) or 1])


def mount_frames(recording: Recording, settings: Settings) -> list[MountFrame]:
    frames = []
    for result in _visual_odometry(recording, settings):
        segments, estimate = result.segmentation.segments, result.estimate
        is_large = segments.counts > _MIN_PLANE_SHARE * result.frame.depth.size
        planes = np.column_stack((segments.normals, segments.distances))[is_large]
        motion = estimate.motion.mean if estimate.tracking is Tracking.FULL else None
        wheels = result.wheels.pose if result.wheels else None
        frames.append(MountFrame(estimate.stamp, planes, motion, wheels))
    return frames


def visual_track(path: Path, settings: Settings) -> Trajectory:
    """From a TUM trajectory or a run's folder; or of a depth recording, without its wheels."""
    if (path / files.TRAJECTORY).is_file():
        return read_trajectory(path / files.TRAJECTORY)
    if path.suffix.lower() in (".tum", ".txt", ".csv"):
        return read_trajectory(path)
    with open_recording(path, settings.recording, None, settings.depth) as recording:
        estimates = (result.estimate for result in _visual_odometry(recording, settings))
        return Trajectory.from_poses((each.stamp, each.pose.mean) for each in estimates)


def sensor_motion(kind: str, path: Path, settings: Settings) -> CumulativeMotion:
    if kind == "visual":
        return CumulativeMotion.from_trajectory(visual_track(path, settings))
    if kind == "gnss":
        fixes = gnss_fixes(path, settings)
        return CumulativeMotion.from_positions(fixes.stamps, fixes.positions[:, :2])
    return (imu_motion if kind == "imu" else wheel_motion)(path, settings.recording)


def conclude(
    title: str, subtitle: str, calibration: Calibration, settings: Settings, output: Path
) -> str:
    """Write the results, and give what to print.

    The settings file keeps what `settings` had changed, so that calibrations add up.
    """
    measured = {name: np.array(value).tolist() for name, value in calibration.settings.items()}
    calibration = replace(calibration, settings=measured)
    lines = [calibration_text(calibration)]
    if measured:
        defaults = dotted_values(Settings())
        changed = {n: v for n, v in dotted_values(settings).items() if v != defaults[n]} | measured
        parse_settings(changed, "the result")
        parameters = {"/**": {"ros__parameters": changed}}
        write_file(output / files.SETTINGS, yaml.safe_dump(parameters, default_flow_style=None))
        lines.append(f"Settings, for --config or --params-file: {output / files.SETTINGS}")
    content = {
        "quantities": {
            q.name: {k: v for k, v in asdict(q).items() if k != "name"}
            for q in calibration.quantities
        },
        "residuals": {
            r.name: {"rms": r.rms, "unit": r.unit, "count": len(r.values)}
            for r in calibration.residuals
        },
        "settings": measured,
        "notes": calibration.notes,
    }
    write_json(output / RESULT, content)
    write_calibration_report(output / files.REPORT, title, calibration, subtitle)
    return "\n".join([*lines, f"Report: {output / files.REPORT}"])


def _visual_odometry(recording: Recording, settings: Settings) -> Iterator[FrameResult]:
    """Without a mount the wheels cannot leak into the camera's motion."""
    stages = StageChain(settings)
    with progress(recording.captures(), recording.frame_count, "following the camera") as captures:
        yield from map(stages.process, captures)
