"""The inputs of a filter, found in a bag."""

import logging
from collections.abc import Sequence
from dataclasses import replace

from localization_nodes.errors import InputError
from localization_nodes.fusion.measurements import (
    Measurement,
)
from localization_nodes.recordings.bag import Bag
from localization_nodes.recordings.fusion_bag import find_sensors, read_sensors
from localization_nodes.recordings.masked.messages import InputContext, MaskedReader
from localization_nodes.recordings.masked.tables import inputs_for, through_mask
from localization_nodes.recordings.messages import ODOMETRY, stamp_of
from localization_nodes.recordings.rig import calibrated_measurement
from localization_nodes.recordings.transforms import TransformTree
from localization_nodes.settings.robot_localization.checking import note_lines
from localization_nodes.settings.robot_localization.filter import FilterInput, FilterSetup
from localization_nodes.settings.schema import Settings
from localization_nodes.spool import SpooledList

_log = logging.getLogger(__name__)
_TYPES = {
    "odom": ODOMETRY,
    "pose": "geometry_msgs/msg/PoseWithCovarianceStamped",
    "twist": "geometry_msgs/msg/TwistWithCovarianceStamped",
    "imu": "sensor_msgs/msg/Imu",
}


def read_inputs(bag: Bag, setup: FilterSetup, settings: Settings) -> Sequence[Measurement]:
    """The bag's fixes stand in for what navsat_transform made of them."""
    readings = SpooledList[Measurement]()
    sources = list(setup.inputs)
    fixes = {topic: kind for topic, kind in find_sensors(bag, settings).items() if kind == "fix"}
    if fixes and (receivers := inputs_for("gnss", setup)):
        base = {"base_frame": setup.parameters.base_link_frame}
        mounted = settings.model_copy(
            update={"recording": settings.recording.model_copy(update=base)}
        )
        # Like the other inputs, fixes are played by their stamps.
        found = (replace(fix, arrival=None) for fix in read_sensors(bag, fixes, mounted))
        readings.extend(through_mask(found, receivers[0], setup))
        sources = [source for source in sources if source not in receivers]

    tree = TransformTree.from_bag(bag)
    context = InputContext(setup, tree.lookup, settings.fusion.imu_mount)
    readers: dict[str, list[MaskedReader]] = {}
    for source in sources:
        if topic := _topic_of(source, bag):
            readers.setdefault(topic, []).append(MaskedReader(source, context))
    problems: dict[str, str] = {}
    for topic, received, message in bag.messages(readers):
        for reader in readers[topic]:
            try:
                read = reader.read(stamp_of(message, received), message)
                readings.extend(calibrated_measurement(each, settings.recording) for each in read)
            except InputError as error:
                reader.problem = f"skipping bad messages: {error}"
            if reader.problem:
                problems.setdefault(reader.source.name, reader.problem)
    for reader in (reader for alike in readers.values() for reader in alike):
        problems |= reader.notes
    for line in note_lines(problems):
        _log.warning("%s: %s", bag.path, line)
    return readings


def _topic_of(source: FilterInput, bag: Bag) -> str | None:
    """The node's namespace is not known, so one topic that ends alike will do."""
    fitting, ending = bag.topics_of(_TYPES[source.kind]), f"/{source.topic.lstrip('/')}"
    alike = [topic for topic in fitting if f"/{topic.lstrip('/')}" == ending]
    alike = alike or [topic for topic in fitting if topic.endswith(ending)]
    if len(alike) != 1:
        _log.warning(
            "%s: %s: there is no one topic %s of type %s; the bag has %s",
            *(
                bag.path,
                source.name,
                source.topic,
                _TYPES[source.kind],
                ", ".join(fitting) or "none",
            ),
        )
    return alike[0] if len(alike) == 1 else None
