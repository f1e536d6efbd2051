"""Plays the sensors of a ROS 1 or ROS 2 bag, or a folder of images, to the nodes."""

import json
import sys
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

from tf2_msgs.msg import TFMessage

from localization_nodes.errors import InputError, LocalizationError
from localization_nodes.nodes.messages.poses import to_header, to_transform
from localization_nodes.nodes.playback.bag_inventory import BagInventory, bag_inventory
from localization_nodes.nodes.playback.folder_source import folder_inventory, folder_records
from localization_nodes.nodes.playback.player import (
    TF_STATIC_TOPIC,
    TF_TOPIC,
    Player,
    PlayerOptions,
    Record,
)
from localization_nodes.nodes.runtime.parameters import parse_parameters
from localization_nodes.nodes.runtime.process import run
from localization_nodes.recordings.bag import Bag
from localization_nodes.recordings.folder import is_depth_folder
from localization_nodes.recordings.messages import TRANSFORMS, frame_of, pose_of, stamp_of
from localization_nodes.settings.schema import Settings


class BagOptions(PlayerOptions):
    bag: str = ""
    """The bag's folder or file, or a folder of images."""


class BagPlayerNode(Player):
    options: BagOptions
    options_type = BagOptions

    def __init__(self) -> None:
        super().__init__("bag_player")
        self._inventory = inventory = _take_inventory(self.settings, self.options)
        tf_topics = {_tf_topic(topic) for topic in inventory.transform_topics}
        tf_topics |= {TF_STATIC_TOPIC} if inventory.links else set()
        types = {**inventory.types, **dict.fromkeys(tf_topics, TRANSFORMS[0])}
        self.prepare(types, inventory.shared.get("recording.depth_topic"))

    def records(self) -> Iterator[Record]:
        path = Path(self.options.bag).expanduser()
        if is_depth_folder(path):
            return folder_records(path, self.settings, self._inventory)
        return self._bag_records(path)

    def _bag_records(self, path: Path) -> Iterator[Record]:
        inventory = self._inventory
        static = {c: to_transform(to_header(0.0, p), c, pose) for p, c, pose in inventory.links}
        is_static_due = bool(static)
        with Bag(path) as bag:
            for topic, time, data in bag.serialized(
                [*inventory.names, *inventory.transform_topics]
            ):
                if is_static_due:
                    is_static_due = False
                    yield TF_STATIC_TOPIC, time, TFMessage(transforms=list(static.values()))
                if topic in inventory.names:
                    if (cdr := bag.as_cdr(topic, data)) is not None:
                        yield inventory.names[topic], time, cdr
                elif links := self._kept_links(bag.decoded(topic, data)):
                    if _tf_topic(topic) == TF_STATIC_TOPIC:
                        # One latched message must hold what several publishers had sent.
                        static.update(links)
                        links = static
                    yield _tf_topic(topic), time, TFMessage(transforms=list(links.values()))

    def _kept_links(self, recorded: Any) -> dict[str, Any]:
        links = {}
        for link in recorded.transforms if recorded else ():
            if (child := link.child_frame_id.lstrip("/")) not in self._inventory.own_frames:
                with suppress(InputError):
                    header = to_header(stamp_of(link), frame_of(link))
                    links[child] = to_transform(header, child, pose_of(link))
        return links


def _tf_topic(recorded: str) -> str:
    return TF_STATIC_TOPIC if recorded.endswith("static") else TF_TOPIC


def _take_inventory(settings: Settings, options: Any) -> BagInventory:
    if not options.bag:
        raise InputError("bag_player: no bag is given; set the parameter 'bag'")
    path = Path(options.bag).expanduser()
    return (folder_inventory if is_depth_folder(path) else bag_inventory)(path, settings, options)


def main() -> int:
    """`--survey` is for the launch file: JSON parameters in, the bag's description out."""
    if "--survey" not in sys.argv:
        return run(BagPlayerNode)
    given = {name: value for name, value in json.load(sys.stdin).items() if name != "use_sim_time"}
    try:
        inventory = _take_inventory(*parse_parameters(given, BagOptions, "parameters"))
    except LocalizationError as error:
        print(error, file=sys.stderr)
        return 1
    print(json.dumps(inventory.description()))
    return 0
