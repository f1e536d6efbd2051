"""The GNSS, wheel, IMU and pose topics of a bag."""

import logging
from array import array
from collections import defaultdict
from collections.abc import Collection, Sequence
from dataclasses import replace
from functools import cache

import numpy as np

from localization_nodes.errors import InputError
from localization_nodes.fusion.measurements import Measurement
from localization_nodes.geometry.pose import Pose
from localization_nodes.recordings.bag import Bag
from localization_nodes.recordings.discovery import find_wheels
from localization_nodes.recordings.fusion_messages import MessageReader
from localization_nodes.recordings.messages import ODOMETRY, stamp_of, words_of
from localization_nodes.recordings.rig import calibrated_measurement
from localization_nodes.recordings.transforms import TransformTree
from localization_nodes.settings.schema import Settings
from localization_nodes.spool import SpooledList

_log = logging.getLogger(__name__)
NAV_SAT_FIX = "sensor_msgs/msg/NavSatFix"
_IMU = "sensor_msgs/msg/Imu"
_POSE = "geometry_msgs/msg/PoseWithCovarianceStamped"
_TWISTS = ("geometry_msgs/msg/TwistStamped", "geometry_msgs/msg/TwistWithCovarianceStamped")
TRUTH = {"truth", "groundtruth", "gt", "reference"}
_CLOCK_TOLERANCE = 30.0


def find_sensors(bag: Bag, settings: Settings) -> dict[str, str]:
    """For each topic to fuse, the method of `MessageReader` that reads it."""

    def named(types: tuple[str, ...], wanted: set[str], unwanted: set[str]) -> list[str]:
        topics = ((topic, set(words_of(topic))) for topic in bag.topics_of(*types))
        return [t for t, words in topics if (not wanted or words & wanted) and not words & unwanted]

    fixes = named((NAV_SAT_FIX,), set(), TRUTH | {"filtered"})
    imus = named((_IMU,), set(), TRUTH | {"navheading"})
    velocities = named(_TWISTS, {"gps", "gnss", "fix", "navsat"}, TRUTH | {"ecef"})
    velocities += [t for t in bag.topics_of(*_TWISTS) if t.removesuffix("vel") + "fix" in fixes]
    wheels = find_wheels(bag, settings.recording.odometry_topic)
    found = {
        "fix": fixes,
        "ground_velocity": velocities,
        "imu": [topic for topic in imus if topic.removesuffix("_raw") not in {*imus} - {topic}],
        "vision": named((ODOMETRY,), {"visual", "vo", "vio"}, TRUTH),
        "wheels": [wheels] if wheels else [],
        "map_pose": named((_POSE,), {"map", "marker", "amcl"}, TRUTH),
    }
    sensors = {topic: method for method, topics in found.items() for topic in topics}
    others = [topic for topic in sensors if wheels and _is_of_another_robot(topic, wheels, sensors)]
    if others:
        _log.warning(
            "%s: leaving out %s, in another robot's namespace than %s",
            *(bag.path, ", ".join(others), wheels),
        )
    return {topic: method for topic, method in sensors.items() if topic not in others}


def _is_of_another_robot(topic: str, wheels: str, topics: Collection[str]) -> bool:
    """Whether the wheels' namespace has a topic of the same name."""
    own, _, wheels_name = wheels.lstrip("/").partition("/")
    space, _, name = topic.lstrip("/").partition("/")
    return bool(wheels_name) and space != own and f"/{own}/{name}" in topics


def read_sensors(bag: Bag, topics: dict[str, str], settings: Settings) -> Sequence[Measurement]:
    tree = TransformTree.from_bag(bag)
    base = settings.recording.base_frame or _base_frame(bag, topics, tree)

    @cache
    def find_mount(frame: str) -> Pose | None:
        return tree.lookup(base, frame) if frame else None

    reader, troubled = MessageReader(settings.fusion, find_mount), set()
    readings = SpooledList[Measurement]()
    delays: dict[str, array[float]] = defaultdict(lambda: array("d"))
    for topic, received, message in bag.messages(topics):
        try:
            stamp = stamp_of(message, received)
            delays[topic].append(received - stamp)
            found = getattr(reader, topics[topic])(topic.strip("/"), stamp, message)
            readings.extend(
                calibrated_measurement(replace(each, arrival=received), settings.recording)
                for each in found
            )
        except InputError as error:
            if topic not in troubled:
                _log.warning("%s: skipping bad messages on %s: %s", bag.path, topic, error)
            troubled.add(topic)
    # The log times of a bag that was converted, or recorded from a replay, are no arrival times.
    spreads = (np.ptp(np.percentile(each, (2, 98))) for each in delays.values())
    if all(spread < settings.fusion.late_window for spread in spreads):
        return readings
    lags = {topic: each[0] for topic, each in delays.items()}
    if max(lags.values()) - min(lags.values()) > _CLOCK_TOLERANCE:
        early, late = max(lags, key=lags.__getitem__), min(lags, key=lags.__getitem__)
        _log.warning("%s: %s and %s are stamped by different clocks", bag.path, early, late)
    return SpooledList(replace(reading, arrival=None) for reading in readings)


def _base_frame(bag: Bag, topics: dict[str, str], tree: TransformTree) -> str:
    wheels = (bag.first(topic) for topic, method in topics.items() if method == "wheels")
    frames = [first.content.child_frame_id.lstrip("/") for first in wheels if first]
    return "base_link" if "base_link" in tree.frames else next(filter(None, frames), "base_link")
