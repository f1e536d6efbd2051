"""Images or bearings, and wheels, in; a trajectory and landmarks out."""

import time
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from localization_nodes.errors import InputError
from localization_nodes.formats.atomic import write_file, write_json
from localization_nodes.formats.bearing_files import (
    BearingLog,
    is_mrclam,
    read_bearings,
    read_mrclam,
)
from localization_nodes.formats.tum import covariance_writer, trajectory_writer
from localization_nodes.geometry.trajectory import Trajectory
from localization_nodes.geometry.wheels import WheelReading
from localization_nodes.monocular.bearings import Bearings
from localization_nodes.monocular.dead_reckoning import dead_reckon
from localization_nodes.offline import files
from localization_nodes.offline.motion_sources import rate_motion, wheel_track
from localization_nodes.offline.pictures import open_pictures
from localization_nodes.pipeline.progress import progress
from localization_nodes.reports.monocular_report import MonocularLog, write_monocular_report
from localization_nodes.settings.monocular import MonocularSettings
from localization_nodes.settings.registration import WheelSettings
from localization_nodes.settings.schema import Settings
from localization_nodes.stages.monocular_ekf import MonocularEkf, MonocularEstimate

LANDMARKS = "landmarks.csv"
_TABLES = (".csv", ".tsv", ".txt", ".dat")
_MAX_PREDICTION_SECONDS = 0.25  # Longer gaps between bearings are predicted in steps.
_MAX_PREDICTION_STEPS = 1000
# MRCLAM logs the commanded speed, not a measured one, and its robots stray from it by this much.
_COMMANDED_SPEED_DEVIATION = 0.1
_COMMANDED_VARIANCE_FACTOR = 8.0  # Over that of encoders; benchmarks/monocular.py measures it.
_WHEEL_VARIANCES = (
    "position_variance_per_metre",
    "heading_variance_per_metre",
    "heading_variance_per_radian",
)

_Update = tuple[float, Callable[[], MonocularEstimate]]


def run_monocular(
    path: Path, odometry: Path | None, camera: Path | None, settings: Settings, output: Path
) -> dict[str, Any]:
    """Gives the summary."""
    wheels = wheel_track(odometry, settings.recording) if odometry else None
    if is_mrclam(path) or path.suffix.lower() in _TABLES:
        log, wheels = _read_bearings(path, wheels, settings)
        stated = settings.monocular, settings.registration.wheels
        is_commanded = is_mrclam(path) and not odometry
        stage = MonocularEkf(*(_for_commanded_speeds(*stated) if is_commanded else stated))
        updates = list(_bearing_updates(stage, log, settings.monocular.bearing_deviation))
        return _run(path, stage, updates, len(updates), wheels, output)

    with open_pictures([path], settings, camera) as pictures:
        if not pictures.is_sequence:
            raise InputError(f"{path}: the images have no times; list `time file` in rgb.txt")
        if pictures.mount is None:
            raise InputError(
                f"{path}: the camera's mount is unknown; record /tf_static, or set "
                "recording.camera_mount, which `localize calibrate mount` measures"
            )
        stage = MonocularEkf(settings.monocular, settings.registration.wheels, pictures.mount)
        images = ((each.stamp, partial(stage.see, each.grey, pictures.camera)) for each in pictures)
        return _run(path, stage, images, pictures.count, wheels or pictures.wheels, output)


def _for_commanded_speeds(
    monocular: MonocularSettings, wheels: WheelSettings
) -> tuple[MonocularSettings, WheelSettings]:
    """With wider errors of the wheels, wherever the user has stated none."""
    if "wheel_scale_deviation" not in monocular.model_fields_set:
        scale = {"wheel_scale_deviation": _COMMANDED_SPEED_DEVIATION}
        monocular = monocular.model_copy(update=scale)
    variances = {
        name: _COMMANDED_VARIANCE_FACTOR * getattr(wheels, name)
        for name in _WHEEL_VARIANCES
        if name not in wheels.model_fields_set
    }
    return monocular, wheels.model_copy(update=variances)


def _read_bearings(
    path: Path, wheels: Trajectory | None, settings: Settings
) -> tuple[BearingLog, Trajectory | None]:
    if not is_mrclam(path):
        return read_bearings(path), wheels
    log, rates = read_mrclam(path)
    motion = rate_motion(rates, settings.recording)
    assert motion.turned is not None and motion.travelled is not None
    return log, wheels or dead_reckon(motion.stamps, motion.turned, motion.travelled)


def _bearing_updates(stage: MonocularEkf, log: BearingLog, deviation: float) -> Iterator[_Update]:
    stamps, starts = np.unique(log.stamps, return_index=True)
    for stamp, rows in zip(stamps, np.split(np.arange(len(log.ids)), starts[1:]), strict=False):
        ids, first = np.unique(log.ids[rows], return_index=True)
        yield (
            stamp,
            partial(stage.observe, Bearings.from_angles(ids, log.angles[rows[first]], deviation)),
        )


def _run(
    path: Path,
    stage: MonocularEkf,
    updates: Iterable[_Update],
    count: int,
    wheels: Trajectory | None,
    output: Path,
) -> dict[str, Any]:
    if not wheels:
        raise InputError(f"{path}: wheel odometry is missing; record it, or give --odometry FILE")
    log = MonocularLog()
    with progress(updates, count, "localizing") as counted:
        for stamp, update in counted:
            log.frames += 1
            last = log.stamps[-1] if log.stamps else None
            pose = wheels.at(stamp, np.inf)
            if pose is None or (last is not None and stamp <= last):
                continue
            start = time.perf_counter()
            for reading in _between(wheels, last, stamp):
                stage.move(reading)
            stage.move(WheelReading(stamp, pose))
            try:
                estimate = update()
            except InputError as error:
                raise InputError(f"{path}, at {stamp:.3f} s: {error}") from None
            log.add(stamp, estimate, pose, 1000.0 * (time.perf_counter() - start))
    if not log.stamps:
        raise InputError(
            f"{path}: the wheels have no readings at its times; use one clock for both"
        )
    _write(log, output, str(path))
    return log.summary()


def _between(wheels: Trajectory, start: float | None, end: float) -> Iterator[WheelReading]:
    if start is not None:
        steps = min(int((end - start) / _MAX_PREDICTION_SECONDS + 0.9), _MAX_PREDICTION_STEPS)
        for stamp in np.linspace(start, end, steps + 1)[1:-1]:
            if pose := wheels.at(stamp, np.inf):
                yield WheelReading(stamp, pose)


def _write(log: MonocularLog, output: Path, subtitle: str) -> None:
    files.remove_earlier(output, LANDMARKS)
    with (
        trajectory_writer(output / files.TRAJECTORY) as write_pose,
        covariance_writer(output / files.POSE_COVARIANCE) as write_covariance,
    ):
        for stamp, pose in zip(log.stamps, log.poses, strict=True):
            write_pose(stamp, pose.mean)
            write_covariance(stamp, pose.covariance)
    rows = (
        f"{n}," + ",".join(f"{v:.5f}" for v in row) + "\n"
        for n, row in sorted(log.landmarks.items())
    )
    write_file(output / LANDMARKS, "id,x,y,z,deviation_x,deviation_y,deviation_z\n" + "".join(rows))
    write_json(output / files.SUMMARY, log.summary())
    write_monocular_report(output / files.REPORT, log, subtitle)
