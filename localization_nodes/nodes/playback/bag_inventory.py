"""What to play from a bag, and what the nodes must be told about it."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from localization_nodes.errors import InputError
from localization_nodes.geometry.pose import Pose
from localization_nodes.nodes.runtime.parameters import Options
from localization_nodes.nodes.runtime.topics import info_beside
from localization_nodes.recordings.bag import Bag
from localization_nodes.recordings.depth_bag import BagRecording
from localization_nodes.recordings.discovery import depth_candidates
from localization_nodes.recordings.fusion_bag import find_sensors
from localization_nodes.recordings.messages import TRANSFORMS, frame_of
from localization_nodes.recordings.rig import named_file
from localization_nodes.recordings.transforms import TransformTree, other_robots
from localization_nodes.settings.recording import WHEELS_IN_TF
from localization_nodes.settings.schema import Settings

_FUSION_TOPICS = {
    "fix": "gnss_topics",
    "ground_velocity": "gnss_velocity_topics",
    "wheels": "wheel_topics",
    "imu": "imu_topics",
    "vision": "vision_topics",
    "map_pose": "pose_topics",
}
_OWN_RESULTS = ("vision", "map_pose")


@dataclass
class BagInventory:
    """Recorded results are not played, and neither is a transform that the nodes broadcast."""

    names: dict[str, str] = field(default_factory=dict)
    """For each sensor topic, its name when played: relative, so that a namespace applies."""

    types: dict[str, str] = field(default_factory=dict)
    """By those names."""

    transform_topics: list[str] = field(default_factory=list)
    own_frames: set[str] = field(default_factory=set)
    """Frames whose recorded parent is left out."""

    links: list[tuple[str, str, Pose]] = field(default_factory=list)
    """Static transforms to add, as parent, child and pose."""

    shared: dict[str, Any] = field(default_factory=dict)
    fusion: dict[str, Any] = field(default_factory=dict)
    has_camera: bool = False
    has_base: bool = True

    def description(self) -> dict[str, Any]:
        """For the launch file."""
        return {
            "all": self.shared,
            "fusion": self.fusion,
            "has_camera": self.has_camera,
            "has_base": self.has_base,
            "has_gnss": any(self.fusion.get("gnss_topics", ())),
            "notes": [f"playing {', '.join(self.names)}"],
        }

    def play(self, bag: Bag, topic: str | None, name: str = "") -> str:
        """Its name when played, or `none` for no topic."""
        if topic is None:
            return "none"
        name = self.names.setdefault(topic, name or topic.lstrip("/"))
        self.types[name] = bag.topics[topic].type
        return name


def bag_inventory(path: Path, settings: Settings, options: Options) -> BagInventory:
    inventory, base = BagInventory(), settings.recording.base_frame
    with Bag(path) as bag:
        sensors, tree = find_sensors(bag, settings), TransformTree.from_bag(bag)
        inventory.transform_topics = bag.topics_of(*TRANSFORMS)
        inventory.has_camera = bool(settings.recording.depth_topic or depth_candidates(bag))
        if inventory.has_camera:
            base, wheels = _add_camera(inventory, path, settings, base)
            sensors = {
                t: kind for t, kind in sensors.items() if kind not in (*_OWN_RESULTS, "wheels")
            }
            sensors.update({wheels: "wheels"} if wheels else {})
        elif not sensors:
            raise InputError(
                f"{path}: it has no depth, GNSS or odometry; its topics are: "
                + ", ".join(sorted(bag.topics)[:30])
            )
        for kind, parameter in _FUSION_TOPICS.items():
            if inventory.has_base and not (inventory.has_camera and kind in _OWN_RESULTS):
                topics = [inventory.play(bag, topic) for topic in sensors if sensors[topic] == kind]
                inventory.fusion[parameter] = topics or [""]
        firsts = (bag.first(topic) for topic in sensors if sensors[topic] == "wheels")
        odometry = next((first.content for first in firsts if first), None)

    odom = options.odom_frame
    if odometry:
        base = base or odometry.child_frame_id.lstrip("/")
        if odom == Options().odom_frame and frame_of(odometry) not in ("", options.map_frame):
            odom = frame_of(odometry)
    base = base or options.base_frame
    inventory.shared.update(base_frame=base, odom_frame=odom)
    has_odom_link = odom in tree.above(base)
    inventory.fusion["publish_odom_tf"] = not has_odom_link
    inventory.own_frames = {odom} if has_odom_link else {odom, base}
    return inventory


def _add_camera(
    inventory: BagInventory, path: Path, settings: Settings, base: str
) -> tuple[str, str | None]:
    """Returns the base's frame and the wheels' topic."""
    chosen = settings.recording.model_copy(update={"base_frame": base})
    with BagRecording(path, chosen, settings.depth, named_file(chosen.depth_camera_file)) as found:
        bag, topics, tree, optical = found.bag, found.topics, found.transforms, found.optical_frame
        inventory.shared = {
            "recording.depth_topic": (depth := inventory.play(bag, topics.depth)),
            "recording.colour_topic": (colour := inventory.play(bag, topics.colour)),
            "recording.odometry_topic": inventory.play(bag, topics.wheels),
        }
        if found.base_stream().wheel_link:
            inventory.shared["recording.odometry_topic"] = WHEELS_IN_TF
        foreign = other_robots(bag, topics.depth)
        inventory.transform_topics = [
            t for t in inventory.transform_topics if not t.startswith(foreign)
        ]
        if (info := inventory.play(bag, topics.camera_info)) not in ("none", info_beside(depth)):
            inventory.shared["recording.camera_info_topic"] = info
        if topics.colour_info and info_beside(colour) not in inventory.types:
            inventory.play(bag, topics.colour_info, info_beside(colour))
        if found.mount is None:
            # The camera's frame gets its parent from plane_registration, and becomes the root.
            inventory.has_base, inventory.transform_topics = False, []
            firsts = (bag.first(topic) for topic in (topics.depth, topics.colour) if topic)
            for frame in {frame_of(first.content) for first in firsts if first} - {optical}:
                if offset := tree.lookup(optical, frame):
                    inventory.links.append((optical, frame, offset))
        elif optical and optical not in tree.frames:
            inventory.links.append((found.base_frame, optical, found.mount))
        return found.base_frame, topics.wheels
