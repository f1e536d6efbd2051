"""The nodes' diagnostics for a bag, without playing it."""

import logging
import math
import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path

from localization_nodes.errors import InputError
from localization_nodes.health.floor import FloorCheck, footprint_of
from localization_nodes.health.history import History
from localization_nodes.health.monitor import Monitor
from localization_nodes.health.stream import Arrival
from localization_nodes.health.synchrony import SyncCheck
from localization_nodes.pipeline.progress import progress
from localization_nodes.recordings.bag import Bag
from localization_nodes.recordings.depth_bag import BagRecording
from localization_nodes.recordings.discovery import depth_candidates, find_depth_topics
from localization_nodes.recordings.folder import is_depth_folder
from localization_nodes.recordings.fusion_bag import find_sensors, read_sensors
from localization_nodes.recordings.messages import stamp_of
from localization_nodes.settings.schema import Settings
from localization_nodes.stages.depth_ingest import DepthIngest
from localization_nodes.stages.plane_segmentation import PlaneSegmentation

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
    result = Examination()
    with _WarningsAsProblems(result), Bag(path) as bag:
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
                read_sensors(bag, sensors, settings)
        if has_depth:
            with _errors_as_problems(result):
                _check_frames(path, settings, camera_file, result)
    problems = (problem.removeprefix(str(path)).lstrip(":, ") for problem in result.problems)
    return Examination(result.facts, list(dict.fromkeys(problems)))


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


def _check_frames(
    path: Path, settings: Settings, camera_file: Path | None, result: Examination
) -> None:
    ingest, segmentation = DepthIngest(settings.depth), PlaneSegmentation(settings.planes)
    with BagRecording(path, settings.recording, settings.depth, camera_file) as recording:
        base, mount, floor = recording.base_frame, recording.mount, None
        if mount:
            footprint = recording.transforms.lookup(footprint_of(base), base)
            height = float(footprint.translation[2]) if footprint else None
            floor = FloorCheck(base, mount, height, views=None)
        with (
            _errors_as_problems(result),
            progress(recording.captures(), recording.frame_count, "frames") as captures,
        ):
            for capture in captures:
                frame = ingest.process(capture)
                if floor and floor.is_due(frame.stamp):
                    floor.add(frame.stamp, segmentation.process(frame))
    if floor is None:
        result.facts.append("mount: unknown")
    elif finding := floor.finding():
        result.problems.append(str(finding))
    else:
        result.facts.append(f"mount: {'fits the' if floor.fits else 'unchecked; too little'} floor")


@contextmanager
def _errors_as_problems(result: Examination) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        result.problems.append(str(error))


class _WarningsAsProblems(logging.Handler):
    """What readers and stages log, once each whatever its figures."""

    def __init__(self, result: Examination) -> None:
        super().__init__(logging.WARNING)
        self._result, self._logger = result, logging.getLogger("localization_nodes")
        self._seen: set[str] = set()

    def emit(self, record: logging.LogRecord) -> None:
        text = record.getMessage()
        if (words := re.sub(r"[\d.]+", "", text)) not in self._seen:
            self._seen.add(words)
            self._result.problems.append(text)

    def __enter__(self) -> None:
        self._logger.addHandler(self)
        self._logger.propagate = False

    def __exit__(self, *_: object) -> None:
        self._logger.removeHandler(self)
        self._logger.propagate = True
