"""What `localize fuse` reads: files, or a bag and its camera."""

import logging
import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import chain
from pathlib import Path
from typing import Any

from localization_nodes.depth.capture import Capture
from localization_nodes.errors import InputError
from localization_nodes.formats.robot_localization_file import FilterLayout
from localization_nodes.formats.sensor_files import read_gnss, read_imu, read_odometry
from localization_nodes.fusion.measurements import (
    Fix,
    GroundVelocity,
    LocalFix,
    Measurement,
    Motion,
)
from localization_nodes.geometry.pose import Pose
from localization_nodes.recordings.masked.tables import masked_table
from localization_nodes.recordings.rig import calibrated_measurement
from localization_nodes.settings.schema import Settings
from localization_nodes.spool import SpooledList

_log = logging.getLogger(__name__)


class CameraInterrupt(KeyboardInterrupt):
    """Carries a bag's readings, among which the camera's end at the stamp `until`."""

    def __init__(self, readings: Iterable[Measurement], until: float) -> None:
        super().__init__()
        self.readings, self.until = readings, until


def read_files(
    gnss: Sequence[Path],
    odometry: Sequence[Path],
    imu: Sequence[Path],
    settings: Settings,
    layout: FilterLayout | None = None,
) -> SpooledList[Measurement]:
    """The sensors of a second file of a kind get a 2 after their names, and so on."""
    readings = SpooledList[Measurement]()
    spans: dict[Path, tuple[float, float]] = {}
    recording = settings.recording
    for read, paths, names in (
        (read_gnss, gnss, recording.gnss_columns),
        (read_odometry, odometry, recording.odometry_columns),
        (read_imu, imu, recording.imu_columns),
    ):
        for number, path in enumerate(paths, start=1):
            raw = read(path, names)
            spans[path] = _span(each.stamp for each in raw)
            found: Iterable[Any] = (calibrated_measurement(each, recording) for each in raw)
            if number > 1:
                found = (replace(each, sensor=f"{each.sensor}{number}") for each in found)
            if read is read_gnss and settings.fusion.antenna:
                found = (replace(each, lever_arm=settings.fusion.antenna) for each in found)
            table = {read_gnss: "gnss", read_odometry: "odometry", read_imu: "imu"}[read]
            readings.extend(
                masked_table(found, path, table, number, layout.filter) if layout else found
            )
    _check_overlap(spans)
    return readings


def read_bag(
    path: Path, settings: Settings, camera: Path | None = None, layout: FilterLayout | None = None
) -> Sequence[Measurement]:
    """Raises `CameraInterrupt` if an interrupt comes during visual odometry."""
    # Loading the bag libraries takes a while, which files need not wait for.
    from localization_nodes.recordings.bag import Bag
    from localization_nodes.recordings.discovery import depth_candidates
    from localization_nodes.recordings.fusion_bag import find_sensors, read_sensors
    from localization_nodes.recordings.masked.bag import read_inputs

    if not path.exists():
        raise InputError(f"{path}: no such file or folder; give a bag, or files with --gnss")
    if path.suffix.lower() in (".csv", ".nmea", ".pos", ".gpx", ".log", ".txt"):
        raise InputError(f"{path}: this is no bag; give it as --gnss {path}")
    with Bag(path) as bag:
        if layout:
            return read_inputs(bag, layout.filter, settings)
        topics = find_sensors(bag, settings)
        readings = read_sensors(bag, topics, settings)
        is_wanted = "vision" not in topics.values() and "camera" not in settings.fusion.muted
        has_camera = is_wanted and bool(settings.recording.depth_topic or depth_candidates(bag))
        names = ", ".join(sorted(bag.topics)[:30])
    if has_camera:
        motions = SpooledList[Motion]()
        try:
            motions.extend(_camera_motions(path, settings, camera))
        except KeyboardInterrupt:
            if motions:
                raise CameraInterrupt(chain(readings, motions), motions[-1].stamp) from None
            raise
        readings = SpooledList(chain(readings, motions))
    if not readings:
        raise InputError(f"{path}: it has no fix, odometry, IMU or mounted camera, only: {names}")
    return readings


def cut_out(
    readings: Sequence[Measurement], outages: Sequence[tuple[float, float]]
) -> Sequence[Measurement]:
    """Without GNSS in these intervals, which count seconds from the first fix."""
    if not outages:
        return readings
    start = min((each.stamp for each in readings if isinstance(each, Fix | LocalFix)), default=0.0)
    return SpooledList(
        each
        for each in readings
        if not isinstance(each, Fix | LocalFix | GroundVelocity)
        or not any(first <= each.stamp - start < last for first, last in outages)
    )


def visual_motions(
    captures: Iterable[Capture], settings: Settings, mount: Pose
) -> Iterator[Motion]:
    """The base's motion from each frame to the next, as `localize run` finds it."""
    from localization_nodes.motion.estimate import Tracking
    from localization_nodes.pipeline.chain import StageChain

    stages, start = StageChain(settings, mount), None
    for capture in captures:
        seen = stages.process(capture).estimate
        if start is not None and seen.tracking is not Tracking.LOST:
            yield Motion(seen.stamp, start, seen.motion, seen.used_wheels, "camera")
        start = seen.stamp


def _camera_motions(path: Path, settings: Settings, camera: Path | None) -> Iterator[Motion]:
    """Whatever goes wrong with the camera, the other sensors are still fused."""
    from localization_nodes.offline.read_ahead import read_ahead
    from localization_nodes.pipeline.progress import progress
    from localization_nodes.recordings.open import open_recording

    try:
        with open_recording(path, settings.recording, camera, settings.depth) as recording:
            if recording.mount is None:
                raise InputError(f"{path}: TF does not say where the camera sits on the base")
            with (
                read_ahead(recording.captures()) as captures,
                progress(captures, recording.frame_count, "visual odometry") as counted,
            ):
                yield from visual_motions(counted, settings, recording.mount)
    except InputError as error:
        _log.warning("going on without the camera: %s", error)


def _span(stamps: Iterable[float]) -> tuple[float, float]:
    first, last = math.inf, -math.inf
    for stamp in stamps:
        first, last = min(first, stamp), max(last, stamp)
    return first, last


def _check_overlap(spans: dict[Path, tuple[float, float]]) -> None:
    for path, (first, last) in spans.items():
        others = {other: span for other, span in spans.items() if other != path}
        if others and not any(first <= end and start <= last for start, end in others.values()):
            other, (start, end) = next(iter(others.items()))
            raise InputError(
                f"{path}: its times ({first:.1f} to {last:.1f} s) do not overlap those of {other} "
                f"({start:.1f} to {end:.1f} s); put all files on one clock"
            )
