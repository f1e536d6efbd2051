"""The nodes' diagnostics for a bag, without playing it."""

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path

from localization_nodes.errors import InputError
from localization_nodes.fusion.host_clock import RESTAMPED
from localization_nodes.fusion.measurements import Measurement
from localization_nodes.health.history import History
from localization_nodes.health.monitor import Monitor
from localization_nodes.health.stream import Arrival
from localization_nodes.health.synchrony import SyncCheck
from localization_nodes.offline.recorded_floor import RecordedFloor
from localization_nodes.offline.warning_log import WarningLog
from localization_nodes.pipeline.chain import StageChain
from localization_nodes.pipeline.fusion_run import fuse
from localization_nodes.pipeline.progress import progress
from localization_nodes.pipeline.survey import survey_rig
from localization_nodes.recordings.bag import Bag
from localization_nodes.recordings.depth_bag import BagRecording
from localization_nodes.recordings.discovery import depth_candidates, find_depth_topics
from localization_nodes.recordings.folder import is_depth_folder
from localization_nodes.recordings.fusion_bag import find_sensors, read_sensors
from localization_nodes.recordings.messages import stamp_of
from localization_nodes.settings.schema import Settings

_CHECK_SECONDS = 0.25
# What each kind of fusion's inputs is to a reader. Map poses come and go, so they are left out.
_SENSORS = {
    "wheels": "wheels",
    "fix": "GNSS",
    "ground_velocity": "GNSS velocity",
    "imu": "IMU",
    "vision": "visual odometry",
}


@dataclass
class Examination:
    facts: list[str] = field(default_factory=list)
    problems: list[str] = field(default_factory=list)


def examine(path: Path, settings: Settings, camera_file: Path | None = None) -> Examination:
    """Raises `InputError` only if there is no bag to read."""
    if is_depth_folder(path):
        raise InputError(f"{path}: a folder has no clocks or transforms to examine; give a bag")
    warnings = WarningLog(quiet=True)
    result = Examination(problems=warnings.texts)
    with warnings, Bag(path) as bag:
        roles: dict[str, str] = {}
        sensors: dict[str, str] = {}
        with _errors_as_problems(result):
            sensors = find_sensors(bag, settings)
        if settings.recording.depth_topic or depth_candidates(bag) or not sensors:
            with _errors_as_problems(result):
                found = find_depth_topics(bag, settings.recording, not settings.depth.depth_only)
                named = {found.depth: "depth", found.colour: "colour", found.wheels: "wheels"}
                roles = {topic: role for topic, role in named.items() if topic}
        has_depth = bool(roles)
        roles.update({topic: _SENSORS[kind] for topic, kind in sensors.items() if kind in _SENSORS})
        _check_timing(bag, roles, settings, result)
        if set(sensors.values()) - {"wheels"}:
            with _errors_as_problems(result):
                _check_sensors(read_sensors(bag, sensors, settings), settings)
        if has_depth:
            with _errors_as_problems(result):
                _check_frames(path, settings, camera_file, result)
    problems = [problem.removeprefix(str(path)).lstrip(":, ") for problem in result.problems]
    # Fusion's word on a clock that it mends is that of `localize fuse`, and is enough.
    mended = (problem.partition(":")[0] for problem in problems if RESTAMPED in problem)
    repeats = tuple(f"/{name} is on another clock" for name in mended)
    return Examination(
        result.facts, [p for p in dict.fromkeys(problems) if not p.startswith(repeats)]
    )


def _check_timing(bag: Bag, roles: dict[str, str], settings: Settings, result: Examination) -> None:
    """The recorder's clock stands in for the node's."""
    pairings = {
        "colour": SyncCheck.of_colour(settings.depth.colour_tolerance),
        "wheels": SyncCheck.of_wheels(settings.recording.wheel_time_offset),
    }
    monitor, history = Monitor(), History()
    streams = {topic: monitor.watch(topic, pairings.get(role)) for topic, role in roles.items()}
    monitor.frames = next((streams[t] for t, role in roles.items() if role == "depth"), None)
    spans: dict[str, tuple[float, float]] = {}
    checked = now = -math.inf
    total = sum(bag.topics[topic].count for topic in roles)
    with progress(bag.messages(roles), total, "timing") as messages:
        for topic, received, message in messages:
            now = max(now, received)
            if now >= checked + _CHECK_SECONDS:
                history.add(checked := now, monitor.findings(now, roles))
            streams[topic].note(Arrival(now, received, stamp_of(message, received)))
            spans[topic] = spans.get(topic, (now,))[0], now
    history.add(now, monitor.findings(now, roles))
    for topic, (first, last) in ((topic, spans[topic]) for topic in roles if topic in spans):
        count = bag.topics[topic].count
        rate = f" at {(count - 1) / (last - first):.1f} Hz" if last > first else ""
        result.facts.append(f"{roles[topic]}: {topic}, {count} message{'s' * (count > 1)}{rate}")
    result.problems += map(str, history.findings())


def _check_sensors(readings: Sequence[Measurement], settings: Settings) -> None:
    """Fusion logs what it has to mend or leave out. An IMU alone makes no track, and no problem."""
    with suppress(InputError):
        fuse(readings, settings.fusion, smooths=False)


def _check_frames(
    path: Path, settings: Settings, camera_file: Path | None, result: Examination
) -> None:
    """Runs the odometry, since camera and wheels can only be checked against each other."""
    history = History()
    with BagRecording(path, settings.recording, settings.depth, camera_file) as recording:
        survey = survey_rig(recording, settings)
        stages = StageChain(settings, recording.mount, survey=survey)
        floor = RecordedFloor(recording, survey)
        with (
            _errors_as_problems(result),
            progress(recording.captures(), recording.frame_count, "frames") as captures,
        ):
            for capture in captures:
                done = stages.process(capture)
                history.add(capture.stamp, done.findings)
                floor.add(done)
    result.problems += map(str, history.findings())
    if finding := floor.finding():
        result.problems.append(str(finding))
    else:
        result.facts.append(f"mount: {floor.verdict}")


@contextmanager
def _errors_as_problems(result: Examination) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        result.problems.append(str(error))
